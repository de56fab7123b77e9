"""Compiling kernels with Numba, and caching their code."""
