"""The commands that run the daemon."""

HEADING = "Running the daemon"
POSITION = 1
ORDER = ("run", "demo", "install", "make-safe")
