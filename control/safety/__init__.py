"""The guard, the checks of each tick, and the mode machine that latches faults."""
