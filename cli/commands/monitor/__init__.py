"""The commands that show what an arm does or did."""

HEADING = "Watching"
POSITION = 3
ORDER = ("state", "stats", "view", "report", "replay")
