"""Motions of the tool along lines and arcs."""
