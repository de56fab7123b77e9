"""The shared memory through which the processes communicate."""
