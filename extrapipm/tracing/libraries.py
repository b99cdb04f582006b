"""Rules for the parts of SciPy that are slow to import, added once the user has loaded them."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from extrapipm.tracing.algebra import cholesky, norm, solve_triangular
from extrapipm.tracing.arrays import searchsorted, total, trapezoid, trapezoids
from extrapipm.tracing.recording import Untraceable
from extrapipm.tracing.values import RULES, as_traced, codes_of, rule, wrap

DISTRIBUTIONS: set[type] = set()  # whose methods have rules
INTERPOLANTS: dict[type, Callable[..., Any]] = {}  # what a call of an instance does
LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def add_integrate(integrate: Any) -> None:
    RULES[integrate.trapezoid] = trapezoid

    @rule(integrate.cumulative_trapezoid)
    def cumulative(
        y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
    ) -> Any:
        sums = np.cumsum(trapezoids(y, x, dx, axis), -1)
        return (sums if initial is None else np.insert(sums, 0, initial, -1)).swapaxes(axis, -1)

    @rule(integrate.simpson)
    def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
        y = as_traced(y).swapaxes(axis, -1)
        weights = integrate.simpson(np.eye(y.shape[-1]), x=x)
        return y @ weights * (dx if x is None else 1.0)


def distances(differences: Any, metric: str = "euclidean") -> Any:
    if metric == "sqeuclidean":
        return total(differences**2, -1)
    orders = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}
    if metric not in orders:
        raise Untraceable(f"the metric {metric!r} cannot be traced")
    return norm(differences, orders[metric], -1)


def add_distance(distance: Any) -> None:
    def between(metric: str, u: Any, v: Any) -> Any:
        return distances(as_traced(u) - v, metric)

    for metric in ("euclidean", "sqeuclidean", "cityblock", "chebyshev"):
        RULES[getattr(distance, metric)] = partial(between, metric)

    @rule(distance.cdist)
    def cdist(XA: Any, XB: Any, metric: str = "euclidean") -> Any:
        return distances(as_traced(XA)[:, None] - XB, metric)

    @rule(distance.pdist)
    def pdist(X: Any, metric: str = "euclidean") -> Any:
        i, j = np.triu_indices(len(X := as_traced(X)), 1)
        return distances(X[i] - X[j], metric)

    RULES[distance.squareform] = lambda X: wrap(distance.squareform(codes_of(X), checks=False))


def log_binomial(k: Any, n: Any, p: Any) -> Any:
    ways = -np.log(n + 1) - special.betaln(n - k + 1, k + 1)
    return ways + special.xlogy(k, p) + special.xlog1py(n - k, -p)


def log_student(z: Any, df: Any) -> Any:
    return -special.betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z**2 / df)


def log_normal(z: Any) -> Any:
    return -(z**2) / 2 - LOG_ROOT_TWO_PI


# In standard form, and within their supports.
LOG_DENSITIES: dict[str, Any] = {
    "norm": log_normal,
    "t": log_student,
    "logistic": lambda z: special.log_expit(z) + special.log_expit(-z),
    "laplace": lambda z: -abs(z) - math.log(2),
    "expon": lambda z: -z,
    "lognorm": lambda z, s: log_normal(np.log(z) / s) - np.log(s * z),
    "gamma": lambda z, a: special.xlogy(a - 1, z) - z - special.gammaln(a),
    "weibull_min": lambda z, c: np.log(c) + special.xlogy(c - 1, z) - z**c,
    "beta": lambda z, a, b: (
        special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b)
    ),
    "poisson": lambda k, mu: special.xlogy(k, mu) - mu - special.gammaln(k + 1),
    "binom": log_binomial,
}


def standardized(distribution: Any, x: Any, *args: Any, **named: Any) -> tuple[Any, list[Any], Any]:
    """The argument of the standard form, the shape parameters and the scale."""
    shapes = (distribution.shapes or "").replace(",", " ").split()
    given = (
        {"loc": 0, "scale": 1} | dict(zip((*shapes, "loc", "scale"), args, strict=False)) | named
    )
    scale = as_traced(given["scale"])
    return (as_traced(x) - given["loc"]) / scale, [as_traced(given[k]) for k in shapes], scale


def log_density(distribution: Any, *args: Any, **named: Any) -> Any:
    z, shapes, scale = standardized(distribution, *args, **named)
    return LOG_DENSITIES[distribution.name](z, *shapes) - np.log(scale)


def log_multivariate_normal(x: Any, mean: Any = 0.0, cov: Any = 1.0) -> Any:
    deviations = np.atleast_2d(as_traced(x) - mean)
    n, cov = deviations.shape[1], as_traced(cov)
    factor = cholesky(cov if cov.ndim == 2 else cov * np.eye(n))
    z = solve_triangular(factor, deviations.T, lower=True)
    return (total(log_normal(z), 0) - total(np.log(factor.diagonal()))).squeeze()


def entropy(pk: Any, qk: Any = None, base: Any = math.e, axis: int = 0) -> Any:
    p, q = (w if w is None else as_traced(w) / total(w, axis, keepdims=True) for w in (pk, qk))
    return total(special.entr(p) if q is None else special.rel_entr(p, q), axis) / math.log(base)


def add_stats(stats: Any) -> None:
    def add_density(distribution: Any, logarithm: Any) -> None:
        name = "pdf" if hasattr(distribution, "pdf") else "pmf"
        RULES[getattr(distribution, f"log{name}")] = logarithm
        RULES[getattr(distribution, name)] = lambda *args, **kw: np.exp(logarithm(*args, **kw))
        DISTRIBUTIONS.add(type(distribution))

    def tail(distribution: Any, function: Any, sign: int, *args: Any, **named: Any) -> Any:
        return function(sign * standardized(distribution, *args, **named)[0])

    for name in LOG_DENSITIES:
        add_density(getattr(stats, name), partial(log_density, getattr(stats, name)))
    add_density(stats.multivariate_normal, log_multivariate_normal)
    for each, cdf, logcdf in (
        (stats.norm, special.ndtr, special.log_ndtr),
        (stats.logistic, special.expit, special.log_expit),
    ):
        RULES[each.cdf], RULES[each.sf] = (partial(tail, each, cdf, s) for s in (1, -1))
        RULES[each.logcdf], RULES[each.logsf] = (partial(tail, each, logcdf, s) for s in (1, -1))
    RULES[stats.entropy] = entropy


def add_signal(signal: Any) -> None:
    @rule(signal.lfilter)
    def lfilter(b: Any, a: Any, x: Any) -> Any:
        b, a, x = (np.atleast_1d(as_traced(each)) for each in (b, a, x))
        delayed = np.lib.stride_tricks.sliding_window_view(np.pad(x, (len(b) - 1, 0)), len(b))
        outputs, feedback = list(delayed @ (b[::-1] / a[0])), list(a[1:] / a[0])
        for k in range(len(outputs)):
            outputs[k] -= sum(c * outputs[k - 1 - j] for j, c in enumerate(feedback[:k]))
        return as_traced(outputs)


def add_interpolate(interpolate: Any) -> None:
    def pieces(spline: Any, x: Any, nu: int = 0) -> Any:
        spline, x = spline.derivative(nu), as_traced(x)
        if spline.c.ndim > 2 or spline.extrapolate == "periodic":
            raise Untraceable("only a scalar spline that is not periodic can be traced")
        k = searchsorted(spline.x[1:-1], x, "right")
        offset, value = x - spline.x[k], 0.0
        for coefficients in spline.c:
            value = value * offset + coefficients[k]
        return value

    def b_spline(spline: Any, x: Any, nu: int = 0) -> Any:
        whole, k = interpolate.PPoly.from_spline(spline), spline.k
        inner = slice(k, len(whole.x) - k)  # without the empty pieces at the ends
        return pieces(interpolate.PPoly(whole.c[:, k : inner.stop - 1], whole.x[inner]), x, nu)

    def table(function: Any, x: Any) -> Any:
        """It keeps its kind private, so take the degree that reproduces it."""
        middles = (function.x[1:] + function.x[:-1]) / 2
        for degree in (1, 3, 2):
            spline = interpolate.make_interp_spline(function.x, function.y, degree)
            if np.allclose(spline(middles), function(middles), rtol=1e-12, atol=0):
                return b_spline(spline, x)
        raise Untraceable("this kind of interp1d cannot be traced")

    for kind in ("PPoly", "CubicSpline", "CubicHermiteSpline", "PchipInterpolator"):
        INTERPOLANTS[getattr(interpolate, kind)] = pieces
    INTERPOLANTS.update({interpolate.BSpline: b_spline, interpolate.interp1d: table})


PENDING = {
    "scipy.integrate": add_integrate,
    "scipy.spatial.distance": add_distance,
    "scipy.stats": add_stats,
    "scipy.signal": add_signal,
    "scipy.interpolate": add_interpolate,
}


def add_loaded_libraries() -> None:
    for name in PENDING.keys() & sys.modules.keys():
        PENDING.pop(name)(sys.modules[name])
