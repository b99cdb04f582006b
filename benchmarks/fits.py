"""Nonlinear fits without Jacobians, by extrapipm's `least_squares` and by SciPy's.

    python benchmarks/fits.py [--seeds 3] [--each]

A fit is "solved" if it succeeds with the least cost that any run found, to 1e-6. Another success is
"wrong" if MINPACK lowers its cost by more than that, and otherwise at "another minimum".
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import scipy.optimize
from fit_problems import Fit, classic_fits, model_fits
from report import Run, progress, ratio, table

import extrapipm

SOLVERS = {"extrapipm": extrapipm.least_squares, "trf": scipy.optimize.least_squares}
VERDICTS = ("solved", "another minimum", "failed", "wrong")
ACCURATE, ZERO = 1e-6, 1e-18


def polished_cost(fit: Fit, start: np.ndarray) -> float:
    tight: dict[str, Any] = {"method": "lm", "ftol": 1e-15, "xtol": 1e-15}
    return float(scipy.optimize.least_squares(fit.fun, start, **tight).cost)


def run(fit: Fit, solver: str) -> Run:
    calls, started = [], time.process_time()
    try:
        result = SOLVERS[solver](lambda x: calls.append(1) or fit.fun(x), fit.x0)
    except ValueError:  # SciPy's, on a Jacobian that overflows
        result = scipy.optimize.OptimizeResult(success=False, cost=np.inf)
    costs = {"calls": len(calls), "seconds": time.process_time() - started}
    return {"problem": fit.name, "solver": solver, "result": result, **costs}


def verdict(fit: Fit, result: Any, best: float) -> str:
    if not result.success:
        return "failed"
    if result.cost <= best * (1 + ACCURATE) + ZERO:
        return "solved"
    is_wrong = polished_cost(fit, result.x) < result.cost * (1 - ACCURATE)
    return "wrong" if is_wrong else "another minimum"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--each", action="store_true", help="print every run that is not solved")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    fits = [*classic_fits(), *model_fits(args.seeds)]
    runs: list[Run] = []
    for fit in progress([fit for fit in fits if np.isfinite(np.sum(fit.fun(fit.x0) ** 2))]):
        own = [run(fit, solver) for solver in SOLVERS]
        best = min(polished_cost(fit, fit.good), *(each["result"].cost for each in own))
        for each in own:
            each["verdict"] = verdict(fit, each["result"], best)
            if args.each and each["verdict"] != "solved":
                print(f"{fit.name}, {each['solver']}: {each['verdict']}")
        runs += own
    rows = [
        [solver]
        + [sum((each["solver"], each["verdict"]) == (solver, v) for each in runs) for v in VERDICTS]
        + [ratio(runs, solver, "trf", cost) for cost in ("calls", "seconds")]
        for solver in SOLVERS
    ]
    print(table(["solver", *VERDICTS, "calls", "seconds"], rows))


if __name__ == "__main__":
    main()
