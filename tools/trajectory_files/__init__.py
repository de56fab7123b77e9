"""Reading trajectories from CSV, JSON and YAML files."""
