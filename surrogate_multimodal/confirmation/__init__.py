"""The one place that decides what enters `optima`, for every method."""
