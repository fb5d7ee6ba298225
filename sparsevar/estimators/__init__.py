"""Estimators: each takes a ``Problem`` and returns an ``Estimate``."""
