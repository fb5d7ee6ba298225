"""Graphs, edge rankings, stability selection, responses and connectedness."""
