"""Tests of edges and of residuals."""
