"""A higher-order extrapolation interior-point solver for QPs and nonlinear programs."""

from extrapipm.method import extrapipm
from extrapipm.quadratic import QuadraticProgram, quadprog

__all__ = ["QuadraticProgram", "extrapipm", "quadprog"]
