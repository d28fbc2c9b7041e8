"""The engine, clusters, checkpoints, progress and the dashboard. No seismology."""
