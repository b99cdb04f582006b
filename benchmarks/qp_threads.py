"""Two threads beside one, on sparse QPs that need over a second.

    python benchmarks/qp_threads.py                  # generated problems
    python benchmarks/qp_threads.py CONT-300.mat     # files, as for qp.py
    python benchmarks/qp_threads.py --threads 8

A time covers all of `quadprog`, and is the best of its repeats. The exit status is 1 if a solve
fails, or if the number of threads changes any bit of a solution.
"""

import argparse
import sys
import time
from functools import partial, reduce
from pathlib import Path

import numpy as np
import report
import scipy.sparse as sp
from qp_problems import QP, complete, differences, heating, load
from threadpoolctl import threadpool_limits

from extrapipm import quadprog


def membrane(side: int, dimensions: int) -> QP:
    """The least energy under random loads between two obstacles, on a regular mesh."""
    D = differences(side + 2)[:, 1:-1]
    H = sp.csc_matrix(reduce(sp.kronsum, [D.T @ D] * dimensions))
    return complete(H, np.random.default_rng(0).normal(size=H.shape[0]), lb=-0.3, ub=0.3)


def network(nodes: int) -> QP:
    """Flows with quadratic costs and capacities on a random graph, which has no small separator."""
    rng, arcs = np.random.default_rng(0), 4 * nodes
    ends, columns = rng.integers(0, nodes, 2 * arcs), np.tile(np.arange(arcs), 2)
    Aeq = sp.csc_matrix((np.repeat([1.0, -1.0], arcs), (ends, columns)), (nodes, arcs))
    H = sp.diags(rng.uniform(0.1, 1, arcs), format="csc")
    return complete(H, rng.random(arcs), Aeq=Aeq, beq=Aeq @ rng.random(arcs), lb=0, ub=1)


GENERATED = {
    "heating-300": partial(heating, 300),
    "membrane-400x400": partial(membrane, 400, 2),
    "membrane-36x36x36": partial(membrane, 36, 3),
    "network-6000": partial(network, 6000),
}


def compare(qp: QP, threads: int, repeats: int) -> tuple[float, float, bool]:
    """The time on one thread, the ratio to it, and whether all solves gave the same solution."""
    seconds, results = {1: np.inf, threads: np.inf}, []
    for count in (1, threads) * repeats:
        with threadpool_limits(count):
            start = time.perf_counter()
            results.append(quadprog(*qp))
            seconds[count] = min(seconds[count], time.perf_counter() - start)
    is_same = all(r.success and np.array_equal(r.x, results[0].x) for r in results)
    return seconds[1], seconds[threads] / seconds[1], is_same


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("problems", nargs="*", help=f"files, or some of {', '.join(GENERATED)}")
    parser.add_argument("--threads", type=int, default=2, choices=range(2, 17), metavar="N")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 100), metavar="N")
    args = parser.parse_args()
    names = args.problems or list(GENERATED)
    if absent := [name for name in names if name not in GENERATED and not Path(name).is_file()]:
        parser.error(f"{absent[0]} is neither a file nor a generated problem")
    rows = []
    for name in report.progress(names, "problems"):
        qp = GENERATED[name]() if name in GENERATED else load(Path(name))
        rows.append([Path(name).stem, *compare(qp, args.threads, args.repeats)])
    mean = float(np.exp(np.mean([np.log(row[2]) for row in rows])))
    header = ["problem", "seconds, one thread", f"{args.threads} threads / one", "same bits"]
    print(report.table(header, [*rows, ["geometric mean", "", mean, ""]]))
    sys.exit(not all(row[3] for row in rows))


if __name__ == "__main__":
    main()
