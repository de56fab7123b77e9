"""The commands that run the daemon."""
