"""Read a MATPOWER case file of version 2.

    python benchmarks/power_cases.py case30.m    # say what was read

A case file is a MATLAB program. This reads the assignments of plain numbers, and refuses a file
that goes on to compute with its tables or that has parts which the model lacks.
"""

import codecs
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

# MATPOWER's columns, counted from 0.
NUMBER, KIND, PD, QD, GS, BS, VMAX, VMIN = 0, 1, 2, 3, 4, 5, 11, 12
SITE, QMAX, QMIN, RUNNING, PMAX, PMIN = 0, 3, 4, 7, 8, 9
FROM, TO, R, X, CHARGING, RATE, TAP, SHIFT, CLOSED, ANGMIN, ANGMAX = 0, 1, 2, 3, 4, 5, *range(8, 13)
MODEL, TERMS = 0, 3
REFERENCE, ISOLATED, POLYNOMIAL = 3, 4, 2

WIDTHS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 5}
MAY_BE_INFINITE = {"gen": [QMAX, QMIN, PMAX, PMIN], "branch": [RATE, 6, 7, ANGMIN, ANGMAX]}
UNMODELLED = {"dcline": "DC lines", "A": "extra constraints", "N": "extra costs"}
ASSIGNMENT = re.compile(r"\b\w+\.(\w+)\s*(\(.*?\))?\s*=(?!=)\s*")
NUMERAL = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|nan)", re.I | re.A)


class Grid(NamedTuple):
    """What is in service, in MATPOWER's columns. Buses are named by their rows in `bus`."""

    base: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    cost: np.ndarray  # for each generator, the coefficients of 1, MW, MW^2, ...


class CaseError(ValueError):
    """A case file that cannot be read, with the line and the cause."""


class Table(NamedTuple):
    values: np.ndarray
    lines: list[int]

    def refuse(self, rows: np.ndarray, cause: str) -> None:
        if rows.any():
            raise CaseError(f"line {self.lines[rows.argmax()]}: {cause}")


def statements(data: bytes) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with continued lines joined."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    depth, begun = 0, ""
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        depth = max(0, depth + (line.strip() == "%{") - (line.strip() == "%}"))
        code, continued, _ = re.split("[%#]", "" if depth else line)[0].partition("...")
        begun += " " + code
        if not continued:
            yield number, begun
            begun = ""


def numbers(row: str, line: int) -> list[float]:
    if re.search(r"\d,\d", row) and re.search(r"[\d.]\s+[-+\d.]", row):
        raise CaseError(f"line {line}: commas and spaces are mixed. Write decimals with a point.")
    words = re.split(r"\s*,\s*|\s+", row.strip().rstrip(",").strip())
    for word in words:
        if not NUMERAL.fullmatch(word):
            raise CaseError(f"line {line}: {word!r} is not a plain number")
    return [float(word.lower().replace("d", "e")) for word in words]


def table(name: str, rows: list[tuple[int, str]], start: int) -> Table:
    rows = [(line, row) for line, text in rows for row in text.split(";") if row.strip()]
    if not rows:
        raise CaseError(f"line {start}: mpc.{name} is empty")
    values = [numbers(row, line) for line, row in rows]
    lengths = np.array([len(row) for row in values])
    found = Table(lengths, [line for line, _ in rows])
    usual = np.bincount(lengths).argmax()
    found.refuse(lengths != usual, f"the other rows of mpc.{name} have {usual} columns")
    found.refuse(lengths < WIDTHS[name], f"mpc.{name} needs {WIDTHS[name]} columns, not {usual}")
    found = found._replace(values=np.array(values))
    allowed = np.isin(np.arange(usual), MAY_BE_INFINITE.get(name, []))
    bad = np.isnan(found.values) | (np.isinf(found.values) & ~allowed)
    used = {"branch": ANGMAX + 1, "gencost": usual}.get(name, WIDTHS[name])
    found.refuse(bad[:, :used].any(axis=1), f"mpc.{name} has NaN, or Inf that is not a limit")
    return found


def tables(data: bytes) -> dict[str, Table]:
    found, lines = {}, statements(data)
    for start, text in lines:
        while match := ASSIGNMENT.search(text):
            name, text = match[1], text[match.end() :]
            if name in UNMODELLED and not re.match(r"\[\s*\]", text):
                raise CaseError(f"line {start}: the model has no {UNMODELLED[name]} (mpc.{name})")
            if name not in WIDTHS:
                continue
            if match[2] or not (text.startswith("[") or name == "baseMVA"):
                raise CaseError(f"line {start}: mpc.{name} is computed. Write it with savecase.")
            rows = [(start, text[1:] if text.startswith("[") else text.replace(";", "];", 1) + "]")]
            while "]" not in rows[-1][1]:
                rows.append(next(lines, (0, "=")))
                if "=" in rows[-1][1].partition("]")[0]:
                    raise CaseError(f"line {start}: mpc.{name} has no closing ]")
            end, (last, _, text) = rows[-1][0], rows[-1][1].partition("]")
            if text.strip()[:1] not in ";,":
                raise CaseError(f"line {end}: mpc.{name} is computed. Write it with savecase.")
            found[name] = table(name, [*rows[:-1], (end, last)], start)
    if missing := [name for name in WIDTHS if name not in found]:
        raise CaseError(f"no line sets mpc.{missing[0]}, as a MATPOWER case of version 2 does")
    return found


def polynomials(costs: Table, generators: int) -> np.ndarray:
    values = costs.values
    if len(values) != generators:
        raise CaseError(
            f"line {costs.lines[0]}: mpc.gencost has {len(values)} rows for {generators} "
            "generators. The model has one cost for each, and none for reactive power."
        )
    terms = values[:, TERMS]
    costs.refuse(values[:, MODEL] != POLYNOMIAL, "costs must be polynomial (2), not piecewise (1)")
    costs.refuse(~np.isin(terms, range(values.shape[1] - TERMS)), "the cost lacks coefficients")
    cost = np.zeros((generators, max(3, int(terms.max()))))
    for row, given, count in zip(cost, values[:, TERMS + 1 :], terms.astype(int), strict=True):
        row[:count] = given[:count][::-1]
    return cost


def read_case(path: str | Path) -> Grid:
    try:
        return in_service(tables(Path(path).read_bytes()))
    except CaseError as error:
        raise CaseError(f"{path}: {error}") from None


def in_service(found: dict[str, Table]) -> Grid:
    base, buses, gens, branches = (found[name] for name in ("baseMVA", "bus", "gen", "branch"))
    bus, gen = buses.values[:, : VMIN + 1], gens.values[:, : PMIN + 1].copy()
    branch = np.pad(branches.values, ((0, 0), (0, 2)))[:, : ANGMAX + 1]
    base.refuse((base.values[0] <= 0) | (base.values.size > 1), "baseMVA is one positive number")
    first = np.unique(bus[:, NUMBER], return_index=True)[1]
    buses.refuse(~np.isin(np.arange(len(bus)), first), "this bus number is used twice")
    buses.refuse(~np.isin(bus[:, KIND], (1, 2, 3, 4)), "a bus's type must be 1, 2, 3 or 4")
    buses.refuse(bus[:, VMIN] > bus[:, VMAX], "Vmin is above Vmax")
    buses.refuse(np.all(bus[:, KIND] != REFERENCE, keepdims=True), "no bus has type 3, reference")
    live = bus[:, KIND] != ISOLATED
    place = dict(zip(bus[:, NUMBER], np.where(live, np.cumsum(live) - 1, -1), strict=True))
    for source, ends in ((gens, gen[:, : SITE + 1]), (branches, branch[:, : TO + 1])):
        source.refuse(~np.isin(ends, bus[:, NUMBER]).all(axis=1), "mpc.bus has no such bus")
        ends[:] = np.vectorize(place.get)(ends)
    running = (gen[:, RUNNING] > 0) & (gen[:, SITE] >= 0)
    closed = (branch[:, CLOSED] > 0) & (branch[:, : TO + 1].min(axis=1) >= 0)
    gens.refuse(np.all(~running, keepdims=True), "no generator is in service")
    gens.refuse(running & (gen[:, PMIN] > gen[:, PMAX]), "Pmin is above Pmax")
    gens.refuse(running & (gen[:, QMIN] > gen[:, QMAX]), "Qmin is above Qmax")
    branches.refuse(closed & ~branch[:, [R, X]].any(axis=1), "the branch has no impedance")
    cost = polynomials(found["gencost"], len(gen))
    return Grid(base.values.item(), bus[live], gen[running], branch[closed], cost[running])


if __name__ == "__main__":
    try:
        grid = read_case(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
    except (CaseError, OSError) as error:
        sys.exit(str(error))
    print(
        f"{len(grid.bus)} buses, {len(grid.gen)} generators and {len(grid.branch)} branches. "
        f"Demand {grid.bus[:, PD].sum():g} MW, capacity {grid.gen[:, PMAX].sum():g} MW, "
        f"mean reactance {grid.branch[:, X].mean():g}, mean price {grid.cost[:, 1].mean():g}."
    )
