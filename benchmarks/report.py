"""What the benchmarks share: isolated runs, tables and performance profiles.

A run is a dict with at least "problem", "solver" and "verdict", which is "solved" for a success.
Its other entries are costs, such as "seconds".
"""

import csv
import multiprocessing
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

Run = dict[str, Any]


def isolated(function: Callable[..., Run], *args: Any, limit: float) -> Run:
    """Call `function` in a child process, so that a crash or a hang costs one run."""
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=send_result, args=(sender, function, args))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else {"verdict": "timeout"}
    except EOFError:
        return {"verdict": "crash"}
    finally:
        child.kill()
        child.join()


def send_result(pipe: Any, function: Callable[..., Run], args: tuple[Any, ...]) -> None:
    pipe.send(function(*args))


def progress(items: Sequence[Any], description: str = "") -> Iterable[Any]:
    """The items, with a progress bar if the output is a terminal."""
    from tqdm import tqdm

    return tqdm(items, desc=description, leave=False, disable=None)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table that also lines up as plain text."""
    cells = [[f"{v:.3g}" if isinstance(v, float) else str(v) for v in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(header, *cells, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]

    def line(row: Sequence[str]) -> str:
        rest = (cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))
        return "| " + " | ".join((row[0].ljust(widths[0]), *rest)) + " |"

    return "\n".join(map(line, (header, rule, *cells)))


def solved_costs(runs: Sequence[Run], solver: str, cost: str) -> dict[str, float]:
    solved = (run for run in runs if run["solver"] == solver and run["verdict"] == "solved")
    return {run["problem"]: run[cost] for run in solved if run.get(cost) is not None}


def ratio(runs: Sequence[Run], solver: str, peer: str, cost: str) -> float:
    """The geometric mean of the solver's cost over the peer's, on the problems that both solve."""
    mine, theirs = solved_costs(runs, solver, cost), solved_costs(runs, peer, cost)
    ratios = [mine[name] / theirs[name] for name in mine if mine[name] and theirs.get(name)]
    return float(np.exp(np.mean(np.log(ratios)))) if ratios else np.nan


def solvers_of(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(run["solver"] for run in runs))


def summary(runs: Sequence[Run], peer: str, costs: Sequence[str] = ("seconds",)) -> str:
    """For each solver, its verdicts and its costs as ratios to the peer's."""
    rows = []
    for solver in solvers_of(runs):
        verdicts = Counter(run["verdict"] for run in runs if run["solver"] == solver)
        total, solved = verdicts.total(), verdicts.pop("solved", 0)
        others = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
        ratios = (ratio(runs, solver, peer, cost) for cost in costs)
        rows.append(
            [solver, f"{solved} of {total}", others, *(r if r == r else "" for r in ratios)]
        )
    return table(["solver", "solved", "others", *(f"{cost} / {peer}" for cost in costs)], rows)


def draw_profile(axes: Any, runs: Sequence[Run], cost: str = "seconds") -> None:
    """Dolan and More's profile: the share of problems solved within a factor of the best cost."""
    costs = {solver: solved_costs(runs, solver, cost) for solver in solvers_of(runs)}
    count = len({run["problem"] for run in runs})
    best: dict[str, float] = {}
    for own in costs.values():
        best |= {name: min(value, best.get(name, np.inf)) for name, value in own.items()}
    factors = {
        solver: sorted(value / best[name] if best[name] else 1.0 for name, value in own.items())
        for solver, own in costs.items()
    }
    end = 1.2 * max([2.0, *(own[-1] for own in factors.values() if own)])
    for solver, own in factors.items():
        shares = np.arange(len(own) + 1) / count
        axes.step([1, *own, end], [*shares, shares[-1]], where="post", label=solver)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, end), ylim=(0, 1.02), ylabel="share of problems solved")
    axes.set_xlabel(f"{cost}, as a multiple of the best")
    axes.grid(alpha=0.3)
    axes.legend(loc="best")


def save_profile(
    runs: Sequence[Run], path: str | Path, costs: Sequence[str] = ("seconds",), title: str = ""
) -> None:
    """One profile for each cost, side by side."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5 * len(costs), 3.6), layout="constrained")
    for axes, cost in zip(figure.subplots(1, len(costs), squeeze=False)[0], costs, strict=True):
        draw_profile(axes, runs, cost)
    figure.suptitle(title)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def save_runs(runs: Sequence[Run], path: str | Path) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for run in runs for key in run)))
        writer.writeheader()
        writer.writerows(runs)
