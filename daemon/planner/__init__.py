"""The planner process, which turns motion requests into plans."""
