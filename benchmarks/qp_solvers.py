"""The QP solvers that are compared, and the verdict on their answers."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from qp_problems import QP
from report import Run

from extrapipm import quadprog

ASKED, ACCEPTED = 1e-8, 1e-6


class Answer(NamedTuple):
    """At a solution, H x + f + A'z + Aeq'y + box = 0 with z >= 0."""

    claim: str  # "solved", "infeasible" (primal or dual) or "failed"
    factorizations: int
    x: Any
    z: Any
    y: Any
    box: Any


def ours(qp: QP, **options: Any) -> Answer:
    result = quadprog(*qp, options={"tol": ASKED, **options})
    claim = {0: "solved", 2: "infeasible", 3: "infeasible"}.get(result.status, "failed")
    m = result.lagrange
    return Answer(claim, result.nfactor, result.x, m.ineqlin, m.eqlin, m.upper - m.lower)


def claim_of(status: Any) -> str:
    word = str(status).lower()
    return "infeasible" if "infeasible" in word else "solved" if "solved" in word else "failed"


def piqp(qp: QP) -> Answer:
    import piqp

    solver = piqp.SparseSolver() if sp.issparse(qp.H) else piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = ASKED
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = ASKED
    solver.setup(qp.H, qp.f, qp.Aeq, qp.beq, qp.A, None, qp.b, qp.lb, qp.ub)
    claim, r = claim_of(solver.solve().name), solver.result
    return Answer(claim, r.info.iter + 1, r.x.copy(), r.z_u - r.z_l, r.y.copy(), r.z_bu - r.z_bl)


def clarabel(qp: QP) -> Answer:
    """Its time includes writing the bounds as rows, which its users must do too."""
    import clarabel

    eye, up, down = sp.eye(qp.f.size, format="csr"), np.isfinite(qp.ub), np.isfinite(qp.lb)
    rows = sp.vstack([sp.csr_matrix(qp.Aeq), sp.csr_matrix(qp.A), eye[up], -eye[down]], "csc")
    sides = np.r_[qp.beq, qp.b, qp.ub[up], -qp.lb[down]]
    cones = [clarabel.ZeroConeT(qp.beq.size), clarabel.NonnegativeConeT(sides.size - qp.beq.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ASKED
    H = sp.triu(sp.csc_matrix(qp.H), format="csc")
    r = clarabel.DefaultSolver(H, qp.f, rows, sides, cones, settings).solve()
    y, z, above, below = np.split(np.array(r.z), np.cumsum([qp.beq.size, qp.b.size, up.sum()]))
    box = np.zeros(qp.f.size)
    box[up] += above
    box[down] -= below
    return Answer(claim_of(r.status), r.iterations + 1, np.array(r.x), z, y, box)


PEERS = {"piqp": piqp, "clarabel": clarabel}
SOLVERS: dict[str, Callable[[QP], Answer]] = {
    "extrapipm": ours,
    "order8": partial(ours, order=8),
    "mehrotra": partial(ours, strategy="mehrotra"),
    "monotone": partial(ours, strategy="monotone"),
    **PEERS,
}


def installed_peers() -> list[str]:
    return [name for name in PEERS if importlib.util.find_spec(name)]


def error(qp: QP, answer: Answer) -> float:
    """The largest of the primal residual, the dual residual and the gap, each relative."""

    def size(*vectors: np.ndarray) -> float:
        return float(np.abs(np.concatenate(vectors)).max(initial=0))

    _, _, x, z, y, box = answer
    Hx, Ax, Ex, pull = qp.H @ x, qp.A @ x, qp.Aeq @ x, qp.A.T @ z + qp.Aeq.T @ y + box
    primal = size(np.r_[Ax - qp.b, qp.lb - x, x - qp.ub].clip(0), Ex - qp.beq)
    terms, unpaid = [x @ Hx, qp.f @ x, qp.beq @ y], [z.clip(max=0)]
    for limit, multiplier in ((qp.b, z), (qp.ub, box.clip(0)), (qp.lb, box.clip(max=0))):
        finite = np.isfinite(limit)
        terms.append(limit[finite] @ multiplier[finite])
        unpaid.append(multiplier[~finite])
    errors = np.array([primal, size(Hx + qp.f + pull, *unpaid), abs(sum(terms))])
    return float(
        np.max(errors / (1 + np.array([size(Ax, Ex, x), size(Hx, qp.f, pull), size(terms)])))
    )


def measure(solver: str, qp: QP) -> Run:
    """Set up and solve, and take the best time of a few repeats where that is quick."""
    if solver == "piqp" and not sp.issparse(qp.H):
        qp = QP(*map(np.asfortranarray, qp))  # the layout that it takes without a copy
    times: list[float] = []
    while sum(times) < 0.1 and len(times) < 20:
        start = time.perf_counter()
        answer = SOLVERS[solver](qp)
        times.append(time.perf_counter() - start)
    is_wrong = answer.claim == "solved" and not error(qp, answer) <= ACCEPTED
    verdict = "inaccurate" if is_wrong else answer.claim
    return {"verdict": verdict, "seconds": min(times), "factorizations": answer.factorizations}
