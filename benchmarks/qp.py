"""Compare quadprog with the installed peers, on generated QPs or on a folder of test problems.

    python benchmarks/qp.py [FOLDER]

Every solver is asked for 1e-8. An answer counts as solved if its relative residuals and gap,
recomputed here, are at most 1e-6. Set OMP_NUM_THREADS=1 to compare one core with one core.
"""

import argparse
import importlib
import sys
from pathlib import Path

import report
import scipy.sparse as sp
from qp_problems import QP, from_folder, generated
from qp_solvers import PEERS, SOLVERS, installed_peers, measure

QUICK_ENTRIES = 30_000


def entries(qp: QP) -> int:
    return qp.f.size + sum(M.nnz if sp.issparse(M) else M.size for M in (qp.H, qp.A, qp.Aeq))


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="of .mat or .npz files")
    parser.add_argument("--solvers", help=f"some of {','.join(SOLVERS)}")
    parser.add_argument("--quick", action="store_true", help="leave out the large problems")
    parser.add_argument(
        "--check",
        action="store_true",
        help="run extrapipm alone, and fail unless it solves each problem or proves it infeasible",
    )
    parser.add_argument("--limit", type=float, default=120, help="seconds for one solve")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="a folder")
    arguments = parser.parse_args()
    default = ["extrapipm"] + ([] if arguments.check else installed_peers())
    arguments.solvers = arguments.solvers.split(",") if arguments.solvers else default
    if unknown := set(arguments.solvers) - set(SOLVERS):
        parser.error(f"unknown solver {min(unknown)}")
    if arguments.folder and not (arguments.folder.is_dir() and from_folder(arguments.folder)):
        parser.error(f"{arguments.folder} holds no .mat or .npz files")
    return arguments


def cell(run: report.Run) -> str:
    return f"{1e3 * run['seconds']:.2f}" if run["verdict"] == "solved" else run["verdict"]


def check(runs: list[report.Run]) -> None:
    """A folder holds either problems with a solution or problems without, so all must agree."""
    verdicts = [run["verdict"] for run in runs]
    expected = max(("solved", "infeasible"), key=verdicts.count)
    if faults := [f"{r['problem']} ({r['verdict']})" for r in runs if r["verdict"] != expected]:
        sys.exit(f"not {expected}: {', '.join(faults)}")


def main() -> None:
    arguments = read_arguments()
    solvers, folder = arguments.solvers, arguments.folder
    peers = [name for name in solvers if name in PEERS]
    for name in peers:
        importlib.import_module(name)  # so that no solve is charged for it
    runs, rows = [], []
    for name, load in report.progress(
        list((from_folder(folder) if folder else generated()).items())
    ):
        qp = load()
        if arguments.quick and entries(qp) > QUICK_ENTRIES:
            continue
        for solver in solvers:
            run = report.isolated(measure, solver, qp, limit=arguments.limit)
            runs.append({"problem": name, "solver": solver, **run})
        rows.append([name, qp.f.size, qp.b.size + qp.beq.size, *map(cell, runs[-len(solvers) :])])
    summary = report.summary(runs, (peers or solvers)[0], ("seconds", "factorizations"))
    if arguments.check:
        print(summary)
        check(runs)
        return
    print(report.table(["problem", "variables", "rows", *(f"{s}, ms" for s in solvers)], rows))
    print(f"\n{summary}")
    title = folder.resolve().name if folder else "generated"
    stem = arguments.out / f"qp-{title}"
    report.save_runs(runs, f"{stem}.csv")
    report.save_profile(runs, f"{stem}.png", ("seconds", "factorizations"), title)
    print(f"\nThe runs and the performance profile are in {stem}.csv and {stem}.png")


if __name__ == "__main__":
    main()
