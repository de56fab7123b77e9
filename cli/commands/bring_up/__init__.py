"""The commands that bring up and tune a real arm."""

HEADING = "Bringing up and tuning"
POSITION = 5
ORDER = ("emulate", "doctor", "calibrate", "tune", "identify")
