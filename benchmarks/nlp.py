"""Compare extrapipm with SLSQP, trust-constr and Ipopt on nonlinear programs.

    python benchmarks/nlp.py                          # seven generated problems
    python benchmarks/nlp.py --size 30000 --solvers extrapipm,ipopt --limit 300
    python benchmarks/nlp.py --cutest 'HS[0-9]+' --derivatives gradient
    python benchmarks/nlp.py --scaling                # the cost of an iteration as n grows tenfold

CUTEst needs `pip install optiprofiler==2.0.0`, and Ipopt `pip install casadi`. The solver newton is
extrapipm with order=1. Set OMP_NUM_THREADS=1 to compare one core with one core.

Each solver is asked for 1e-8, or 1e-6 without derivatives. Whatever it claims, its point is
"solved" if it is feasible to 1e-6 and stationary to 1e-5 (1e-3 without derivatives), both relative.
Any other point is "wrong" if success was claimed, and "failed" if not. The cost "overhead" is the
time outside the problem's functions, and the counts are of distinct points.
"""

import argparse
import csv
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import nlp_cutest
import nlp_scaling
import numpy as np
import report
from nlp_generated import NLP, PROBLEMS
from nlp_meter import COUNTS, Meter
from nlp_solvers import SOLVERS, ipopt_library, with_patterns
from nlp_verdict import verdict

SHORT = 0.1  # seconds: a solve this quick is repeated, and its best time kept
REPEATS = 3


def measure(solver: str, nlp: NLP, derivatives: str) -> report.Run:
    times: list[tuple[float, float]] = []
    while sum(seconds for seconds, _ in times) < SHORT and len(times) < REPEATS:
        meter = Meter()
        offered = meter.offer(nlp, derivatives)
        start = time.perf_counter()
        x, claimed, iterations = SOLVERS[solver](offered, 1e-6 if derivatives == "none" else 1e-8)
        times.append((time.perf_counter() - start, meter.seconds))
    seconds, inside = min(times)
    return {
        "verdict": verdict(nlp, np.array(x, dtype=float), claimed, derivatives),
        "seconds": seconds,
        "overhead": seconds - inside,
        "iterations": iterations,
        **{kind: len(meter.points[kind]) for kind in COUNTS},
    }


def problems(cutest: str | None, size: int) -> dict[str, Callable[[], NLP]]:
    if cutest is None:
        return {name: partial(make, size) for name, make in PROBLEMS.items()}
    if cutest.endswith(".csv"):
        with open(cutest, newline="") as file:
            names = [row["name"] for row in csv.DictReader(file)]
    else:
        names = nlp_cutest.matching(cutest)
    return {name: partial(nlp_cutest.cutest, name) for name in names}


def chosen_solvers(
    parser: argparse.ArgumentParser, asked: str | None, usual: tuple[str, ...]
) -> list[str]:
    installed = [name for name in SOLVERS if name != "ipopt" or ipopt_library()]
    chosen = asked.split(",") if asked else [name for name in usual if name in installed]
    if missing := set(chosen) - set(installed):
        parser.error(f"--solvers: {min(missing)} is not one of {', '.join(installed)}")
    return chosen


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add(
        "--cutest", metavar="NAMES", help="a regular expression, or a CSV file with a column 'name'"
    )
    add("--size", type=int, help="variables in a generated problem (200, or 3000 for --scaling)")
    add("--solvers", help=f"some of {','.join(SOLVERS)}; ratios refer to the last")
    add("--derivatives", default="exact", choices=("exact", "gradient", "none"))
    add("--every", type=int, default=1, metavar="K", help="take every K-th problem")
    add("--limit", type=float, default=20, help="seconds for one solve")
    add("--out", default="build/nlp", help="where to write OUT.csv and OUT.png")
    add("--scaling", action="store_true", help="run the scaling check instead")
    args = parser.parse_args()
    usual = ("extrapipm", "trust-constr", "slsqp", "ipopt")
    args.solvers = chosen_solvers(parser, args.solvers, usual)
    return args


def main() -> None:
    args = read_arguments()
    warnings.simplefilter("ignore")  # trial points often overflow or leave a function's domain
    if args.scaling:
        sys.exit(not nlp_scaling.check(args.size or 3000))
    chosen = list(problems(args.cutest, args.size or 200).items())[:: args.every]
    if not chosen:
        sys.exit(f"No CUTEst problem matches {args.cutest}")
    runs = []
    for name, load in report.progress(chosen, "problems"):
        nlp = with_patterns(load())
        for solver in args.solvers:
            run = report.isolated(measure, solver, nlp, args.derivatives, limit=args.limit)
            runs.append({"problem": name, "solver": solver, **run})
    costs = ("seconds", "overhead", "iterations", "values", "gradients")
    print(report.summary(runs, args.solvers[-1], costs))
    report.save_runs(runs, f"{args.out}.csv")
    report.save_profile(runs, f"{args.out}.png", ("seconds", "iterations"))
    print(f"Each run is in {args.out}.csv, and the performance profile in {args.out}.png")


if __name__ == "__main__":
    main()
