"""A VAR as a regression on lags, and as a process, on plain arrays."""
