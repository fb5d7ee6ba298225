"""Scaling, tuning and the published schedules over the two convex steps, on plain arrays."""
