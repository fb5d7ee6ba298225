"""The time axis: reading dates, finding the axis, its calendar, and the rows' places on it."""
