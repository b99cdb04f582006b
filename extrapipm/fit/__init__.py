"""The trust-region method of `least_squares`, for bounds and linear constraints."""
