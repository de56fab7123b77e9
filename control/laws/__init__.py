"""The control laws, which turn the reference and the feedback into torque."""
