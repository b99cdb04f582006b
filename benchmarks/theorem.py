"""Watch Theorem 1 of Heeman and Forsgren (arXiv:2507.01866) hold, and see where it ends.

    python benchmarks/theorem.py

It counts steps and digits, and times nothing.
"""

import argparse
from decimal import Decimal, localcontext
from itertools import product
from math import comb, inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from paper_method import first_point, point_below, workspace
from qp_problems import positivity
from report import table
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize
from theorem_exact import Problem, centred, digits, exact, outer_iterates, series, size

from extrapipm import extrapipm, quadprog
from extrapipm.path.arc_table import arc_table

ORDERS, KAPPAS = (1, 2, 3, 4), (1.5, 2, 2.5, 3, 4, 5, 6)
DIGITS = 100  # a run ends once it has this many
PRECISION = int(max(KAPPAS)) * DIGITS + 50
FIRST_MU = Decimal("0.1")
CONDITIONS, TERMS = (1e0, 1e4, 1e8, 1e12, 1e16), (1, 2, 4, 8, 16)
SEEDS, VARIABLES, LATE_MU = 15, 20, 1e-4  # of the study of the terms' accuracy

# Rosen and Suzuki's problem, number 43 of Hock and Schittkowski, with its solution.
NLP = Problem(
    H=np.diag([2.0, 2, 4, 2]),
    f=np.array([-5.0, -5, -21, 7]),
    A=np.array([[-1.0, 1, -1, 1], [1, 0, 0, 1], [-2, 1, 0, 1]]),
    b=np.array([8.0, 10, 5]),
    D=np.array([[1.0, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]]),
)
X, Z = np.array([0.0, 1, 2, -1]), np.array([1.0, 0, 2])
# With the constraints' tangents at X, the solution and the multipliers stay the same.
QP = NLP._replace(A=NLP.normals(X), b=NLP.rows(X) - NLP.normals(X) @ X, D=0 * NLP.D)
PROBLEMS = {"QP": QP, "NLP": NLP}


def degenerate(problem: Problem) -> Problem:
    """The inactive constraint moved up to the solution, where its multiplier stays zero."""
    return problem._replace(b=problem.b - problem.rows(X))


def centre(problem: Problem, mu: Decimal) -> tuple[Problem, np.ndarray, np.ndarray]:
    """The problem in decimals, its central point for mu, and its solution."""
    solution, problem = exact(np.r_[X, problem.rows(X), Z]), Problem(*map(exact, problem))
    w = solution + exact(np.r_[0 * X, np.full(2 * Z.size, float(mu) ** 0.5)])
    return problem, centred(problem, w, mu, mu**3)[0], solution


class Course(NamedTuple):
    """The correct digits of each outer iterate, and the inner iterations that it took."""

    digits: np.ndarray
    inner: np.ndarray

    def observed_order(self) -> float:
        before, last = np.diff(self.digits[-3:])
        return last / before


def course(problem: Problem, order: int, kappa: float) -> Course:
    with localcontext(prec=PRECISION):
        problem, start, solution = centre(problem, FIRST_MU)
        records = [(digits(start - solution), 0)]
        iterates = outer_iterates(problem, start, FIRST_MU, order, kappa)
        while records[-1][0] < DIGITS:
            w, inner = next(iterates)
            records.append((digits(w - solution), inner))
    return Course(*map(np.array, zip(*records, strict=True)))


def rates(problem: Problem) -> str:
    def cell(run: Course) -> str:
        return f"{run.observed_order():.2f} ({run.inner[-1]})"

    rows = [[p, *(cell(course(problem, p, kappa)) for kappa in KAPPAS)] for p in ORDERS]
    return table(["p \\ kappa", *map(str, KAPPAS)], rows)


def solve(problem: Problem, **options: Any) -> OptimizeResult:
    """By the solver itself, in double precision."""
    H, f, A, b, D = problem
    options = {"tol": 1e-12, **options}
    if not D.any():
        return quadprog(H, f, -A, b, options=options)
    rows = NonlinearConstraint(
        problem.rows, 0, inf, jac=problem.normals, hess=lambda x, v: np.diag(-2 * v @ D)
    )
    return minimize(
        lambda x: x @ H @ x / 2 + f @ x,
        np.zeros(f.size),
        method=extrapipm,
        jac=lambda x: H @ x + f,
        hess=lambda x: H,
        constraints=rows,
        options=options,
    )


def inner_iterations(problem: Problem, order: int, kappa: float) -> list[int]:
    """For each mu of the solver's run, the steps after the first. Empty if the run fails."""
    result = solve(problem, strategy="monotone", order=order, kappa=kappa)
    inner = result.extrapolation.inner
    return inner[np.append(inner[1:] == 0, True)].tolist() if result.success else []


def solver_rates() -> str:
    rows = []
    for order, kappa in (1, 1.5), (1, 3), (2, 2), (2, 5), (4, 2), (4, 3), (4, 5):
        counts = (inner_iterations(problem, order, kappa) for problem in PROBLEMS.values())
        rows.append([order, str(kappa), *(" ".join(map(str, c)) or "fails" for c in counts)])
    return table(["p", "kappa", *PROBLEMS], rows)


def term_errors(condition: float, seed: int) -> np.ndarray:
    """The relative errors of the solver's terms at a late iterate, with no refinement."""
    qp = positivity(VARIABLES, condition, seed)
    work, identity = workspace(qp), np.eye(VARIABLES)
    w = point_below(LATE_MU, work, first_point(qp, work), inf)
    work.system.refinements = 0
    work.system.factor(w)
    work.series.start(w, work.point.residual, 0.0)
    work.series.extend(max(TERMS) - 1)
    with localcontext(prec=80):
        problem = Problem(*map(exact, (qp.H, qp.f, identity, 0 * qp.f, 0 * identity)))
        true = series(problem, exact(w), Decimal(0), max(TERMS))
        errors = [size(exact(work.series[q]) - true[q]) / size(true[q]) for q in TERMS]
    return np.array(errors, dtype=float)


def accuracy() -> np.ndarray:
    """The errors by condition number, seed and term."""
    return np.array([[term_errors(t, seed) for seed in range(SEEDS)] for t in CONDITIONS])


def accuracy_table(errors: np.ndarray) -> str:
    columns = np.c_[CONDITIONS, np.median(errors, axis=1), errors.max(axis=(1, 2))]
    rows = [[f"{value:.0e}" for value in row] for row in columns]
    return table(["condition", *(f"term {q}" for q in TERMS), "worst of all"], rows)


def contraction(problem: Problem, order: int, kind: str) -> float:
    """The share of the error that a whole step on an arc leaves, from the centre for mu = 1e-8."""
    arcs = arc_table(order)
    weights = exact(arcs.weights[arcs.kinds.index(kind), 0, : order + 1])
    with localcontext(prec=100):
        problem, w, solution = centre(problem, Decimal("1e-8"))
        end = weights @ np.array(series(problem, w, Decimal(0), order))
        return float(size(end - solution) / size(w - solution))


def contractions() -> str:
    rows = []
    for p in 1, 2, 4, 8:
        strict, taylor = (contraction(each, p, "taylor") for each in (QP, degenerate(QP)))
        puiseux = f"{contraction(degenerate(QP), p, 'puiseux'):.0e}" if p > 1 else ""
        rows.append([p, f"{strict:.0e}", taylor, comb(2 * p, p) / 4**p, puiseux])
    return table(["p", "strict", "degenerate", "C(2p, p) / 4^p", "degenerate, Puiseux"], rows)


def degenerate_runs() -> str:
    solvers = {
        "Newton": {"strategy": "monotone", "order": 1, "kappa": 2},
        "p = 4, kappa = 3": {"strategy": "monotone", "order": 4, "kappa": 3},
        "Mehrotra": {"strategy": "mehrotra"},
        "order=8": {"order": 8},
        "default": {},
    }
    problems = {}
    for name, problem in PROBLEMS.items():
        problems |= {name: problem, f"degenerate {name}": degenerate(problem)}

    def cell(result: OptimizeResult) -> str:
        return f"{result.nit} ({np.abs(result.x - X).max():.0e})" if result.success else "fails"

    rows = [
        [name, *(cell(solve(problem, **options)) for problem in problems.values())]
        for name, options in solvers.items()
    ]
    return table(["", *problems], rows)


def draw(errors: np.ndarray) -> Figure:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    gain, loss = figure.subplots(1, 2)
    for (name, problem), order in product(PROBLEMS.items(), ORDERS):
        run, is_qp = course(problem, order, order + 0.5), name == "QP"
        steps, label = np.cumsum(run.inner + 1) - 1, f"p = {order}" if is_qp else None
        gain.semilogy(steps, run.digits, "o-" if is_qp else "x:", c=f"C{order - 1}", label=label)
    gain.set(xlabel="factorizations", ylabel="correct digits")
    gain.set_title(r"$\kappa$ = p + 0.5, on the QP (dots) and the NLP (crosses)")
    loss.loglog(CONDITIONS, np.median(errors, axis=1), ".-", label=[f"term {q}" for q in TERMS])
    loss.set(xlabel="condition number of H", ylabel="relative error", title="Terms in doubles")
    for axes in gain, loss:
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="a folder")
    out = parser.parse_args().out
    for name, problem in PROBLEMS.items():
        print(f"Algorithm 1 on the {name}: observed order (inner iterations for the last mu)\n")
        print(rates(problem), end="\n\n")
    print(f"The solver in doubles: inner iterations for each mu in turn\n\n{solver_rates()}\n")
    errors = accuracy()
    print(f"The median relative error of each term\n\n{accuracy_table(errors)}\n")
    print(f"The share of the error that one step leaves\n\n{contractions()}\n")
    print(f"The solver's iterations (and its error in x)\n\n{degenerate_runs()}\n")
    out.mkdir(parents=True, exist_ok=True)
    draw(errors).savefig(out / "theorem.png", dpi=100)
    print(f"The figure is {out / 'theorem.png'}")


if __name__ == "__main__":
    main()
