"""A run of the nonlinear loop: when it ends, and with which point."""

import time

import numpy as np
from scipy.sparse import csr_array

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.diagnostics import Step
from extrapipm.nlp.loop import Loop
from extrapipm.nlp.problem import Outcome, Problem, State, Watcher
from extrapipm.nlp.scaled import largest
from extrapipm.nlp.start import begin
from extrapipm.options import Options

MAXITER = 3000
DIVERGENCE = 1e20
PATIENCE = 15

MESSAGES = {
    status.SOLVED: "Optimization terminated successfully.",
    status.LIMIT: "The limit on iterations or time was reached.",
    status.INFEASIBLE: "The constraints could not be met.",
    status.UNBOUNDED: "The objective seems to fall without bound.",
    status.NUMERICAL: "No further progress could be made.",
    status.STOPPED: "The run was stopped.",
}


def solve_nlp(
    problem: Problem,
    options: Options,
    watch: Watcher | None = None,
    warm: tuple[Array, Array] | None = None,
) -> Outcome:
    """Find a local minimum. `warm` holds the multipliers v and z that belong to x0."""
    with np.errstate(all="ignore"):
        return _solve(problem, options, watch, warm)


def _undefined(problem: Problem) -> Outcome:
    n, m = problem.x0.size, problem.low.size
    x = np.clip(problem.x0, problem.lb, problem.ub)
    fun, constr = problem.values(x)
    state = State(
        x,
        fun,
        constr,
        np.full(n, np.nan),
        csr_array((m, n)),
        np.zeros(m),
        np.zeros(n),
        np.nan,
        np.nan,
    )
    return Outcome(
        state, status.NUMERICAL, "A function or derivative is not finite at x0.", [], 0, 0
    )


def _solve(
    problem: Problem, options: Options, watch: Watcher | None, warm: tuple[Array, Array] | None
) -> Outcome:
    deadline = time.monotonic() + (np.inf if options.time_limit is None else options.time_limit)
    maxiter = MAXITER if options.maxiter is None else options.maxiter
    if (first := begin(problem, warm)) is None:
        return _undefined(problem)
    scaled, point = first
    loop = Loop(scaled, point, options, warm is not None)
    iterates, test = loop.iterates(), loop.test
    steps: list[Step] = []
    best, best_rank = point, (np.inf, np.inf)
    closest, least, age = point, np.inf, 0
    stopped = False
    while True:
        errors = test.errors(point)
        error, rank = max(errors), (max(errors.violation, 100), point.f)
        if rank <= best_rank:
            best, best_rank = point, rank
        age = 0 if error < least / 2 else age + 1
        if error < least:
            closest, least = point, error
        if stopped:
            code = status.STOPPED
        elif error <= 1:
            code, best = status.SOLVED, point
        elif len(steps) >= maxiter or time.monotonic() > deadline:
            code = status.LIMIT
        elif largest(point.x) > DIVERGENCE or (point.f < -DIVERGENCE and errors.violation <= 1):
            code = status.UNBOUNDED
        elif least <= 100 and age > PATIENCE:
            code = status.NUMERICAL
        else:
            try:
                point, step = next(iterates)
            except StopIteration as end:
                code = end.value
            else:
                steps.append(step)
                stopped = watch is not None and watch(scaled.state(point), step)
                continue
        break
    if code == status.NUMERICAL and least <= 1e4:
        best = closest
        code = status.SOLVED if least <= test.leeway else code
    kkt = loop.system.kkt
    return Outcome(scaled.state(best), code, MESSAGES[code], steps, kkt.nfactor, kkt.nsolve)
