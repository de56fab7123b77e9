"""Designing stable gains. Nothing here runs in the tick."""
