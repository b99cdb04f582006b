"""QPs to measure on: min x'Hx / 2 + f'x with A x <= b, Aeq x = beq and lb <= x <= ub."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.stats import ortho_group

INFINITE = 9e19  # the files write an absent limit as 1e20 or more


class QP(NamedTuple):
    """quadprog's first arguments, none of them absent."""

    H: Any
    f: np.ndarray
    A: Any
    b: np.ndarray
    Aeq: Any
    beq: np.ndarray
    lb: np.ndarray
    ub: np.ndarray


Loaders = dict[str, Callable[[], QP]]


def complete(H: Any, f: np.ndarray, **parts: Any) -> QP:
    n, none = f.size, np.zeros(0)
    no_rows = sp.csc_matrix((0, n)) if sp.issparse(H) else np.zeros((0, n))
    parts = {"A": no_rows, "b": none, "Aeq": no_rows, "beq": none, **parts}
    for name, absent in (("lb", -np.inf), ("ub", np.inf)):
        parts[name] = np.full(n, parts.get(name, absent), dtype=float)
    return QP(H, f, **parts)


def vector(values: Any) -> np.ndarray:
    v = np.asarray(values, dtype=float).ravel()
    return np.where(np.abs(v) >= INFINITE, np.copysign(np.inf, v), v)


def one_sided(rows: Any, low: np.ndarray, high: np.ndarray) -> tuple[Any, np.ndarray]:
    rows, up, down = sp.csr_matrix(rows, dtype=float), np.isfinite(high), np.isfinite(low)
    return sp.vstack([rows[up], -rows[down]], format="csc"), np.r_[high[up], -low[down]]


def load(path: Path) -> QP:
    """A .mat file of qpbenchmark's or PIQP's, or an .npz file of qpbenchmark's."""
    if path.suffix == ".npz":
        archive, parts = np.load(path), {}
        names = {"G": "A", "h": "b", "A": "Aeq", "b": "beq", "lb": "lb", "ub": "ub"}
        for stored, name in names.items():
            with suppress(KeyError, ValueError):  # an absent part is stored as a pickled None
                parts[name] = archive[stored] if stored.isupper() else vector(archive[stored])
        return complete(archive["P"], archive["q"], **parts)
    with warnings.catch_warnings():  # either kind of sparse container will do
        warnings.simplefilter("ignore", DeprecationWarning)
        data = scipy.io.loadmat(path)
    H = sp.csc_matrix(data["P"], dtype=float)
    if "h_l" in data:
        f, beq, lb, ub, low, high = (
            vector(data[k]) for k in ("c", "b", "x_l", "x_u", "h_l", "h_u")
        )
        Aeq = sp.csc_matrix(data["A"], dtype=float)
        return QP(H, f, *one_sided(data["G"], low, high), Aeq, beq, lb, ub)
    rows = sp.csr_matrix(data["A"], dtype=float)[: -H.shape[0]]  # the last n rows are the bounds
    (low, lb), (high, ub) = (np.split(vector(data[side]), [rows.shape[0]]) for side in "lu")
    equal = high - low < 1e-10
    A, b = one_sided(rows[~equal], low[~equal], high[~equal])
    return QP(H, vector(data["q"]), A, b, rows[equal].tocsc(), high[equal], lb, ub)


def from_folder(folder: str | Path) -> Loaders:
    files = sorted(path for path in Path(folder).iterdir() if path.suffix in (".mat", ".npz"))
    return {path.stem: partial(load, path) for path in files}


def positivity(n: int, condition: float, seed: int = 0) -> QP:
    """Heeman and Forsgren's random family: a dense H with this condition number, and x >= 0."""
    rng = np.random.default_rng(seed)
    Q = ortho_group.rvs(n, random_state=rng)
    H = (Q * np.sqrt(condition) ** np.r_[1, rng.uniform(-1, 1, n - 2), -1]) @ Q.T
    return complete((H + H.T) / 2, rng.uniform(-0.5, 0.5, n), lb=0)


def differences(n: int) -> Any:
    return sp.diags([-1.0, 1.0], [0, 1], (n - 1, n), format="csc")


def banded(n: int) -> QP:
    """Smooth a noisy signal, within a band and with a limit on its rise."""
    D, signal = (
        differences(n),
        np.sin(np.arange(n) / 20) + np.random.default_rng(0).normal(0, 0.3, n),
    )
    H = sp.csc_matrix(sp.eye(n) + 4 * D.T @ D)
    return complete(H, -signal, A=D, b=np.full(n - 1, 0.08), lb=-0.8, ub=0.8)


def heating(k: int) -> QP:
    """Bring a k by k plate near to a target temperature with bounded sources."""
    n, line = k * k, sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (k, k))
    wave = np.sin(2 * np.pi * np.arange(1, k + 1) / (k + 1))
    H = sp.diags(np.repeat([1.0, 1e-4], n), format="csc")
    Aeq = sp.hstack([sp.kronsum(line, line), -sp.eye(n) / (k + 1) ** 2], format="csc")
    f, reach = np.r_[-np.outer(wave, wave).ravel(), np.zeros(n)], np.repeat([0.4, 35.0], n)
    return complete(H, f, Aeq=Aeq, beq=np.zeros(n), lb=-reach, ub=reach)


def portfolio(n: int, factors: int) -> QP:
    """Long-only weights under a factor model, whose exposures are the last variables."""
    rng = np.random.default_rng(0)
    loadings = sp.random(factors, n, 0.5, random_state=rng, data_rvs=rng.standard_normal)
    H = sp.diags(np.r_[rng.uniform(0.1, 1, n), np.ones(factors)], format="csc")
    Aeq = sp.bmat([[loadings, -sp.eye(factors)], [np.ones((1, n)), None]], format="csc")
    f, lb = (
        np.r_[rng.normal(0, 0.01, n), np.zeros(factors)],
        np.r_[np.zeros(n), [-np.inf] * factors],
    )
    return complete(H, f, Aeq=Aeq, beq=np.r_[np.zeros(factors), 1], lb=lb)


def transport(k: int) -> QP:
    """An LP: ship from k sources to k sinks. One of the equalities is redundant."""
    rng = np.random.default_rng(0)
    plan, ones, eye = rng.random(k * k), np.ones((1, k)), sp.eye(k)
    Aeq = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)], format="csc")
    return complete(sp.csc_matrix((k * k, k * k)), rng.random(k * k), Aeq=Aeq, beq=Aeq @ plan, lb=0)


def control(horizon: int) -> QP:
    """A small dense QP: steer a cart to rest, with limits on its force and its speed."""
    speed = np.tril(np.ones((horizon, horizon))) * 0.1
    place = speed @ speed
    H, f = place.T @ place + 0.05 * np.eye(horizon), place.T @ np.ones(horizon)
    return complete(H, f, A=np.r_[speed, -speed], b=np.full(2 * horizon, 0.5), lb=-1, ub=1)


def support_vectors(n: int) -> QP:
    """The dual of a support vector machine with a Gaussian kernel: bounds, and one row."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(n, 8))
    labels, squares = np.sign(points[:, 0] + 0.5 * rng.normal(size=n)), (points**2).sum(1)
    kernel = np.exp(0.1 * (2 * points @ points.T - (squares + squares[:, None])))
    H = kernel * np.outer(labels, labels)
    return complete(H, -np.ones(n), Aeq=labels[None], beq=np.zeros(1), lb=0, ub=1)


def as_sparse(qp: QP) -> QP:
    """A dense program as modelling tools pass it."""
    return qp._replace(**{name: sp.csc_matrix(getattr(qp, name)) for name in ("H", "A", "Aeq")})


def generated() -> Loaders:
    families = {
        "control": (control, (10, 30, 100)),
        "dense": (lambda n: positivity(n, n), (200, 500, 1000)),
        "banded": (banded, (100, 10_000, 100_000)),
        "heating": (heating, (10, 40, 120)),
        "portfolio": (lambda n: portfolio(n, round(n**0.5)), (100, 2000, 10_000)),
        "transport": (transport, (10, 50, 200)),
        "svm": (support_vectors, (200, 1000)),
        "control-as-sparse": (lambda n: as_sparse(control(n)), (30, 300)),
    }
    return {
        f"{name}-{size}": partial(make, size)
        for name, (make, sizes) in families.items()
        for size in sizes
    }
