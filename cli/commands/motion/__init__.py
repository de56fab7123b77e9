"""The commands that move and stop the arm."""
