"""Fits for `fits.py`: Moré, Garbow and Hillstrom's functions, and models that people fit to data.

The models include those of NIST's reference set for nonlinear regression. Their data are made here,
from a known curve and noise.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import arange, cos, exp, linspace, r_, sin, sqrt

Residuals = Callable[[np.ndarray], Any]


class Fit(NamedTuple):
    name: str
    fun: Residuals
    x0: np.ndarray
    good: np.ndarray  # a start from which the best minimum is easily found


def helix(x: np.ndarray) -> Any:
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0] < 0)
    return r_[10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]]


def watson(x: np.ndarray) -> Any:
    powers = np.vander(arange(1, 30) / 29, x.size, increasing=True)
    slope = powers[:, :-1] @ (arange(1, x.size) * x[1:])
    return r_[slope - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


def chebyquad(x: np.ndarray) -> Any:
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(axis=0)[1:]
    return means + [0 if k % 2 else 1 / (k * k - 1) for k in range(1, x.size + 1)]


def classic() -> dict[str, tuple[Residuals, Any]]:
    i3, i10, i15, i20 = (arange(1.0, k + 1) for k in (3, 10, 15, 20))
    bard = r_[14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439] / 100
    t, u, s, w = i10 / 10, i20 / 5, arange(1, 14) / 10, i10 / 11
    gulf = 25 + (-50 * np.log(arange(1, 100) / 100)) ** (2 / 3)
    biggs = exp(-s) - 5 * exp(-10 * s) + 3 * exp(-4 * s)
    return {
        "rosenbrock": (lambda x: r_[10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1]),
        "freudenstein": (
            lambda x: (
                x[0] + r_[((5 - x[1]) * x[1] - 2), ((x[1] + 1) * x[1] - 14)] * x[1] - [13, 29]
            ),
            [0.5, -2],
        ),
        "powell_scaled": (lambda x: r_[1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001], [0, 1]),
        "brown_scaled": (lambda x: r_[x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1]),
        "beale": (lambda x: r_[1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** i3), [1, 1]),
        "jennrich": (lambda x: 2 + 2 * i10 - exp(i10 * x[0]) - exp(i10 * x[1]), [0.3, 0.4]),
        "helix": (helix, [-1, 0, 0]),
        "bard": (
            lambda x: bard - x[0] - i15 / ((16 - i15) * x[1] + np.minimum(i15, 16 - i15) * x[2]),
            [1, 1, 1],
        ),
        "gulf": (
            lambda x: exp(-(abs(gulf - x[1]) ** x[2]) / x[0]) - arange(1, 100) / 100,
            [5, 2.5, 0.15],
        ),
        "box": (
            lambda x: exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t)),
            [0, 10, 20],
        ),
        "powell_singular": (
            lambda x: r_[
                x[0] + 10 * x[1],
                sqrt(5) * (x[2] - x[3]),
                (x[1] - 2 * x[2]) ** 2,
                sqrt(10) * (x[0] - x[3]) ** 2,
            ],
            [3, -1, 0, 1],
        ),
        "wood": (
            lambda x: r_[
                [10, sqrt(90)] * (x[1::2] - x[::2] ** 2),
                1 - x[::2],
                sqrt(10) * (x[1] + x[3] - 2),
                (x[1] - x[3]) / sqrt(10),
            ],
            [-3, -1, -3, -1],
        ),
        "brown_dennis": (
            lambda x: (x[0] + u * x[1] - exp(u)) ** 2 + (x[2] + x[3] * sin(u) - cos(u)) ** 2,
            [25, 5, -5, -1],
        ),
        "biggs": (
            lambda x: x[2] * exp(-s * x[0]) - x[3] * exp(-s * x[1]) + x[5] * exp(-s * x[4]) - biggs,
            [1, 2, 1, 1, 1, 1],
        ),
        "watson_6": (watson, np.zeros(6)),
        "watson_9": (watson, np.zeros(9)),
        "watson_12": (watson, np.zeros(12)),
        "penalty": (lambda x: r_[sqrt(1e-5) * (x - 1), x @ x - 0.25], i10),
        "variable": (lambda x: r_[x - 1, (i10 @ (x - 1)) ** r_[1, 2]], 1 - t),
        "trigonometric": (lambda x: 10 - cos(x).sum() + i10 * (1 - cos(x)) - sin(x), [0.1] * 10),
        "almost_linear": (lambda x: r_[(x + x.sum() - 11)[:-1], x.prod() - 1], [0.5] * 10),
        "boundary": (
            lambda x: (x + w + 1) ** 3 / 242 - np.diff(r_[0, x, 0], 2),
            w * (w - 1),
        ),
        "broyden": (lambda x: (3 - 2 * x) * x + 1 - r_[0, x[:-1]] - 2 * r_[x[1:], 0], [-1] * 10),
        "rank_one": (lambda x: i20 * (i10 @ x) - 1, np.ones(10)),
        "chebyquad_8": (chebyquad, arange(1, 9) / 9),
        "chebyquad_9": (chebyquad, arange(1, 10) / 10),
    }


def peak(t: Any, height: float, centre: float, width: float) -> Any:
    return height * exp(-(((t - centre) / width) ** 2))


def rational(t: Any, b: np.ndarray) -> Any:
    top = (b.size + 1) // 2
    return np.polyval(b[:top][::-1], t) / np.polyval(r_[1, b[top:]][::-1], t)


def decays(t: Any, b: np.ndarray) -> Any:
    return exp(-np.outer(t, b[1::2])) @ b[::2]


# A model with its abscissae, true parameters, relative noise and starts.
MODELS: dict[str, tuple[Callable[..., Any], Any, Any, float, Any]] = {
    "misra_b": (
        lambda t, b: b[0] * (1 - (1 + b[1] * t / 2) ** -2),
        linspace(77, 760, 14), [338, 3.9e-4], 2e-3, [[500, 1e-4], [300, 2e-4]],
    ),
    "misra_d": (
        lambda t, b: b[0] * b[1] * t / (1 + b[1] * t),
        linspace(77, 760, 14), [437, 3e-4], 2e-3, [[500, 1e-4], [450, 3e-4]],
    ),
    "lanczos": (
        decays, linspace(0, 1.15, 24), [0.0951, 1, 0.8607, 3, 1.5576, 5], 1e-6,
        [[1.2, 0.3, 5.6, 5.5, 6.5, 7.6], [0.5, 0.7, 3.6, 4.2, 4, 6.3]],
    ),
    "gauss": (
        lambda t, b: b[0] * exp(-b[1] * t) + peak(t, *b[2:5]) + peak(t, *b[5:]),
        arange(1.0, 251), [99, 0.011, 101, 112, 23, 74, 148, 20], 3e-2,
        [[95, 0.009, 90, 113, 20, 74, 140, 20], [96, 0.0096, 80, 110, 25, 74, 139, 25]],
    ),
    "kirby": (
        rational, linspace(10, 370, 151), [1.67, -0.139, 2.6e-3, -1.72e-3, 2.17e-5], 3e-3,
        [[2, -0.1, 3e-3, -1e-3, 1e-5], [1.5, -0.15, 2.5e-3, -1.5e-3, 2e-5]],
    ),
    "thurber": (
        rational, linspace(-3, 2.2, 37), [1288, 1491, 583, 75.4, 0.966, 0.398, 0.0497], 1e-2,
        [[1000, 1000, 400, 40, 0.7, 0.3, 0.03], [1300, 1500, 500, 75, 1, 0.4, 0.05]],
    ),
    "osborne": (
        lambda t, b: b[0] + b[1] * exp(-t * b[3]) + b[2] * exp(-t * b[4]),
        linspace(0, 320, 33), [0.375, 1.94, -1.46, 0.0129, 0.0221], 2e-3,
        [[50, 150, -100, 1, 2], [0.5, 1.5, -1, 0.01, 0.02]],
    ),
    "kowalik": (
        lambda t, b: b[0] * (t * t + t * b[1]) / (t * t + t * b[2] + b[3]),
        1 / r_[0.25, 0.5, 1, 2:17:2], [0.193, 0.191, 0.123, 0.136], 4e-2,
        [[25, 39, 41.5, 39], [0.25, 0.39, 0.415, 0.39]],
    ),
    "roszman": (
        lambda t, b: b[0] - b[1] * t - np.arctan(b[2] / (t - b[3])) / np.pi,
        linspace(-4870, -460, 25), [0.202, -6.2e-6, 1204, -181], 1e-2,
        [[0.1, -1e-5, 1000, -100], [0.2, -5e-6, 1200, -150]],
    ),
    "ratkowsky": (
        lambda t, b: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]),
        arange(1.0, 16), [700, 5.28, 0.76, 1.28], 5e-2, [[100, 10, 1, 1], [700, 5, 0.75, 1.3]],
    ),
    "chwirut": (
        lambda t, b: exp(-b[0] * t) / (b[1] + b[2] * t),
        linspace(0.5, 6, 54), [0.167, 5.17e-3, 1.22e-2], 1e-1, [[0.1, 0.01, 0.02], [1, 1, 1]],
    ),
    "growth": (
        lambda t, b: b[0] * exp(b[1] * t),
        linspace(0, 50, 30), [5, 0.06], 2e-2, [[1, 1], [1, 0], [0, 0]],
    ),
    "arrhenius": (
        lambda t, b: b[0] * exp(-b[1] / 8.314 / t),
        linspace(300, 400, 15), [4e11, 8.5e4], 1e-2, [[1, 1], [1e10, 5e4]],
    ),
    "diode": (
        lambda t, b: b[0] * np.expm1(t / (b[1] * 0.02585)),
        linspace(0.3, 0.7, 21), [3e-13, 1.2], 1e-2, [[1e-6, 1], [0, 1.5], [1, 1]],
    ),
    "decay": (
        lambda t, b: b[0] * exp(-t / b[1]) + b[2],
        linspace(0, 500, 60), [2000, 80, 150], 2e-2, [[1, 1, 1], [1000, 10, 0]],
    ),
    "two_decays": (
        decays, linspace(0, 5, 100), [7, 3, 3, 0.5], 1e-2, [[1, 1, 1, 1], [1, 2, 1, 0.1]],
    ),
    "power": (
        lambda t, b: b[0] * t ** b[1] + b[2],
        linspace(1, 1000, 40), [0.02, 1.7, 30], 1e-2, [[1, 1, 1], [1, 3, 0]],
    ),
    "hill": (
        lambda t, b: b[0] + (b[1] - b[0]) / (1 + (b[2] / t) ** b[3]),
        np.logspace(-9, -4, 16), [5, 100, 3e-7, 1.3], 3e-2, [[0, 90, 1e-6, 1], [1, 1, 1e-5, 1]],
    ),
    "logistic": (
        lambda t, b: b[0] / (1 + exp(-b[1] * (t - b[2]))),
        linspace(0, 60, 61), [8e4, 0.2, 30], 2e-2, [[1, 1, 1], [1e5, 1, 20]],
    ),
    "peak": (
        lambda t, b: peak(t, *b[:3]) + b[3],
        linspace(-5, 10, 80), [40, 3, 1.5, 2], 5e-2, [[1, 1, 1, 1], [10, 0, 3, 0]],
    ),
    "peak_in_time": (
        lambda t, b: peak(t, *b[:3]) + b[3],
        1.7e9 + linspace(0, 60, 80), [40, 1.7e9 + 25, 6, 2], 5e-2, [[30, 1.7e9 + 20, 10, 0]],
    ),
    "ringing": (
        lambda t, b: b[0] * exp(-b[1] * t) * cos(b[2] * t + b[3]),
        linspace(0, 6, 120), [3, 0.4, 2.2, 0.5], 1e-1, [[1, 1, 1, 1], [1, 0, 2, 0]],
    ),
    "redundant": (
        lambda t, b: b[0] * exp(b[1] - b[2] * t),
        linspace(0, 4, 30), [2, 1, 0.7], 2e-2, [[1, 1, 1], [5, 0, 0]],
    ),
    "antoine": (
        lambda t, b: 10 ** (b[0] - b[1] / (b[2] + t)),
        linspace(1, 100, 25), [8.07, 1730, 233], 2e-3, [[5, 1000, 200], [1, 1, 1]],
    ),
}  # fmt: skip


def classic_fits() -> Iterator[Fit]:
    """From the usual start, and from 10 and 100 times as far."""
    for name, (fun, start) in classic().items():
        x0 = np.array(start, float)
        for factor in (1, 10, 100):
            far = factor * x0 if x0.any() or factor == 1 else np.full(x0.size, float(factor))
            yield Fit(f"{name} x{factor}", fun, far, x0)


def model_fits(seeds: int = 3) -> Iterator[Fit]:
    """Each seed draws other noise, and all but the first move the start by up to a factor of 2."""
    for name, (model, t, truth, noise, starts) in MODELS.items():
        good = np.array(truth, float)
        for seed in range(seeds):
            rng, curve = np.random.default_rng(seed), model(t, good)
            y = curve + noise * abs(curve).mean() * rng.normal(size=t.size)
            for k, start in enumerate(starts):
                spread = rng.uniform(-1, 1, good.size) * (seed > 0) * (np.abs(start) < 1e9)
                fun = lambda b, model=model, t=t, y=y: model(t, b) - y  # noqa: E731
                yield Fit(f"{name} {k}.{seed}", fun, start * 2**spread, good)
