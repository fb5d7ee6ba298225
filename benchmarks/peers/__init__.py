"""Other programs for the same jobs, each run in a process of its own if it is installed."""
