"""The commands that bring up and tune a real arm."""
