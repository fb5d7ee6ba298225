"""Threads, compiled kernels and shared matrix products."""
