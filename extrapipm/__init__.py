"""A higher-order extrapolation interior-point solver for QPs and nonlinear programs."""

from extrapipm.method import extrapipm

__all__ = ["extrapipm"]
