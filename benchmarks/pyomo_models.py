"""Pyomo models, solved by extrapipm and by a peer: how far the answers differ, and the times.

    python benchmarks/pyomo_models.py [--ipopt PROGRAM] [GRID.npz ...]
    python benchmarks/pyomo_models.py --growth

The peer is Ipopt's program, or HiGHS (the package highspy) for the linear model. A grid file holds
MATPOWER's tables `bus`, `gen`, `gencost` and `branch`, and `base`. A difference is the largest
entry's, over the larger of 1 and the peer's largest entry. A time is that of the whole call.
`--growth` gives the CPU time for each model at ten times its size, over that at its own.
"""

import argparse
import gc
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

import extrapipm.interop.pyomo  # noqa: F401

# By default Ipopt widens each limit by 1e-8, and leaves inactive ones a multiplier.
SHARP = {"tol": 1e-10, "bound_relax_factor": 0, "compl_inf_tol": 1e-12, "mu_min": 1e-14}


def made_up_grid(size: int, seed: int = 0) -> dict[str, Any]:
    """A ring with chords and a generator at every third bus, in MATPOWER's columns."""
    rng, buses = np.random.default_rng(seed), np.arange(size)
    bus = np.zeros((size, 13))
    bus[:, 0], bus[0, 1], bus[:, 2] = buses, 3, rng.uniform(10, 40, size)
    bus[:, 3], bus[:, 11], bus[:, 12] = 0.3 * bus[:, 2], 1.06, 0.94
    gen, cost = np.zeros((buses[::3].size, 10)), np.zeros((buses[::3].size, 7))
    gen[:, 0], gen[:, [3, 4, 7, 8]] = buses[::3], (80, -80, 1, 150)
    cost[:, 4:6] = rng.uniform((0.01, 10), (0.05, 40), (len(gen), 2))
    ends = np.r_[np.c_[buses, buses + 1], np.c_[buses[::4], buses[::4] + 5]] % size
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, 3] = ends, rng.uniform(0.05, 0.2, len(ends))
    branch[:, 2], branch[:, [4, 5, 10, 11, 12]] = branch[:, 3] / 5, (0.02, 60, 1, -30, 30)
    return {"base": 100.0, "bus": bus, "gen": gen, "gencost": cost, "branch": branch}


def power_flow(grid: Mapping[str, Any]) -> Any:
    """AC optimal power flow in polar form."""
    base, running = float(grid["base"]), grid["gen"][:, 7] > 0
    bus = {int(row[0]): row for row in grid["bus"].tolist() if row[1] != 4}
    gen, cost = grid["gen"][running].tolist(), grid["gencost"][running].tolist()
    m = pyo.ConcreteModel()
    m.angle = pyo.Var(list(bus), initialize=0)
    m.volts = pyo.Var(list(bus), initialize=1, bounds=lambda _, i: (bus[i][12], bus[i][11]))
    m.p = pyo.Var(range(len(gen)), bounds=lambda _, g: (gen[g][9] / base, gen[g][8] / base))
    m.q = pyo.Var(range(len(gen)), bounds=lambda _, g: (gen[g][4] / base, gen[g][3] / base))
    m.rows = pyo.ConstraintList()
    real = {i: [(row[2] + row[4] * m.volts[i] ** 2) / base] for i, row in bus.items()}
    reactive = {i: [(row[3] - row[5] * m.volts[i] ** 2) / base] for i, row in bus.items()}
    for g, row in enumerate(gen):
        real[int(row[0])].append(-m.p[g])
        reactive[int(row[0])].append(-m.q[g])
    for row in grid["branch"][grid["branch"][:, 10] > 0].tolist():
        start, end, series = int(row[0]), int(row[1]), 1 / complex(row[2], row[3])
        tap, own = (row[8] or 1) * complex(np.exp(1j * np.radians(row[9]))), series + 0.5j * row[4]
        for i, j, a, b in (
            (start, end, own / abs(tap) ** 2, -series / tap.conjugate()),
            (end, start, own, -series / tap),
        ):
            turn, both = m.angle[i] - m.angle[j], m.volts[i] * m.volts[j]
            cos, sin = pyo.cos(turn), pyo.sin(turn)
            real[i].append(a.real * m.volts[i] ** 2 + both * (b.real * cos + b.imag * sin))
            reactive[i].append(-a.imag * m.volts[i] ** 2 + both * (b.real * sin - b.imag * cos))
            if row[5]:
                m.rows.add(real[i][-1] ** 2 + reactive[i][-1] ** 2 <= (row[5] / base) ** 2)
        m.rows.add((np.radians(row[11]), m.angle[start] - m.angle[end], np.radians(row[12])))
    for i, row in bus.items():
        m.rows.add(sum(real[i]) == 0)
        m.rows.add(sum(reactive[i]) == 0)
        if row[1] == 3:
            m.angle[i].fix()
    megawatts = [base * p for p in m.p.values()]
    terms = (c[4] * p**2 + c[5] * p + c[6] for c, p in zip(cost, megawatts, strict=True))
    m.cost = pyo.Objective(expr=sum(terms))
    return m


def control(elements: int) -> Any:
    """A Van der Pol oscillator with a bounded force, by collocation: 15 variables an element."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.p, m.v, m.u = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, bounds=(-0.2, 0.75))
    m.dp, m.dv = dae.DerivativeVar(m.p), dae.DerivativeVar(m.v)
    m.place = pyo.Constraint(m.t, rule=lambda m, t: m.dp[t] == m.v[t])
    m.speed = pyo.Constraint(
        m.t, rule=lambda m, t: m.dv[t] == (1 - m.p[t] ** 2) * m.v[t] - m.p[t] + m.u[t]
    )
    m.p[0].fix(1)
    m.v[0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    times = list(m.t)
    widths = zip(times, np.gradient(times).tolist(), strict=True)
    m.cost = pyo.Objective(
        expr=sum(h * (m.p[t] ** 2 + m.v[t] ** 2 + m.u[t] ** 2) for t, h in widths)
    )
    return m


def transport(size: int, seed: int = 0) -> Any:
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    profit = rng.uniform(1, 9, (size, size)).tolist()
    supply, demand = rng.uniform(2, 4, size).tolist(), rng.uniform(1, 3, size).tolist()
    m.places = pyo.RangeSet(0, size - 1)
    m.ship = pyo.Var(m.places, m.places, bounds=(0, 1.5))
    m.supply = pyo.Constraint(m.places, rule=lambda m, i: sum(m.ship[i, :]) <= supply[i])
    m.demand = pyo.Constraint(m.places, rule=lambda m, j: sum(m.ship[:, j]) == demand[j])
    total = sum(profit[i][j] * m.ship[i, j] for i, j in m.ship)
    m.cost = pyo.Objective(expr=total, sense=pyo.maximize)
    return m


def answer(model: Any, solver: Any, **keywords: Any) -> dict[str, Any]:
    names = ("ipopt_zL_out", "ipopt_zU_out") if "options" in keywords else ("rc",)
    for name in ("dual", *names):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    started = time.perf_counter()
    pyo.assert_optimal_termination(solver.solve(model, **keywords))
    seconds = time.perf_counter() - started
    free = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    return {
        "time": seconds,
        "objective": np.array([pyo.value(model.cost)]),
        "values": np.array([v.value for v in free]),
        "duals": np.array([model.dual[c] for c in model.component_data_objects(pyo.Constraint)]),
        "bounds": np.array([sum(model.component(s).get(v, 0) for s in names) for v in free]),
    }


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> list[float]:
    return [
        np.abs(ours[key] - theirs[key]).max() / np.abs(theirs[key]).max(initial=1)
        for key in ("objective", "values", "duals", "bounds")
    ]


def cpu_time(build: Callable[[], Any]) -> tuple[float, int]:
    """The least of three solves, and their iterations."""
    times = []
    for _ in range(3):
        model = build()
        gc.collect()
        started = time.process_time()
        results = pyo.SolverFactory("extrapipm").solve(model)
        times.append(time.process_time() - started)
        pyo.assert_optimal_termination(results)
    return min(times), results.solver.iterations


def print_growth() -> None:
    sizes = {
        "power flow": [partial(power_flow, made_up_grid(size)) for size in (300, 3000)],
        "control": [partial(control, size) for size in (667, 6670)],
        "transport": [partial(transport, size) for size in (100, 316)],
    }
    print("| Model | Seconds | Ten times the size | Ratio | Iterations |\n|---" + "|--:" * 4 + "|")
    for name, builds in sizes.items():
        (small, few), (large, many) = map(cpu_time, builds)
        print(f"| {name} | {small:.2f} | {large:.2f} | {large / small:.1f} | {few}, {many} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("grids", nargs="*", type=Path)
    parser.add_argument("--ipopt", default="ipopt")
    parser.add_argument("--growth", action="store_true")
    given = parser.parse_args()
    if given.growth:
        print_growth()
        return
    models: dict[str, Callable[[], Any]] = {
        path.stem: partial(power_flow, np.load(path)) for path in given.grids
    } or {
        "power flow": partial(power_flow, made_up_grid(300)),
        "control": partial(control, 667),
        "transport": partial(transport, 100),
    }
    ipopt = pyo.SolverFactory("ipopt", executable=given.ipopt)
    print("| Model | Variables | Objective | Values | Duals | Bound multipliers | Time / peer's |")
    print("|---" + "|--:" * 6 + "|")
    for name, build in models.items():
        ours = answer(build(), pyo.SolverFactory("extrapipm"))
        if name == "transport":
            timed = theirs = answer(build(), pyo.SolverFactory("appsi_highs"))
        else:
            timed, theirs = (answer(build(), ipopt, options=options) for options in ({}, SHARP))
        cells = " | ".join(f"{d:.0e}" for d in differences(ours, theirs))
        print(f"| {name} | {ours['values'].size} | {cells} | {ours['time'] / timed['time']:.2f} |")


if __name__ == "__main__":
    main()
