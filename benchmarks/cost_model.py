"""The cost model against a clock, on generated problems that it was not fitted to.

    OMP_NUM_THREADS=1 python benchmarks/cost_model.py [FOLDER]

For each problem it gives the nanoseconds that a counted operation took, in a factorization and in a
solve. A perfect model would have one value throughout. Then come the two choices that the model
makes, the order and the back end, each with its time over that of the best alternative.
"""

import sys
from collections.abc import Callable
from functools import partial
from timeit import timeit

import numpy as np
import report
from qp_problems import QP, from_folder, generated

from extrapipm import quadprog
from extrapipm.inputs.qp import Inputs
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.workspace import Workspace

ORDERS = (2, 3, 4, 6, 8, 12)
LARGEST = 10_000  # variables
LARGEST_DENSE = 1500  # variables and equalities


def seconds(*actions: Callable[[], object]) -> np.ndarray:
    """The least time of each. They take turns, so that a busy moment slows them all."""
    times: list[list[float]] = []
    while np.sum(times) < 0.02 * len(actions) or len(times) < 3:
        times.append([timeit(action, number=1) for action in actions])
    return np.min(times, axis=0)


def check(qp: QP) -> list[float]:
    kkt = Workspace(Presolve(Inputs(*qp, None, ()).program), "auto").kkt
    kkt.diagonal[:] = np.repeat([1.0, -1.0], [kkt.n, kkt.m])
    zeros = np.zeros(kkt.n + kkt.m)
    factor, solve = seconds(kkt.factor, lambda: kkt.solve(zeros))
    names = ("ldl", "dense") if qp.f.size + qp.beq.size <= LARGEST_DENSE else ("ldl",)
    settings = [{}, *({"order": p} for p in ORDERS), *({"linear_solver": name} for name in names)]
    chosen, *others = seconds(*(partial(quadprog, *qp, options=each) for each in settings))
    by_order, by_back_end = others[: len(ORDERS)], others[len(ORDERS) :]
    return [
        1e9 * factor / kkt.factor_cost,
        1e9 * solve / kkt.solve_cost,
        quadprog(*qp).extrapolation.term_norms.shape[1],
        ORDERS[np.argmin(by_order)],
        chosen / min(by_order),
        chosen / min(by_back_end),
    ]


def main(loaders: dict[str, Callable[[], QP]]) -> str:
    problems = ((name, make()) for name, make in report.progress(list(loaders.items())))
    rows = [[name, *check(qp)] for name, qp in problems if qp.f.size <= LARGEST]
    logs = np.log(np.array([row[1:] for row in rows], dtype=float).clip(1e-9))
    header = [
        "",
        "ns, factor",
        "ns, solve",
        "order",
        "best order",
        "order / best",
        "back end / best",
    ]
    means, worst = np.exp(logs.mean(axis=0)), np.exp(logs.max(axis=0))
    return report.table(header, [*rows, ["geometric mean", *means], ["largest", *worst]])


if __name__ == "__main__":
    print(main(from_folder(sys.argv[1]) if sys.argv[1:] else generated()))
