"""Graphs, rankings of edges and stability selection."""
