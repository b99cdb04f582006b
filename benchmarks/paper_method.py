"""The QP loop set up as in Heeman and Forsgren's experiments: no scaling, and their start."""

import time
from dataclasses import replace
from math import inf

import numpy as np
import scipy.sparse as sp
from qp_problems import QP
from report import Run

from extrapipm import quadprog
from extrapipm.core.budget import Budget
from extrapipm.inputs.qp import Inputs
from extrapipm.options import Options
from extrapipm.qp.loop import DIVERGING, Loop
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.workspace import Workspace
from extrapipm.status import LIMIT, SOLVED

SHIFT = 0.4  # the least value of an inequality at the start, and x where there is no equality
FIRST_COMPLEMENTARITY = 5.0
MAXITER = 1000

PLAIN = Options(atol=1e-8, rtol=1e-8, polish=False)  # so that only the steps differ
SOLVERS = {
    "extrapolation": replace(PLAIN, strategy="monotone", order=4, kappa=5),
    "Newton": replace(PLAIN, strategy="monotone", order=1, kappa=2),
    "Mehrotra": replace(PLAIN, strategy="mehrotra"),
    "default": PLAIN,
}


def workspace(qp: QP) -> Workspace:
    """The program without its fixed variables, in its own units."""
    return Workspace(Presolve(Inputs(*qp, None, ()).program, thorough=False), "auto", 0)


def least_squares(qp: QP) -> np.ndarray:
    """The shortest x that meets the equalities, with the fixed variables at their values."""
    n, is_fixed = qp.f.size, qp.lb == qp.ub
    if not qp.beq.size:
        return np.full(n, SHIFT)
    lb, ub = np.where(is_fixed, qp.lb, -inf), np.where(is_fixed, qp.ub, inf)
    return quadprog(sp.eye(n), np.zeros(n), Aeq=qp.Aeq, beq=qp.beq, lb=lb, ub=ub).x


def first_point(qp: QP, work: Workspace) -> np.ndarray:
    """A shift variable is the amount by which a slack exceeds the value of its inequality."""
    program, limits = work.program, work.limits
    w = np.zeros(limits.size)
    x, y, s, z = limits.split(w)
    x[:] = least_squares(qp)[program.presolve.expanded_units(work.program.units) > 0]
    index, sign, limit = limits.describe()
    s[:] = np.maximum(sign * (np.r_[x, program.A.dot(x)][index] - limit), SHIFT)
    y[:], z[:] = 1, FIRST_COMPLEMENTARITY / s
    return w


def loop_from(work: Workspace, w: np.ndarray, options: Options, limit: float = inf) -> Loop:
    work.kkt.nfactor = 0
    loop = Loop(work, options, Budget(MAXITER, time.perf_counter() + limit))
    loop.start_at(w)
    return loop


def point_below(mu: float, work: Workspace, w: np.ndarray, limit: float) -> np.ndarray | None:
    """Mehrotra's first iterate with a mean complementarity below mu, if it gets so far."""
    loop = loop_from(work, w, SOLVERS["Mehrotra"], limit)
    while not work.point.mu < mu:
        if loop.run(pause=loop.record.count + 1) in (LIMIT, SOLVED):
            return None
    return work.point.entries.copy()


def finish(loop: Loop) -> int:
    """Run on through signs of divergence, since every problem here has a solution."""
    while (status := loop.run()) == DIVERGING:
        pass
    return status


def measure(work: Workspace, w: np.ndarray, solver: str, limit: float) -> Run:
    """The cost of the iterations from w. The ordering, which all solvers share, is left out."""
    start = time.perf_counter()
    status = finish(loop_from(work, w, SOLVERS[solver], limit))
    seconds = time.perf_counter() - start
    verdict = {SOLVED: "solved", LIMIT: "limit"}.get(status, "stalled")
    return {
        "solver": solver,
        "verdict": verdict,
        "seconds": seconds,
        "factorizations": work.kkt.nfactor,
        "solves_per_factorization": work.kkt.factor_cost / work.kkt.solve_cost,
    }
