"""Compare extrapipm with Ipopt on AC optimal power flow.

    python benchmarks/power_flow.py                      # generated grids of 100 to 3,000 buses
    python benchmarks/power_flow.py 10000 case118.m      # a number of buses, or a MATPOWER file
    python benchmarks/power_flow.py pglib-opf/           # each .m file of a folder
    python benchmarks/power_flow.py --stability 500      # five orderings, and five last-bit changes

The solvers, the verdicts and the costs are those of nlp.py. With --stability, the exit status is 1
if a run of the first solver fails, or if its most iterations exceed its fewest by over a quarter.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import report
from nlp import chosen_solvers, measure
from nlp_solvers import with_patterns
from power_cases import CaseError, Grid, read_case
from power_model import generated_grid, nudged, power_flow, shuffled

TRIALS = 5
MOST_SPREAD = 1.25
FEWEST_BUSES = 5


def load(names: list[str]) -> dict[str, Grid]:
    grids = {}
    for name in names:
        if name.isdecimal():
            if int(name) < FEWEST_BUSES:
                raise CaseError(f"{name}: a generated grid has at least {FEWEST_BUSES} buses")
            grids[f"{name} buses"] = generated_grid(int(name))
            continue
        files = sorted(Path(name).glob("*.m")) if Path(name).is_dir() else [Path(name)]
        if not files:
            raise CaseError(f"{name}: the folder has no .m file")
        for file in files:
            grids[str(file) if file.stem in grids else file.stem] = read_case(file)
    return grids


def compare(grids: dict[str, Grid], solvers: list[str], limit: float, out: str) -> None:
    runs, rows = [], []
    for name, grid in report.progress(list(grids.items()), "grids"):
        nlp = with_patterns(power_flow(grid))
        found = [report.isolated(measure, s, nlp, "exact", limit=limit) for s in solvers]
        runs += [{"problem": name, "solver": s, **r} for s, r in zip(solvers, found, strict=True)]
        rows.append([name, nlp.x0.size, *map(iterations, found)])
    print(report.table(["iterations on", "variables", *solvers], rows), end="\n\n")
    print(report.summary(runs, solvers[-1], ("seconds", "overhead", "iterations")))
    report.save_runs(runs, f"{out}.csv")
    report.save_profile(runs, f"{out}.png", ("seconds", "iterations"))
    print(f"Each run is in {out}.csv, and the performance profile in {out}.png")


def iterations(run: report.Run) -> int | str:
    return run["iterations"] if run["verdict"] == "solved" else run["verdict"]


def stability(grids: dict[str, Grid], solvers: list[str], limit: float) -> bool:
    rows, stable = [], True
    for name, grid in report.progress(list(grids.items()), "grids"):
        rng = np.random.default_rng(0)
        changes = {
            "order": [with_patterns(shuffled(power_flow(grid), rng)) for _ in range(TRIALS)],
            "last bits": [with_patterns(power_flow(nudged(grid, rng))) for _ in range(TRIALS)],
        }
        for solver in solvers:
            for change, problems in changes.items():
                runs = [report.isolated(measure, solver, p, "exact", limit=limit) for p in problems]
                counts = [iterations(run) for run in runs]
                solved = all(run["verdict"] == "solved" for run in runs)
                spread = max(counts) / max(1, min(counts)) if solved else np.inf
                stable &= solver != solvers[0] or spread <= MOST_SPREAD
                rows.append([name, solver, change, " ".join(map(str, counts)), spread])
    print(report.table(["grid", "solver", "change", "iterations", "most / fewest"], rows))
    return stable


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("grids", nargs="*", default=["100", "300", "1000", "3000"], metavar="GRID")
    add("--solvers", help="as in nlp.py; ratios refer to the last")
    add("--stability", action="store_true", help="print the spread of the iterations instead")
    add("--limit", type=float, default=120, help="seconds for one solve")
    add("--out", default="build/power_flow", help="where to write OUT.csv and OUT.png")
    args = parser.parse_args()
    solvers = chosen_solvers(parser, args.solvers, ("extrapipm", "newton", "ipopt"))
    try:
        grids = load(args.grids)
    except (CaseError, OSError) as error:
        sys.exit(str(error))
    warnings.simplefilter("ignore")  # trial points may overflow
    if args.stability:
        sys.exit(not stability(grids, solvers, args.limit))
    compare(grids, solvers, args.limit, args.out)


if __name__ == "__main__":
    main()
