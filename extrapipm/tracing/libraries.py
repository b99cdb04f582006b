"""Rules for the parts of SciPy that are slow to import, added once the user has loaded them."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from extrapipm.tracing.algebra import norm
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


def add_stats(stats: Any) -> None:
    def shifted(standard: Any, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        return standard((as_traced(x) - loc) / scale)

    def log_density(standard: Any, shapes: int, x: Any, *args: Any, **named: Any) -> Any:
        names = ("df", "loc", "scale")[1 - shapes :]
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, args, strict=False)) | named
        loc, scale = given.pop("loc"), as_traced(given.pop("scale"))
        return standard((as_traced(x) - loc) / scale, **given) - np.log(scale)

    def student(z: Any, df: Any) -> Any:
        factor = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * np.pi) / 2
        return factor - (df + 1) / 2 * np.log1p(z**2 / df)

    def add_density(density: Any, logarithm: Any, implementation: Any) -> None:
        RULES[logarithm] = implementation
        RULES[density] = lambda *args, **named: np.exp(implementation(*args, **named))
        DISTRIBUTIONS.add(type(density.__self__))

    for distribution, standard in (
        (stats.norm, lambda z: -(z**2) / 2 - LOG_ROOT_TWO_PI),
        (stats.logistic, lambda z: special.log_expit(z) + special.log_expit(-z)),
        (stats.t, student),
    ):
        implementation = partial(log_density, standard, distribution.numargs)
        add_density(distribution.pdf, distribution.logpdf, implementation)
    add_density(
        stats.poisson.pmf,
        stats.poisson.logpmf,
        lambda k, mu: special.xlogy(k, mu) - mu - special.gammaln(np.add(k, 1.0)),
    )
    for distribution, cdf, logcdf in (
        (stats.norm, special.ndtr, special.log_ndtr),
        (stats.logistic, special.expit, special.log_expit),
    ):
        RULES[distribution.cdf] = partial(shifted, cdf)
        RULES[distribution.logcdf] = partial(shifted, logcdf)
        RULES[distribution.sf] = partial(shifted, lambda z, cdf=cdf: cdf(-z))
        RULES[distribution.logsf] = partial(shifted, lambda z, logcdf=logcdf: logcdf(-z))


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
    "scipy.interpolate": add_interpolate,
}


def add_loaded_libraries() -> None:
    for name in PENDING.keys() & sys.modules.keys():
        PENDING.pop(name)(sys.modules[name])
