"""Arms to test on: simulated, geared, emulated or scripted."""
