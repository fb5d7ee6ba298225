"""Forecasts, their uncertainty and simulated paths."""
