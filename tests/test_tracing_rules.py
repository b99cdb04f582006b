"""Each rule of the tracer, against the library's own values and against differences of them."""

import copy
import math
from math import exp as bare_exp

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import zeros as bare_zeros
from scipy import integrate, interpolate, linalg, optimize, signal, special, stats
from scipy.sparse.linalg import spsolve
from scipy.spatial import distance

from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.variables import read_variables
from extrapipm.options import DEFAULTS
from extrapipm.tracing.elementwise import BINARY, UNARY
from extrapipm.tracing.model import TracedModel

rng = np.random.default_rng(0)
A, T, C = rng.normal(size=(4, 6)), rng.normal(size=(2, 3, 6)), rng.normal(size=6)
KNOTS = np.linspace(0, 1, 7)
SPARSE, OLD_SPARSE = sp.csr_array(A * (A > 0)), sp.coo_matrix(A * (A > 0))
SPLINE, TABLE = interpolate.CubicSpline(KNOTS, KNOTS**4), interpolate.interp1d(KNOTS, KNOTS**4)
CUBIC_TABLE = interpolate.interp1d(KNOTS, np.exp(KNOTS), "cubic")
FORMAT = "%.1f"
BUFFER, TEMPLATE = np.zeros((2, 3)), np.arange(8.0)


def square(x):
    return np.array([[x[0], x[1], 1], [3 + x[2], 0, x[3]], [x[4], 2, -x[5]]])


def definite(x):
    return square(x) @ square(x).T + np.eye(3)


def writes(x):
    out, view = np.empty((2, 4)), bare_zeros(3)
    out[0], out[1, 1:], out[1, 0] = x[:4], 2 * x[3:], x[0] * x[1]
    row = out[1]
    row *= x[5]
    view[[2, 0]] += x[:2]
    np.add.at(view, [0, 0, 1], x[:3] ** 2)
    np.multiply(view, x[3:], out=view)
    out[out > 0.6] = 0.6
    np.fill_diagonal(out, x[2])
    x[0] = 3
    return np.r_[out.ravel(), view, x]


def writes_outside(x):
    filled = TEMPLATE.copy()
    filled[2:] = x
    BUFFER[0], BUFFER[1][:] = x[:3], x[3:] ** 2
    BUFFER[1] += np.exp(BUFFER[0])
    return np.append(filled * BUFFER.sum(), BUFFER @ x[:3] + np.sum(BUFFER * 2, axis=1))


def adds_to_plain(x):
    total = np.arange(6.0)
    total += x**2
    return total


def imports(x):
    from math import sin

    import numpy

    out = numpy.zeros(2)
    out[1] = sin(x[0])
    return out


def newton_root(x):
    root = 1.0
    while abs(root**2 - x[0]) > 1e-14:
        root = (root + x[0] / root) / 2
    return root


CASES = [
    writes,
    writes_outside,
    adds_to_plain,
    imports,
    newton_root,
    optimize.rosen,
    lambda x: [
        2 - x[0],
        2 / x[1],
        2 ** x[2],
        x[3] ** x[4],
        -x[5],
        +x[0],
        (5 * x[1]) % 2,
        x[0] % x[1],
    ],
    lambda x: [np.float64(2) * x[0], C[0] - x[1], x[2] * C, C / x, C.tolist() + x],
    lambda x: [
        math.log(x[0], 3),
        math.hypot(*x),
        math.pow(x[1], 2.5),
        bare_exp(x[2]),
        math.fsum(x),
    ],
    lambda x: [math.prod(x), math.dist(x[:3], x[3:]), math.gamma(x[0] - 1), math.radians(x[1])],
    lambda x: [float(x[0]), np.float64(x[1]), max(x), min(x[0], 0.5, x[1]), max(v * v for v in x)],
    lambda x: [x[int(3 * x[0])], x[math.floor(4 * x[1])], x[round(x[2])], sorted(x)[1], sum(x)],
    lambda x: x * (isinstance(x, np.ndarray) and isinstance(x[0], float) and np.isscalar(x[0])),
    lambda x: np.asarray(x, dtype=float).astype(float) * np.ones(6, dtype=float).astype(float),
    lambda x: [
        copy.deepcopy(x),
        x.tolist(),
        x.flat[2],
        x[:1].item(),
        len(f"{x[0]:.1f}" + FORMAT % x[1]),
    ],
    lambda x: np.where((x > 0.3) & ~(x > 0.7) | (C > 1), x**2, np.sqrt(x)) + (x > 0.5) * x,
    lambda x: [x[x > 0.5].sum(), np.sum(x[np.where(x < 0.6)] ** 2), np.count_nonzero(x > 0.5)],
    lambda x: x**2 if np.any(x > 0.8) and not np.all(np.isnan(x)) and np.isfinite(x).all() else x,
    lambda x: [np.clip(x, 0.3, 0.7), x.clip(min=0.5), np.nan_to_num(x)],
    lambda x: np.select([x < 0.3, x < 0.6], [x**2, np.exp(x)], 1 / x),
    lambda x: np.piecewise(x, [x < 0.5], [np.sin, lambda v: v**3]),
    lambda x: [np.logaddexp(x, C), np.sinc(x - x[0]), np.exp2(x), np.copysign(x, C), np.deg2rad(x)],
    lambda x: [f(x) for f in (special.logit, special.log_expit, special.ndtr, special.entr)],
    lambda x: [special.log_ndtr(-70 * x) / 1000, special.exprel(x - x[0]), special.gamma(x)],
    lambda x: [f(x, x[::-1]) for f in (special.xlogy, special.rel_entr, special.kl_div)],
    lambda x: [f(x, x[::-1]) for f in (special.beta, special.huber, special.pseudo_huber)],
    lambda x: [special.logsumexp(T * x, axis=(0, 2)), special.logsumexp(1e3 * x, b=x) / 1e3],
    lambda x: [
        special.softmax(A * x, axis=1),
        special.log_softmax(x),
        special.logsumexp([x[0], 1]),
    ],
    lambda x: [
        f(T * x, axis=1) for f in (np.sum, np.prod, np.max, np.min, np.mean, np.std, np.ptp)
    ],
    lambda x: [(T * x).var(-1, ddof=1, keepdims=True), np.average(A * x, 1, x), np.mean(list(x))],
    lambda x: [np.cumsum(A * x, 0), x.cumprod(), np.maximum.accumulate(x), np.add.reduce(A * x)],
    lambda x: [np.diff(A * x, 2, 0), np.diff(x**2, prepend=x[1], append=[0, 1]), np.ediff1d(x)],
    lambda x: [*np.gradient(A * x, 0.5), np.gradient(x**2, KNOTS[1:] ** 2, edge_order=2)],
    lambda x: [integrate.trapezoid(A * x, x), integrate.simpson(x**2, x=KNOTS[1:])],
    lambda x: integrate.cumulative_trapezoid(x**2, dx=x[0], initial=0),
    lambda x: [np.polyval(x, C), np.polyval(C, x), np.polynomial.polynomial.polyval(C, x)],
    lambda x: [np.convolve(x, C[:3], "same"), np.cross(x[:3], x[3:]), np.kron(x[:2], x[2:])],
    lambda x: [np.sort(A * x), x[np.argsort(-x)], x[x.argmax()], x[np.argmin(A * x, axis=1)]],
    lambda x: [np.median(x), np.percentile(A * x, [10, 95], axis=1), np.quantile(x, 0.3)],
    lambda x: [np.interp(2 * x - 0.5, KNOTS, KNOTS**3), np.interp(KNOTS, x.cumsum() / 4, x**2)],
    lambda x: [SPLINE(x), SPLINE(x[0], 1), TABLE(x), CUBIC_TABLE(x)],
    lambda x: [np.bincount([2, 0, 2, 1, 0, 4], x), np.linspace(x[0], x[1], 4), np.full(2, x[0])],
    lambda x: [np.vstack([x, C]).T, np.c_[x, C], np.stack([x, x**2], -1), np.block([x, 1])],
    lambda x: [np.roll(x, 2), np.pad(x, 1), np.tile(x, 2), np.repeat(x, 2), np.insert(C, 1, x[0])],
    lambda x: [np.diag(x), np.triu(A * x), *np.split(x, 2), *np.meshgrid(x, C), np.delete(x, 1)],
    lambda x: [x.reshape(2, 3, order="F").T.flatten(), x[None, ::-2], np.full_like(x, x[1])],
    lambda x: [A @ x, x @ A.T, x @ x, A.dot(x), np.dot(x, 2), np.inner(A, x), np.outer(x, x)],
    lambda x: [(T * x) @ (A * x).T, x[:3] @ (T * x), np.tensordot(T * x, x[:3], (1, 0))],
    lambda x: [np.dot(x[:3], T), np.trace(square(x)), np.subtract.outer(x, x), np.vdot(x, x)],
    lambda x: [np.einsum("ijk,k,j->i", T, x, x[:3]), np.einsum("ii", square(x))],
    lambda x: [np.einsum("ik,ik->i", A * x, A), np.einsum("ij,kj", A, A * x)],
    lambda x: [SPARSE @ x, SPARSE.dot(x), OLD_SPARSE * x, x[:4] @ SPARSE, SPARSE @ (A * x).T],
    lambda x: [np.linalg.norm(x - 0.5, p) for p in (None, 1, 2, 3, np.inf)],
    lambda x: [np.linalg.norm(A * x, axis=1), linalg.norm(A * x, 1), np.linalg.norm([x[0], 1])],
    lambda x: [
        np.linalg.solve(square(x), x[:3]),
        linalg.solve(A @ A.T, x[:4]),
        np.linalg.inv(square(x)),
    ],
    lambda x: [np.linalg.det(square(x)), *np.linalg.slogdet(square(x)), np.cov(A * x)],
    lambda x: [
        np.linalg.cholesky(definite(x)),
        linalg.cho_solve(linalg.cho_factor(definite(x)), x[:3]),
    ],
    lambda x: linalg.solve_triangular(definite(x), x[:3], trans=1),
    lambda x: [np.linalg.lstsq((A * x).T, C, rcond=None)[0], np.linalg.matrix_power(square(x), 3)],
    lambda x: spsolve(sp.csc_matrix(A @ A.T), x[:4]),
    lambda x: [
        distance.pdist(x.reshape(3, 2)),
        distance.cdist(A, [x], "cityblock"),
        distance.euclidean(x, C),
    ],
    lambda x: [
        stats.norm.logpdf(C, x[0], scale=x[1]),
        stats.norm.cdf(x),
        stats.norm.logsf(x, 1, 2),
    ],
    lambda x: [stats.t.pdf(C, 3 + x[0], x[1], x[2]), stats.poisson.logpmf([0, 3], x[:2])],
    lambda x: [stats.logistic.logpdf(C, x[0]), stats.logistic.sf(x)],
    lambda x: [stats.norm(x[0], scale=x[1]).logpdf(C), stats.binom.logpmf([0, 2], 3, x[2])],
    lambda x: [f.logpdf(KNOTS[1:], 1 + x[0], 0, x[1]) for f in (stats.gamma, stats.lognorm)],
    lambda x: [stats.weibull_min.pdf(x, x[0]), stats.beta.logpdf(x, a=x[0], b=2), stats.entropy(x)],
    lambda x: [stats.expon.logpdf(KNOTS, scale=x[0]), stats.laplace.logpdf(C, x[0], x[1])],
    lambda x: stats.multivariate_normal.logpdf(A[:, :3], x[:3], definite(x)),
    lambda x: [signal.lfilter(x[:2], [2, x[2], 0.1], C), signal.lfilter([1], [1, -0.5], x**2)],
    lambda x: [
        np.corrcoef(x, C),
        np.linalg.pinv(A * x),
        np.nanmean(x * np.where(C > 0, C, np.nan)),
    ],
    lambda x: [np.exp([x[0], 1]), special.expit([x[0], 0]), np.fromiter((v * v for v in x), float)],
    lambda x: [np.sum(x**2, where=C > 0), np.vectorize(math.exp)(x), np.poly1d(x)(C)],
]
CASES += [
    lambda x, f=f: f(x + ("acosh" in f.__name__.replace("arc", "a")))
    for group in UNARY.values()
    for f in group
    if isinstance(f, np.ufunc) and f not in (np.invert, np.floor, np.ceil, np.trunc, np.rint)
]
CASES += [lambda x, f=group[0]: f(x, x[::-1] ** 2) for group in BINARY.values()]


def flat(output):
    parts = output if isinstance(output, list) else [output]
    return np.concatenate([np.ravel(part) for part in parts]) * 1.0


@pytest.mark.parametrize("case", CASES, ids=lambda f: f"line {f.__code__.co_firstlineno}")
def test_values_and_slopes_at_points_far_from_the_trace(case):
    def own(x):
        return flat(case(x.copy()))

    start, *points = np.random.default_rng(1).uniform(0.1, 0.9, (4, 6))
    setting = Setting(read_variables(start, None, DEFAULTS), DEFAULTS)
    function = Function("", setting, lambda x: flat(case(x)), (), None)
    if case is optimize.rosen:
        function = Function("", setting, case, (), None)
    with np.errstate(all="ignore"):
        model = TracedModel(setting, [function], [function])
        assert not model.reasons
        for x in points:
            graph, m = model.graph_at(x), function.size
            np.testing.assert_allclose(graph.values(x)[:m], own(x), rtol=1e-10, atol=1e-12)
            slopes = np.transpose([(own(x + h) - own(x - h)) / 2e-6 for h in 1e-6 * np.eye(6)])
            J = sp.csr_array(graph.jacobian(x, 0, m)).toarray()
            np.testing.assert_allclose(J, slopes, rtol=1e-6, atol=1e-6)
