"""The interior-point loop for convex quadratic programs."""
