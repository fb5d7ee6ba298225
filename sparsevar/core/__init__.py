"""What every estimator works with: the problem, its statistics and penalties, and the estimate."""
