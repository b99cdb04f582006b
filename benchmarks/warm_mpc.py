"""Iterations along four series of nonlinear MPC problems, cold and warm.

    python benchmarks/warm_mpc.py [--steps 30] [--horizon 40] [--seed 0] [--no-hessians]

A controller steers a disturbed plant, and each of its problems is solved three times: cold, from
the present state held over the horizon; from the last plan shifted by one step; and warm, from that
shifted plan with `options={"warm_start": last_result}`. The first problem of a series has no plan
before it and is not counted. "Worse" counts the warm solves that end above both other costs.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from extrapipm import extrapipm

INF = np.inf
NOISE = 0.003  # added to each state at each step


@dataclass
class Plant:
    """`stage` maps a state and a control to the state's rates, and then to rows kept above 0."""

    stage: Callable[..., list[Any]]
    dt: float
    start: list[float]
    goal: list[float]  # this and the rest have the states first, and then the controls
    weights: list[float]
    lower: list[float]
    upper: list[float]
    sway: float = 0.0  # the first state's goal is a wave of this height, so the active set moves


def oscillator(p: Any, v: Any, force: Any) -> list[Any]:
    return [v, (1 - p**2) * v - p + force]


def vehicle(x: Any, y: Any, angle: Any, speed: Any, turn: Any) -> list[Any]:
    clearance = (x - 2) ** 2 + (y - 0.7) ** 2 - 0.5
    return [speed * np.cos(angle), speed * np.sin(angle), turn, clearance]


def reactor(share: Any, heat: Any, cooling: Any) -> list[Any]:
    reaction = 0.072 * (1 - share) * np.exp(heat / (1 + heat / 20))
    return [reaction - share, 8 * reaction - 1.3 * heat - 0.3 * cooling]


PLANTS = {
    "oscillator": Plant(
        oscillator, 0.1, [1, 0], [0, 0, 0], [1, 1, 1], [-INF, -0.25, -1], [INF, INF, 1]
    ),
    "tracker": Plant(
        oscillator, 0.1, [0, 0], [0, 0, 0], [10, 0.1, 0.1], [-INF, -1, -2], [INF, 1, 2], sway=1.0
    ),
    "vehicle": Plant(
        vehicle,
        0.15,
        [0, 0, 0.5],
        [4, 2, 0, 0, 0],
        [1, 1, 0.1, 0.5, 0.5],
        [-INF, -INF, -INF, -0.2, -1],
        [INF, INF, INF, 1, 1],
    ),
    "reactor": Plant(
        reactor, 0.1, [0.14, 0.9], [0.45, 2.75, 0], [10, 1, 0.05], [0, 0, -2], [1, 2.8, 2]
    ),
}


class Horizon:
    """Euler's rule. Row k of the variables is the state after step k and the control during it."""

    def __init__(self, plant: Plant, length: int) -> None:
        self.plant, self.length = plant, length
        self.states, self.width = len(plant.start), len(plant.goal)
        self.state, self.step = np.array(plant.start, dtype=float), 0
        self.height = len(plant.stage(*plant.goal))

    def rows_of(self, z: Any) -> Any:
        """Implicit in the state, so that a stage's nonlinear part has only its own variables."""
        rows = np.array(self.plant.stage(*z.T)).T
        rows[:, : self.states] = z[:, : self.states] - self.plant.dt * rows[:, : self.states]
        return rows

    def rows(self, x: Any) -> Any:
        z = x.reshape(self.length, self.width)
        rows = self.rows_of(z)
        rows[:, : self.states] -= np.vstack([self.state, z[:-1, : self.states]])
        return rows.ravel()

    def slopes(self, z: Any) -> Any:
        """By complex steps, which are exact to rounding."""
        return np.stack([self.rows_of(z + 1e-30j * e).imag for e in np.eye(self.width)], 2) * 1e30

    def diagonal(self, blocks: Any) -> Any:
        return sp.bsr_array((blocks, np.arange(self.length), np.arange(self.length + 1))).tocsr()

    def jacobian(self, x: Any) -> Any:
        carried = np.eye(self.height, self.width) * (np.arange(self.width) < self.states)
        before = sp.kron(sp.eye(self.length, k=-1), carried, "csr")
        return self.diagonal(self.slopes(x.reshape(self.length, self.width))) - before

    def hessian(self, x: Any, v: Any) -> Any:
        z, h = x.reshape(self.length, self.width), 1e-5
        turns = [self.slopes(z + h * e) - self.slopes(z - h * e) for e in np.eye(self.width)]
        blocks = np.einsum("ikrj,kr->kij", turns, v.reshape(self.length, -1)) / (2 * h)
        return self.diagonal((blocks + blocks.transpose(0, 2, 1)) / 2)

    def solve(self, x0: Any, hessians: bool, **options: Any) -> Any:
        plant = self.plant
        goal, weights, lower, upper = (
            np.tile(np.array(part, dtype=float), self.length)
            for part in (plant.goal, plant.weights, plant.lower, plant.upper)
        )
        goal[:: self.width] += plant.sway * np.sin(0.2 * (self.step + np.arange(self.length)))
        high = np.tile(np.where(np.arange(self.height) < self.states, 0, INF), self.length)
        second = {"hess": self.hessian} if hessians else {}
        return minimize(
            lambda x: weights @ (x - goal) ** 2 / 2,
            x0,
            method=extrapipm,
            jac=lambda x: weights * (x - goal),
            hess=(lambda x: sp.diags(weights)) if hessians else None,
            bounds=Bounds(lower, upper),
            constraints=NonlinearConstraint(self.rows, 0, high, self.jacobian, **second),
            options=options,
        )

    def held(self) -> Any:
        return np.tile(np.r_[self.state, np.zeros(self.width - self.states)], self.length)


def run(plant: Plant, steps: int, length: int, seed: int, hessians: bool) -> Counter[str]:
    horizon, rng, counts = Horizon(plant, length), np.random.default_rng(seed), Counter[str]()
    last = horizon.solve(horizon.held(), hessians)
    for _ in range(steps):
        horizon.step += 1
        horizon.state = last.x[: horizon.states] + rng.normal(0, NOISE, horizon.states)
        shifted = np.r_[last.x[horizon.width :], last.x[-horizon.width :]]
        results = {
            "cold": horizon.solve(horizon.held(), hessians),
            "shifted": horizon.solve(shifted, hessians),
            "warm": horizon.solve(shifted, hessians, warm_start=last),
        }
        for name, result in results.items():
            counts[name] += result.nit
            counts[f"{name} factors"] += result.nfactor
            counts["failed"] += not result.success
        last = results["warm"]
        counts["worse"] += last.fun > max(results["cold"].fun, results["shifted"].fun) + 1e-5
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=30)
    parser.add_argument("--horizon", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-hessians", action="store_true")
    given = parser.parse_args()
    series = {
        name: run(plant, given.steps, given.horizon, given.seed, not given.no_hessians)
        for name, plant in PLANTS.items()
    }
    series["all"] = sum(series.values(), Counter[str]())
    print("| Series | Cold | Shifted | Warm | Warm / cold | In factorizations | Failed | Worse |")
    print("|---" + "|--:" * 7 + "|")
    for name, c in series.items():
        ratios = f"{c['warm'] / c['cold']:.2f} | {c['warm factors'] / c['cold factors']:.2f}"
        iterations = f"{c['cold']} | {c['shifted']} | {c['warm']}"
        print(f"| {name} | {iterations} | {ratios} | {c['failed']} | {c['worse']} |")


if __name__ == "__main__":
    main()
