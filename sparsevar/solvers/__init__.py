"""The two convex steps: coefficients given the precision, and the reverse."""
