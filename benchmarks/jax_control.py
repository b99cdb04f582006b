"""Optimal control written in JAX: memory and time against size, and what Taylor mode buys.

    OMP_NUM_THREADS=1 python benchmarks/jax_control.py growth    # up to 100,000 variables
    OMP_NUM_THREADS=1 python benchmarks/jax_control.py taylor

Each size runs in a process of its own. Memory is the rise of the peak resident set over two solves,
the compiler included. The second solve has another initial state, and compiles nothing.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import jax.numpy as jnp
import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from extrapipm.interop.jax import _minimize as adapter

DYNAMICS = {
    "van der Pol": lambda p, v, u: (1 - p**2) * v - p + u,
    "pendulum": lambda p, v, u: -jnp.sin(p) - 0.1 * v + u * jnp.cos(p),
    "Duffing": lambda p, v, u: p - p**3 - 0.2 * v + u,
    "friction": lambda p, v, u: -jnp.tanh(3 * v) / 2 - p * jnp.exp(-(p**2)) + u,
}


def solve(name: str, size: int, start: float = 1.0, **options: int) -> OptimizeResult:
    """Bring an oscillator to rest within 10 seconds, by the trapezoidal rule."""
    k = size // 3

    def cost(x: jnp.ndarray) -> jnp.ndarray:
        return x @ x / 2

    def defects(x: jnp.ndarray) -> jnp.ndarray:
        p, v, u = x.reshape(3, k)
        rates = jnp.stack([v, DYNAMICS[name](p, v, u)])
        return (jnp.diff(jnp.stack([p, v])) * (k / 10) - (rates[:, 1:] + rates[:, :-1]) / 2).ravel()

    lb, ub = np.repeat([[-np.inf, -0.4, -0.75], [np.inf, np.inf, 1.0]], k, axis=1)
    lb[[0, k]] = ub[[0, k]] = start, 0.0
    rows = NonlinearConstraint(defects, 0, 0)
    result = adapter.minimize(
        cost, np.zeros(3 * k), bounds=Bounds(lb, ub), constraints=rows, options=options
    )
    assert result.success, result.message
    return result


def timed(name: str, size: int, start: float = 1.0, **options: int) -> tuple[OptimizeResult, float]:
    began = time.perf_counter()
    return solve(name, size, start, **options), time.perf_counter() - began


def peak_megabytes() -> float:
    """The largest resident set so far, or NaN where Linux's record of it is absent."""
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    except OSError:
        return np.nan


def one_size(size: int) -> str:
    solve("van der Pol", 300)  # so that JAX's own start is not counted
    before = peak_megabytes()
    first = timed("van der Pol", size)[1]
    result, again = timed("van der Pol", size, 0.9)
    added = peak_megabytes() - before
    return f"{size:9,} {result.nit:10} {first:11.2f} {again:10.2f} {added:9.0f}"


def growth(sizes: list[int]) -> None:
    print("variables iterations first solve next solve  MB added")
    for size in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(one_size, size).result(), flush=True)


def taylor(size: int) -> None:
    print(f"{'':12} iterations, gradients and seconds: Taylor mode | samples | Newton")
    table = []
    for name in DYNAMICS:
        row = []
        for kind in ("taylor", "samples", "newton"):
            options = {"order": 1} if kind == "newton" else {}
            terms = adapter.taylor_terms if kind == "taylor" else lambda *_: None
            with mock.patch.object(adapter, "taylor_terms", terms):
                runs = [timed(name, size, **options) for _ in range(3)]  # the first compiles
            row.append((runs[0][0].nit, runs[0][0].njev, min(seconds for _, seconds in runs)))
        table.append(row)
        print(f"{name:12}", " | ".join(f"{a:4} {b:4} {c:7.3f}" for a, b, c in row), flush=True)
    for k, other in ((1, "samples"), (2, "Newton")):
        ratios = np.exp(np.log([np.divide(row[0], row[k]) for row in table]).mean(axis=0))
        print(f"Taylor mode over {other}: iterations, gradients, time", ratios.round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("growth", "taylor"))
    parser.add_argument("--sizes", type=int, nargs="+", help="numbers of variables")
    arguments = parser.parse_args()
    if arguments.study == "growth":
        growth(arguments.sizes or [12_500, 25_000, 50_000, 100_000])
    else:
        for size in arguments.sizes or [3000]:
            taylor(size)
