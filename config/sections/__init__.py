"""The schema of each section of a configuration file."""
