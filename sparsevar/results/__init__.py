"""The labelled results of both models."""
