"""Estimates of what is not measured: velocity, external torque and disturbances."""
