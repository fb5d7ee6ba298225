"""From a table to a regression on lags, and from its estimate to a process."""
