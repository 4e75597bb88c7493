"""Tables and trajectories in files."""
