"""A higher-order extrapolation interior-point solver for QPs and nonlinear programs."""

try:
    from extrapipm.batch import solve_many
except ModuleNotFoundError as error:
    if not (error.name or "").startswith("extrapipm."):
        raise
    raise ImportError(
        f"The kernels in {__path__[0]} are not compiled. To work inside a clone, install it with "
        "`pip install -e .`; to use another installation, leave the clone's folder."
    ) from error
from extrapipm.fitting import least_squares
from extrapipm.linear import linprog
from extrapipm.linear_least_squares import lsqlin
from extrapipm.method import extrapipm
from extrapipm.parametric import sensitivity
from extrapipm.quadratic import QuadraticProgram, quadprog

__all__ = [
    "QuadraticProgram",
    "extrapipm",
    "least_squares",
    "linprog",
    "lsqlin",
    "quadprog",
    "sensitivity",
    "solve_many",
]
