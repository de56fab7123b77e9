"""Inverse kinematics, in closed form and numerical."""
