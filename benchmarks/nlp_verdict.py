"""A solver's answer, judged from the point alone, with multipliers that are fitted here."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from nlp_generated import NLP
from scipy.optimize import LinearConstraint, lsq_linear
from scipy.sparse.linalg import splu


def sides(nlp: NLP) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.concatenate([np.zeros(0), *(c.lb for c in nlp.constraints)]),
        np.concatenate([np.zeros(0), *(c.ub for c in nlp.constraints)]),
    )


def activity(nlp: NLP, x: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [
            np.zeros(0),
            *(c.A @ x if isinstance(c, LinearConstraint) else c.fun(x) for c in nlp.constraints),
        ]
    )


def jacobian(nlp: NLP, x: np.ndarray) -> Any:
    blocks = [c.A if isinstance(c, LinearConstraint) else c.jac(x) for c in nlp.constraints]
    if any(sp.issparse(b) for b in blocks):
        return sp.vstack(blocks, format="csr")
    return np.vstack([np.zeros((0, x.size)), *blocks])


def stationarity(B: Any, g: np.ndarray, cost: np.ndarray, signed: np.ndarray) -> float:
    """Fit y, with y[signed] >= 0, to make the residual g + B y and the gap cost'y both small."""

    def error(y: np.ndarray) -> float:
        y = np.where(signed, np.maximum(y, 0), y)
        return float(max(np.abs(g + B @ y).max(), cost @ y))

    norms = np.sqrt(B.multiply(B).sum(0) + cost**2) + 1e-100
    B, cost = sp.csc_array(B / norms), cost / norms
    n, k = B.shape
    best = error(np.zeros(k))
    if k == 0 or best == 0:
        return best
    if n + k <= 2000:
        fit = lsq_linear(
            np.vstack([B.toarray(), np.diag(cost)]),
            np.r_[-g, np.zeros(k)],
            (np.where(signed, 0, -np.inf), np.inf),
            "bvls",
            tol=1e-14,
        )
        return min(best, error(fit.x))
    # The same fit for a large B, by an interior-point iteration with z dual to y[signed].
    y, z, small = signed.astype(float), np.ones(signed.sum()), 1e-6
    for _ in range(60 if z.size else 1):
        s, stiffness, push = y[signed], cost**2 + 1e-22, np.zeros(k)
        mu = 0.1 * (s @ z) / max(1, z.size)
        stiffness[signed] += z / s
        push[signed] = mu / s + z
        K = sp.block_array(
            [[-small * sp.eye_array(n), B], [B.T, sp.diags_array(stiffness / small)]], format="csc"
        )
        dy = splu(K, diag_pivot_thresh=1e-3).solve(np.r_[-g, push / small])[n:] - y
        dz = (mu - z * dy[signed]) / s - z
        step = 0.99 / np.max(-np.r_[dy[signed] / s, dz / z], initial=0.99)
        y, z = y + step * dy, z + step * dz
        best = min(best, error(y))
        if best < 2e-6:
            break
    return best


def examine(nlp: NLP, x: np.ndarray) -> dict[str, float]:
    """The objective, the relative violation and, if x is feasible, the relative stationarity."""
    f, g = float(nlp.fun(x)), nlp.jac(x)
    J = sp.vstack([sp.csr_array(jacobian(nlp, x)), sp.eye_array(x.size)], format="csr")
    c, (low, high) = np.r_[activity(nlp, x), x], sides(nlp)
    low, high = np.r_[low, nlp.bounds.lb], np.r_[high, nlp.bounds.ub]
    # A row's scale is the size of its terms, capped so that a runaway x does not look feasible.
    scale = np.maximum(np.abs(c), np.clip(np.nan_to_num(abs(J) @ np.abs(x)), 1, 1e3))
    violation = float(np.max(np.maximum(np.maximum(low - c, c - high), 0) / scale))
    result = {"objective": f, "violation": violation, "stationarity": np.nan}
    equal = low == high
    below, above = (~equal & (slack <= 1e-2 * scale) for slack in (c - low, high - c))
    B = sp.vstack([J[equal], -J[below], J[above]]).T.tocsc()
    slack = np.r_[np.zeros(equal.sum()), (c - low)[below], (high - c)[above]].clip(0)
    if violation <= 1e-6 and np.isfinite(np.r_[f, g, B.data]).all():
        size = max(1, np.abs(g).max())
        result["stationarity"] = stationarity(
            B, g / size, slack * size / max(1, abs(f)), np.arange(slack.size) >= equal.sum()
        )
    return result


def verdict(nlp: NLP, x: np.ndarray, claimed: bool, derivatives: str) -> str:
    try:
        found = examine(nlp, x)
    except (ArithmeticError, ValueError):  # the problem is not defined at x
        found = {"stationarity": np.nan}
    if found["stationarity"] <= (1e-3 if derivatives == "none" else 1e-5):
        return "solved"
    return "wrong" if claimed else "failed"
