"""Figures, drawn from plain arrays, tables and graphs. Needs the ``plot`` extra."""
