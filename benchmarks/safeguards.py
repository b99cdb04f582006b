"""Switch each safeguard of the nonlinear loop off in turn, and report what the problems lose.

    python benchmarks/safeguards.py --cutest 'HS[0-9]+'
    python benchmarks/safeguards.py --cutest names.csv --only damping --derivatives gradient

The product has no switches. So this copies the source to build/safeguards, wraps one expression of
each safeguard in a test of an environment variable, and builds that copy once. Iterations and
values are geometric means of ratios to the usual run, over the problems that both runs solve.
"""

import argparse
import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

import report

ROOT = Path(__file__).resolve().parent.parent
COPY = ROOT / "build" / "safeguards"
SWITCH = "EXTRAPIPM_SWITCHED_OFF"

# For each: its module in nlp/, an expression that occurs once there, and its value when off.
SAFEGUARDS = {
    "square": ("stepper", "is_square(self.scaled)", "False"),
    "unpushed": ("square", "largest_change(self.scaled.n, start.x, first.x)", "0.0"),
    "enlarged-start": ("stepper", "self.test.is_feasible(first)", "True"),
    "damping": ("stepper", "fraction < OVERSHOT", "False"),
    "proximal": ("stepper", "PROXIMAL * point.mu", "0.0"),
    "short-steps": ("stepper", "point.move.theta < SHORT", "False"),
    "overlooked-rise": ("stepper", "OVERLOOKED * self.test.gap_tolerance(self.point)", "0.0"),
    "active-set": ("stepper", "error < self.near", "False"),
    "forced-rows": ("stepper", "accept_forced_rows(self.scaled, self.point)", "False"),
    "stabilization": ("stepper", "self.stabilizations < STABILIZATIONS", "False"),
    "refit": ("stepper", "size < DEGENERATE", "True"),
    "held-mu": ("targets", "error < PROGRESS * largest(MEMORY, self.recent)", "True"),
    "mu-follows-f": ("targets", "descent / point.limits.pairs", "0.0"),
    "nonconvex-mu": ("targets", "system.shift < NO_SHIFT", "True"),
    "kept-slack": ("arc", "KEEP_SIGMA * mu", "0.0"),
    "slack-reset": ("scaled", "(NEAR_BOUND if self.is_kept[k] else SLACK_RESET) * s[k]", "1e300"),
    "far-limits": ("start", "FIRST_PRODUCT / point.s[k]", "1.0"),
    "soaring-push": ("start", "pushed.f < GREATEST_RISE", "True"),
    "first-multipliers": ("multipliers", "is_first and system.curvature.is_exact", "False"),
    "growing-ceiling": (
        "stepper",
        "self.test.is_feasible(self.point) and not self.is_cautious",
        "False",
    ),
    "correction": ("search", "least <= trial.infeasibility < most", "False"),
    "bent-arc": ("search", "fraction < CRAWL", "False"),
    "undamped-restoration": ("restoration", "distance(point) < CREEP * now", "False"),
    "less-perturbation": ("system", "point.primal < min(NEARLY_MET, limit)", "False"),
    "more-perturbation": ("system", "self.kkt.negative >= self.scaled.m", "True"),
    "tighter-pivoting": ("system", "self.newton.error <= BREAKDOWN", "True"),
}


def patched_modules() -> dict[str, str]:
    """The source of each module that has a safeguard, with its switches."""
    sources: dict[str, str] = {}
    for number, (name, (module, on, off)) in enumerate(SAFEGUARDS.items(), 1):
        if module not in sources:
            source = (ROOT / "extrapipm" / "nlp" / f"{module}.pyx").read_text(encoding="utf-8")
            sources[module] = f'{source}\nimport os\ncdef int OFF = int(os.environ["{SWITCH}"])\n'
        if sources[module].count(on) != 1:
            raise LookupError(f"{name}: nlp/{module}.pyx does not have {on!r} exactly once")
        sources[module] = sources[module].replace(on, f"({off} if OFF == {number} else {on})")
    return sources


def build() -> None:
    for folder in ("extrapipm", "tools"):
        shutil.copytree(ROOT / folder, COPY / folder, dirs_exist_ok=True)
    for file in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, COPY)
    for module, source in patched_modules().items():
        (COPY / "extrapipm" / "nlp" / f"{module}.pyx").write_text(source, encoding="utf-8")
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=COPY, check=True)


def solved(number: int, arguments: list[str]) -> dict[str, dict[str, str]]:
    """The successful runs of nlp.py by problem, with safeguard `number` off. None has number 0."""
    out = COPY / f"runs-{number}"
    command = [sys.executable, ROOT / "benchmarks" / "nlp.py", "--solvers", "extrapipm"]
    environment = os.environ | {SWITCH: str(number), "PYTHONPATH": str(COPY)}
    subprocess.run(
        [*command, "--out", out, *arguments], env=environment, check=True, stdout=subprocess.DEVNULL
    )
    with open(f"{out}.csv", newline="", encoding="utf-8") as file:
        return {run["problem"]: run for run in csv.DictReader(file) if run["verdict"] == "solved"}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="All other arguments choose the problems, as in nlp.py.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--only", default=",".join(SAFEGUARDS), help="some of %(default)s")
    given, arguments = parser.parse_known_args()
    if unknown := set(given.only.split(",")) - set(SAFEGUARDS):
        parser.error(f"--only: there is no safeguard {min(unknown)}")
    build()
    usual, rows = solved(0, arguments), []
    for name in report.progress(given.only.split(","), "safeguards"):
        without = solved(list(SAFEGUARDS).index(name) + 1, arguments)
        both = usual.keys() & without.keys()
        ratios = [
            geometric_mean((1 + int(without[p][cost])) / (1 + int(usual[p][cost])) for p in both)
            for cost in ("iterations", "values")
        ]
        lost, won = (" ".join(sorted(side.keys() - both)) for side in (usual, without))
        rows.append((name, *ratios, lost, won))
    print(report.table(("Switched off", "Iterations", "Values", "Lost", "Won"), rows))


if __name__ == "__main__":
    main()
