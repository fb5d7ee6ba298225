"""Warnings about data that can be read and fitted, but perhaps not as their owner meant."""
