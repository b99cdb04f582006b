"""Ten times the variables must cost an iteration no more than the growth of the factor explains."""

import time
from typing import Any
from unittest import mock

import report
from nlp_generated import PROBLEMS
from nlp_meter import Meter
from nlp_solvers import through_scipy

from extrapipm import extrapipm
from extrapipm.linalg.backends import analyse

ITERATIONS = 8
ALLOWANCE = 1.5  # for the larger problem's falling out of the cache
LIMIT = 300  # seconds


def peak_memory() -> int:
    import resource  # not on Windows

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(name: str, size: int) -> report.Run:
    """The time a factorization outside the problem's functions, and the rise in peak memory.

    A solve reads each entry of the factor, so its predicted cost stands for the factor's size.
    """
    through_scipy(extrapipm, PROBLEMS[name](400), 1e-8, maxiter=1)  # loads the libraries' pages
    before, meter, solvers = peak_memory(), Meter(), []
    nlp = meter.offer(PROBLEMS[name](size), "exact")

    def recorded(*args: Any, **keywords: Any) -> Any:
        solvers.append(analyse(*args, **keywords))
        return solvers[-1]

    with mock.patch("extrapipm.linalg.backends.analyse", recorded):
        start = time.perf_counter()
        through_scipy(extrapipm, nlp, 1e-8, maxiter=ITERATIONS)
        seconds = time.perf_counter() - start - meter.seconds
    kkt = solvers[-1]
    return {
        "seconds": seconds / kkt.nfactor,
        "memory": max(1, peak_memory() - before),
        "work": kkt.factor_cost,
        "entries": kkt.solve_cost,
    }


def check(size: int) -> bool:
    rows = []
    for name in report.progress(list(PROBLEMS), "problems"):
        small, large = (report.isolated(measure, name, n, limit=LIMIT) for n in (size, 10 * size))
        if failure := small.get("verdict") or large.get("verdict"):
            rows.append([name, "", "", "", "", failure])
            continue
        seconds, memory, work, entries = (large[key] / small[key] for key in small)
        holds = seconds <= ALLOWANCE * max(10, work) and memory <= ALLOWANCE * max(10, entries)
        rows.append([name, seconds, work, memory, entries, "yes" if holds else "no"])
    print(f"Growth from {size} to {10 * size} variables")
    header = ["problem", "time", "factor's work", "memory", "factor's size", "explained"]
    print(report.table(header, rows))
    return all(row[-1] == "yes" for row in rows)
