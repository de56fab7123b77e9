"""The commands that show what an arm does or did."""
