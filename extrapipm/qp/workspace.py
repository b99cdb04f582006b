"""What a solve needs that depends only on the matrices, and so serves the next solve too."""

import numpy as np

from extrapipm.linalg.backends import analyse
from extrapipm.linalg.matrix import Matrix
from extrapipm.path.limits import Limits
from extrapipm.path.newton import NewtonSystem
from extrapipm.path.series import Series
from extrapipm.qp.active_set import ActiveSet
from extrapipm.qp.iterate import Iterate
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.scaling import Scaled

# H counts as convex if it is so with this share of each diagonal entry added, and the second
# share of the largest. A covariance matrix that was rounded to eight digits needs that much.
OWN_ROUNDING, SHARED_ROUNDING = 1e-7, 1e-13
PASSES = 3  # of each kind of equilibration; more save no iterations
DRIFT = 1e6  # how far the sizes of later data may be from those that the units were chosen for
DETACHED = -1e30  # a row with this diagonal entry has no effect on the variables
ANALYSIS_COST, ANALYSIS_PER_ENTRY = 10_000, 60  # nanoseconds


class Workspace:
    __slots__ = (
        "active_set",
        "factored_with",
        "has_new_matrices",
        "kkt",
        "limits",
        "points",
        "program",
        "series",
        "system",
    )

    def __init__(self, presolve: Presolve, linear_solver: str, passes: int = PASSES) -> None:
        """With no `passes` of equilibration, the program stays in the user's units."""
        self.program = program = Scaled(presolve, passes)
        self.limits = limits = Limits(program.n, program.lower, program.upper)
        self.kkt = analyse(
            program.H, program.A, convex=True, name=linear_solver, equalities=limits.equalities
        )
        self.has_new_matrices = False
        # With no inequality the matrix depends only on the regularization, so factors are kept.
        self.factored_with: tuple[float, float] | None = None
        self.system = NewtonSystem(limits, self.kkt)
        self.series = Series(self.system)
        # The present point, the next, and the best so far.
        self.points = Iterate(program, limits), Iterate(program, limits), Iterate(program, limits)
        self.active_set = ActiveSet(self.system, Iterate(program, limits))

    def update(self, presolve: Presolve) -> bool:
        """Take new data, and say whether they fit. If not, the workspace is of no more use."""
        program = self.program
        old, new = program.presolve.program, presolve.program
        if not presolve.keeps_the_same(program.presolve):
            return False
        if new.H is not old.H or new.A is not old.A:
            if not program.load_matrices(presolve):
                return False
            self.kkt.refresh()
            self.has_new_matrices = True
            self.forget_factors()
        program.load(presolve)
        return self.limits.update(program.lower, program.upper)

    def forget_factors(self) -> None:
        self.active_set.forget()
        self.factored_with = None

    def has_drifted(self) -> bool:
        """Whether the data have changed too much for the units that were chosen at first."""
        sizes = self.program.primal_size, self.program.dual_size
        return self.has_new_matrices or not 1 / DRIFT < min(sizes) <= max(sizes) < DRIFT

    def is_convex(self) -> bool:
        """Whether H is semidefinite. Unless its diagonal dominates, this takes a factorization."""
        program, kkt = self.program, self.kkt
        diagonal, dominates = program.hessian_diagonal()
        if dominates:
            return True
        if not program.curvature_size > 0:
            return False
        n = program.n
        if program.m and kkt.factor_cost > ANALYSIS_COST + ANALYSIS_PER_ENTRY * program.H.size:
            kkt = analyse(program.H, Matrix(0, n, np.zeros(0)), convex=True)
            self.kkt.nfactor += 1
        kkt.diagonal[:n] = OWN_ROUNDING * diagonal + SHARED_ROUNDING * program.curvature_size
        kkt.diagonal[n:] = DETACHED
        self.forget_factors()
        return kkt.factor()
