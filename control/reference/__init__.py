"""Generating the reference: following plans, limiting streams, and braking."""
