"""What the option `autodiff` gains on the models of numpy_models.py, and what each order does.

    OMP_NUM_THREADS=1 python benchmarks/autodiff.py speed
    OMP_NUM_THREADS=1 python benchmarks/autodiff.py orders

Times are of the processor, include the tracing, and are the best of three runs.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from numpy_models import MODELS
from report import table
from scipy.optimize import minimize

from extrapipm import extrapipm

ORDERS = (1, 2, 3, 4, 6, 8)


def measure(build: Callable[[], dict[str, Any]], method: Any, **options: Any) -> Any:
    seconds = np.inf
    for _ in range(3):
        model, start = build(), time.process_time()
        with np.errstate(all="ignore"):
            result = minimize(**model, method=method, options=options)
        seconds = min(seconds, time.process_time() - start)
    result.seconds = seconds
    return result


def geometric_mean(values: Any) -> Any:
    return np.exp(np.log(values).mean(axis=0))


def speed() -> None:
    rows, ratios = [], []
    for build in MODELS:
        ours = measure(build, extrapipm, autodiff=True)
        peers = measure(build, extrapipm), measure(build, "SLSQP", maxiter=3000)
        ratios.append([ours.seconds / peer.seconds for peer in peers])
        excess = [f"{peer.fun - ours.fun:.0e}" for peer in peers]
        rows.append([build.__name__, ours.success, 1e3 * ours.seconds, *ratios[-1], *excess])
    rows.append(["geometric mean", "", "", *geometric_mean(ratios), "", ""])
    header = "Model", "Solved", "ms", "Over differences", "Over SLSQP"
    print(table((*header, "Excess of differences", "Excess of SLSQP"), rows))


def orders() -> None:
    def counts(**options: Any) -> Any:
        results = [measure(build, extrapipm, autodiff=True, **options) for build in MODELS]
        assert all(result.success for result in results)
        return geometric_mean([[r.nit, r.nfactor, r.nsolve, r.seconds] for r in results])

    found = {f"{order}, exact terms": counts(order=order) for order in ORDERS}
    with mock.patch("extrapipm.graph.program.TERM_COST", np.inf):
        found["auto, samples only"] = counts()
    found["auto"] = counts()
    newton = next(iter(found.values()))
    rows = [[name, *each[:3], each[3] / newton[3]] for name, each in found.items()]
    print(table(("Order", "Iterations", "Factorizations", "Solves", "Time over order 1"), rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", choices=("speed", "orders"))
    {"speed": speed, "orders": orders}[parser.parse_args().study]()
