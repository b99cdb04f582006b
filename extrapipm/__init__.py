"""A higher-order extrapolation interior-point solver for QPs and nonlinear programs."""

try:
    from extrapipm.api.batch import solve_many
except ModuleNotFoundError as error:
    if not (error.name or "").startswith("extrapipm."):
        raise
    raise ImportError(
        f"The kernels in {__path__[0]} are not compiled. To work inside a clone, install it with "
        "`pip install -e .`; to use another installation, leave the clone's folder."
    ) from error
from extrapipm.api.fitting import least_squares
from extrapipm.api.linear import linprog
from extrapipm.api.linear_least_squares import lsqlin
from extrapipm.api.method import extrapipm
from extrapipm.api.parametric import sensitivity
from extrapipm.api.quadratic import QuadraticProgram, quadprog
from extrapipm.api.replacing import replacing

__all__ = [
    "QuadraticProgram",
    "extrapipm",
    "least_squares",
    "linprog",
    "lsqlin",
    "quadprog",
    "replacing",
    "sensitivity",
    "solve_many",
]
