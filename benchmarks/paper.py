"""Repeat the experiments of Heeman and Forsgren (arXiv:2507.01866), and draw their two figures.

    python benchmarks/paper.py [FOLDER] [--quick]

FOLDER holds the Maros-Meszaros problems as .mat files. Without it, Figure 1 is left out.
Set OMP_NUM_THREADS=1 for steady times.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import report
from matplotlib.figure import Figure
from paper_method import SOLVERS, first_point, measure, point_below, workspace
from qp_problems import QP, from_folder, positivity
from report import Run

RUNS = 3
FINAL_PHASE = 1.0  # the mean complementarity below which it begins
CONDITIONS = {"n/100": 0.01, "n/10": 0.1, "n": 1, "100 n": 100}  # t, and t / n
COSTS = ("seconds", "factorizations")
SIZES, QUICK_SIZES = (100, 400, 700, 1000, 1300, 1600), (100, 400, 700, 1000)
LIMIT, QUICK_LIMIT = 3.0, 0.3  # seconds for one solve
COSTLY = 10  # solves in the time of a factorization
STEADY = 0.1  # seconds: a longer solve is timed only once


def final_phase(qp: QP, limit: float) -> list[Run]:
    """Each solver's run from Mehrotra's point, or none if the problem has no final phase."""
    work = workspace(qp)
    if not work.limits.pairs:
        return []
    w = point_below(FINAL_PHASE, work, first_point(qp, work), limit)
    if w is None:
        return []
    runs = [measure(work, w, solver, limit) for solver in SOLVERS]
    for run in runs:
        if run["verdict"] == "solved" and run["seconds"] < STEADY:
            again = [measure(work, w, run["solver"], limit) for _ in range(RUNS - 1)]
            run["seconds"] = float(np.mean([each["seconds"] for each in (run, *again)]))
    return runs


def figure_1(folder: Path, limit: float, out: Path) -> list[Run]:
    problems, runs = from_folder(folder), []
    for name, load in report.progress(list(problems.items()), "Figure 1"):
        own = final_phase(load(), limit)
        if any(run["verdict"] == "solved" for run in own):
            runs += [{"problem": name, **run} for run in own]
    count = len(runs) // len(SOLVERS)
    print(f"Figure 1: {count} of {len(problems)} problems have a final phase that a solver ends.\n")
    if runs:
        print(report.summary(runs, "Mehrotra", COSTS), end="\n\n")
        print(against_each_other(runs), end="\n\n")
        costly = [run for run in runs if run["solves_per_factorization"] >= COSTLY]
        print(f"Where a factorization costs {COSTLY} solves or more, by operation counts:\n")
        print(against_each_other(costly), end="\n\n")
        report.save_runs(runs, out / "paper-1.csv")
        report.save_profile(runs, out / "paper-1.png", COSTS, f"Final phase of {count} problems")
    return runs


def against_each_other(runs: list[Run]) -> str:
    rows = []
    pairs = ("extrapolation", "Newton"), ("extrapolation", "Mehrotra"), ("default", "Mehrotra")
    for solver, peer in pairs:
        mine, theirs = (report.solved_costs(runs, name, "seconds") for name in (solver, peer))
        both = mine.keys() & theirs.keys()
        wins = sum(mine[name] < theirs[name] for name in both)
        ratios = (report.ratio(runs, solver, peer, cost) for cost in COSTS)
        rows.append([f"{solver} / {peer}", len(both), wins, *ratios])
    return report.table(["", "both solve", "first is faster", *COSTS], rows)


def figure_2(sizes: list[int], limit: float, out: Path) -> list[Run]:
    runs = []
    for t, n, seed in report.progress(list(product(CONDITIONS, sizes, range(RUNS))), "Figure 2"):
        qp = positivity(n, CONDITIONS[t] * n, seed)
        work = workspace(qp)
        w, labels = first_point(qp, work), {"problem": f"{t} {n} {seed}", "t": t, "n": n}
        runs += [labels | measure(work, w, solver, limit) for solver in SOLVERS]
    solved = [run for run in runs if run["verdict"] == "solved"]
    print(f"Figure 2: {len(solved)} of {len(runs)} runs end at a solution.")
    print(f"Means at n = {max(sizes)}, in milliseconds (factorizations):\n")
    rows = [[t, *(means(solved, t, max(sizes), name) for name in SOLVERS)] for t in CONDITIONS]
    print(report.table(["t", *SOLVERS], rows), end="\n\n")
    report.save_runs(runs, out / "paper-2.csv")
    draw_times(solved, sizes).savefig(out / "paper-2.png", dpi=100)
    return runs


def costs(runs: list[Run], t: str, n: int, solver: str, cost: str) -> np.ndarray:
    own = [run[cost] for run in runs if (run["t"], run["n"], run["solver"]) == (t, n, solver)]
    return np.array(own or [np.nan])


def means(runs: list[Run], t: str, n: int, solver: str) -> str:
    seconds, factorizations = (costs(runs, t, n, solver, cost).mean() for cost in COSTS)
    return f"{1e3 * seconds:.0f} ({factorizations:.1f})"


def draw_times(runs: list[Run], sizes: list[int]) -> Figure:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for axes, t in zip(figure.subplots(1, len(CONDITIONS), sharey=True), CONDITIONS, strict=True):
        for solver in SOLVERS:
            times = [costs(runs, t, n, solver, "seconds") for n in sizes]
            mean, deviation = [v.mean() for v in times], [v.std() for v in times]
            axes.errorbar(sizes, mean, deviation, marker=".", capsize=3, label=solver)
        axes.set(title=f"t = {t}", xlabel="n")
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="seconds")
    figure.axes[0].legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--quick", action="store_true", help="smaller sizes and a shorter limit")
    parser.add_argument("--limit", type=float, help="seconds for one solve; the paper has 60")
    parser.add_argument("--sizes", type=int, nargs="*", help="of Figure 2; none leaves it out")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="a folder")
    arguments = parser.parse_args()
    folder, out, sizes = arguments.folder, arguments.out, arguments.sizes
    limit = arguments.limit or (QUICK_LIMIT if arguments.quick else LIMIT)
    if sizes is None:
        sizes = QUICK_SIZES if arguments.quick else SIZES
    if any(n * min(CONDITIONS.values()) < 1 for n in sizes):
        parser.error("a size is at least 100, since n / 100 is a condition number")
    if folder and not (folder.is_dir() and from_folder(folder)):
        parser.error(f"{folder} holds no .mat or .npz files")
    if folder:
        figure_1(folder, limit, out)
    if sizes:
        figure_2(sorted(sizes), limit, out)
    print(f"The runs and the figures are in {out}")


if __name__ == "__main__":
    main()
