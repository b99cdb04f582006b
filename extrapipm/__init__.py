"""A higher-order extrapolation interior-point solver for QPs and nonlinear programs."""
