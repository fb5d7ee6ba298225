"""Identified shocks: responses, decompositions and connectedness."""
