"""The interior-point loop for nonlinear programs."""
