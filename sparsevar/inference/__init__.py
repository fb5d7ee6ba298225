"""Tests and confidence intervals that stay valid after selection."""
