"""Simulated arms: the `sim` and `mujoco` drivers, and their plants."""
