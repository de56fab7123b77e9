"""The servo process, which runs the tick at a fixed rate."""
