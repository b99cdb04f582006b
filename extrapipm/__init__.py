"""A higher-order extrapolation interior-point solver for QPs and nonlinear programs."""

from extrapipm.batch import solve_many
from extrapipm.method import extrapipm
from extrapipm.quadratic import QuadraticProgram, quadprog

__all__ = ["QuadraticProgram", "extrapipm", "quadprog", "solve_many"]
