"""Distances between the arm's capsules and obstacles."""
