"""Timing a path within the limits of velocity, acceleration, jerk and torque."""
