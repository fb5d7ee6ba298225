"""Sparse multivariate regression with covariance estimation."""
