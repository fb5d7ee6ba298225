"""The distribution of a path given some of its cells, and fitting around holes."""
