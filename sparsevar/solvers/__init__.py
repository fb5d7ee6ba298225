"""The two convex steps: coefficients given the precision, and the precision given them."""
