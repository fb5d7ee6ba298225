"""Choosing penalties: the scorers, and the searches that use them."""
