"""How quadprog uses the machine. Each figure is a ratio within one run.

python benchmarks/qp_resources.py growth         # time and memory from 1e5 to 1e6 variables
python benchmarks/qp_resources.py memory [FILE]  # peak memory beside PIQP's
python benchmarks/qp_resources.py blas           # two BLAS threads beside one
python benchmarks/qp_resources.py batch          # solve_many on two threads beside one
python benchmarks/qp_resources.py small          # the same for 10,000 small QPs
python benchmarks/qp_resources.py frontier       # factorizations of warm solves beside cold ones

Memory is read from /proc, so `growth` and `memory` need Linux.
"""

import argparse
import importlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits  # before anything that imports extrapipm

# isort: split
import numpy as np
import report
from qp_problems import QP, banded, control, generated, heating, load, positivity
from qp_solvers import SOLVERS, measure

from extrapipm import QuadraticProgram, quadprog, solve_many

LIMIT = 600  # seconds


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def footprint(solver: str, make: Callable[[], QP]) -> report.Run:
    """The time of one solve, and what it adds to the peak of the resident memory."""
    qp = make()
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, start = megabytes("VmRSS"), time.perf_counter()
    answer = SOLVERS[solver](qp)
    seconds = time.perf_counter() - start
    return {"verdict": answer.claim, "seconds": seconds, "MB": megabytes("VmHWM") - before}


def compare(runs: dict[str, report.Run]) -> str:
    """Two runs, and the second over the first."""
    first, second = runs.values()
    rows = [[name, run["verdict"], run["seconds"], run["MB"]] for name, run in runs.items()]
    ratios = ["ratio", "", second["seconds"] / first["seconds"], second["MB"] / first["MB"]]
    return report.table(["", "verdict", "seconds", "peak MB"], [*rows, ratios])


def growth(_: Path | None) -> str:
    def best(n: int) -> report.Run:
        runs = [
            report.isolated(footprint, "extrapipm", lambda: banded(n), limit=LIMIT)
            for _ in range(3)
        ]
        return min(runs, key=lambda run: run["seconds"])

    return compare({f"{n:,} variables": best(n) for n in (10**5, 10**6)})


def memory(file: Path | None) -> str:
    importlib.import_module("piqp")
    make = (lambda: load(file)) if file else (lambda: heating(200))
    return compare(
        {s: report.isolated(footprint, s, make, limit=LIMIT) for s in ("piqp", "extrapipm")}
    )


def blas(_: Path | None) -> str:
    larger = {"dense-2000": lambda: positivity(2000, 2000), "heating-300": lambda: heating(300)}
    rows = []
    for name, make in report.progress(list((generated() | larger).items())):
        with threadpool_limits(1):
            qp = make()
        seconds = {1: np.inf, 2: np.inf}
        for threads in (1, 2) * 3:
            with threadpool_limits(threads):
                seconds[threads] = min(seconds[threads], measure("extrapipm", qp)["seconds"])
        rows.append([name, 1e3 * seconds[1], seconds[2] / seconds[1]])
    return report.table(["problem", "ms, one thread", "two threads / one"], rows)


def batch(_: Path | None) -> str:
    def seconds(qp: QP, threads: int) -> float:
        programs = [QuadraticProgram(*qp) for _ in range(8)]
        with ThreadPoolExecutor(threads) as executor, threadpool_limits(1):
            start = time.perf_counter()
            assert all(result.success for result in solve_many(programs, executor))
            return (time.perf_counter() - start) / len(programs)

    rows = []
    for name, qp in (
        ("dense", positivity(1200, 1200)),
        ("banded", banded(50_000)),
        ("heating", heating(120)),
    ):
        one, two = (min(seconds(qp, threads) for _ in range(3)) for threads in (1, 2))
        rows.append([name, 1e3 * one, one / two])
    return report.table(["problem", "ms, one thread", "speed-up on two"], rows)


def small(_: Path | None) -> str:
    def seconds(problems: list[dict], threads: int) -> float:
        with ThreadPoolExecutor(threads) as executor:
            start = time.perf_counter()
            results = solve_many(problems, executor)
            end = time.perf_counter()
        assert all(result.success for result in results)
        return end - start

    rows, sizes = [], np.random.default_rng(0).uniform(0.5, 2, 10_000)
    for horizon in (10, 30):
        qp = control(horizon)
        problems = [qp._replace(f=size * qp.f)._asdict() for size in sizes]
        one, two = np.min([[seconds(problems, k) for k in (1, 2)] for _ in range(9)], axis=0)
        rows.append([horizon, 1e6 * one / len(problems), two / one])
    return report.table(["variables", "microseconds, one thread", "two threads / one"], rows)


def frontier(_: Path | None) -> str:
    rng, n = np.random.default_rng(0), 500
    loadings, returns = rng.normal(0, 0.05, (n, 20)), rng.normal(0.08, 0.04, n)
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.05, n))
    data = {"H": covariance, "f": None, "A": -returns, "Aeq": np.ones(n), "beq": 1, "lb": 0}
    program, warm, cold = QuadraticProgram(**data, b=0), 0, 0
    for target in np.linspace(returns.mean(), 0.98 * returns.max(), 50):
        program.update(b=-target)
        results = program.solve(), quadprog(**data, b=-target)
        assert all(result.success for result in results)
        warm, cold = warm + results[0].nfactor, cold + results[1].nfactor
    return report.table(
        ["", "warm", "cold", "ratio"], [["factorizations", warm, cold, warm / cold]]
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (growth, memory, blas, batch, small, frontier)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("file", nargs="?", type=Path, help="a test problem, for `memory`")
    arguments = parser.parse_args()
    print(studies[arguments.study](arguments.file))
