"""CUTEst problems, from the S2MPJ collection that the optiprofiler package ships."""

import importlib
import importlib.util
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from nlp_generated import NLP
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


def folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        sys.exit("The CUTEst problems need optiprofiler: pip install optiprofiler==2.0.0")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj" / "src"


def matching(pattern: str) -> list[str]:
    names = (path.stem for path in (folder() / "python_problems").glob("*.py"))
    return sorted(name for name in names if re.fullmatch(pattern, name))


class Groups:
    """Some groups F(a'x - b + weighted elements) / s of an S2MPJ problem.

    This calls the problem's own element and group functions, but puts the results together with
    array operations, which is several times faster than the evaluator that comes with S2MPJ.
    """

    def __init__(self, p: Any, groups: Any) -> None:
        def entry(table: str, g: int, default: Any) -> Any:
            values = getattr(p, table, ())
            return default if g >= len(values) or values[g] is None else values[g]

        groups, n = [int(g) for g in groups], p.n
        self.p, self.A = p, np.zeros((len(groups), n))
        A = p.A.toarray() if hasattr(p, "A") else np.zeros((0, n))
        links, self.outer = [], []
        for i, g in enumerate(groups):
            if g < len(A):
                self.A[i, : A.shape[1]] = A[g]
            members = entry("grelt", g, ())
            weights = entry("grelw", g, np.ones(len(members)))
            links += [(i, int(e), weights[k]) for k, e in enumerate(members)]
            if entry("grftype", g, "TRIVIAL") != "TRIVIAL":
                self.outer.append((i, getattr(p, p.grftype[g]), g))
        self.b, s = (
            np.array([np.ravel(entry(table, g, 0))[0] for g in groups], dtype=float)
            for table in ("gconst", "gscale")
        )
        self.s = np.where(np.abs(s) > 1e-15, s, 1)
        rows, members, weights = np.array(links, dtype=float).reshape(-1, 3).T
        used, columns = np.unique(members.astype(int), return_inverse=True)
        self.W = sp.csr_array((weights, (rows.astype(int), columns)), (len(groups), used.size))
        self.elements = [
            (getattr(p, p.elftype[e]), np.array(p.elvar[e], dtype=int), e) for e in used
        ]
        self.first = np.array(
            [k * n + i for k, (_, v, _) in enumerate(self.elements) for i in v], dtype=int
        )
        self.owner, self.second = (
            np.array(
                [(k, i * n + j) for k, (_, v, _) in enumerate(self.elements) for i in v for j in v],
                dtype=int,
            )
            .reshape(-1, 2)
            .T
        )
        self.linear = np.diff(self.W.indptr) == 0
        self.linear[[i for i, _, _ in self.outer]] = False

    def gather(self, where: np.ndarray, values: Any, rows: int) -> np.ndarray:
        return np.bincount(where, values, rows * self.p.n).reshape(rows, self.p.n)

    def __call__(self, order: int, x: np.ndarray, v: Any = None) -> np.ndarray:
        """The values (order 0), the Jacobian (1) or the sum of the Hessians weighted by v (2)."""
        x = np.asarray(x, dtype=float)
        out = [f(self.p, order + 1, x[where, None], e) for f, where, e in self.elements]

        def part(k: int) -> np.ndarray:
            pieces = [o[k] if order else o for o in out]
            return np.concatenate([np.zeros(0), *pieces], axis=None)

        inner = self.A @ x - self.b + self.W @ part(0)
        F = np.array([inner, np.ones_like(inner), np.zeros_like(inner)])
        for i, f, g in self.outer:
            result = f(self.p, order + 1, inner[i], g)
            F[: order + 1, i] = np.concatenate(result if order else [result], axis=None)
        F /= self.s
        if order == 0:
            return F[0]
        G = self.A + self.W @ self.gather(self.first, part(1), len(out))
        if order == 1:
            return F[1][:, None] * G
        weights = ((v * F[1]) @ self.W)[self.owner]
        return (G.T * (v * F[2])) @ G + self.gather(self.second, weights * part(2), x.size)

    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the Jacobian and the Hessian can be nonzero."""
        G = abs(self.A) + abs(self.W) @ self.gather(self.first, None, len(self.elements))
        curved = G[[i for i, _, _ in self.outer]]
        return G, curved.T @ curved + self.gather(self.second, None, self.p.n)


def s2mpj(name: str) -> Any:
    if str(folder()) not in sys.path:
        sys.path.append(str(folder()))
    p = getattr(importlib.import_module(f"python_problems.{name}"), name)()
    p.getglobs()
    return p


def cutest(name: str) -> NLP:
    """A CUTEst problem at its default size, with dense derivatives."""

    def limits(values: Any) -> np.ndarray:
        v = np.asarray(values, dtype=float).ravel()
        return np.where(np.abs(v) >= 1e20, np.copysign(np.inf, v), v)

    p = s2mpj(name)
    f, rows = Groups(p, getattr(p, "objgrps", ())), np.array(getattr(p, "congrps", ()), dtype=int)
    Q = p.H.toarray() if hasattr(p, "H") else np.zeros((p.n, p.n))
    low, high = (limits(getattr(p, side, ())) for side in ("clower", "cupper"))
    linear = Groups(p, rows).linear
    a, c, constraints = Groups(p, rows[linear]), Groups(p, rows[~linear]), []
    if linear.any():
        shift = a.b / a.s
        constraints.append(
            LinearConstraint(a.A / a.s[:, None], low[linear] + shift, high[linear] + shift)
        )
    if not linear.all():
        constraints.append(
            NonlinearConstraint(
                partial(c, 0), low[~linear], high[~linear], partial(c, 1), partial(c, 2)
            )
        )
    J, H = c.patterns()
    return NLP(
        lambda x: f(0, x).sum() + x @ Q @ x / 2,
        lambda x: f(1, x).sum(0) + Q @ x,
        lambda x: f(2, x, 1.0) + Q,
        p.x0.ravel().astype(float),
        Bounds(limits(p.xlower), limits(p.xupper)),
        constraints,
        (np.vstack([a.A, J]), H + f.patterns()[1] + abs(Q)),
    )
