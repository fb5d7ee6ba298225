"""The pipeline from a problem to an estimate, and its stages."""
