"""Nonlinear MPC loops through CasADi, with its own Ipopt and with extrapipm.

    python benchmarks/casadi_mpc.py [--steps 100] [--horizon 40] [--seed 0]

The plants are those of warm_mpc.py, in multiple shooting with a Runge-Kutta step. Each solver runs
its own closed loop under the same disturbances, and starts from its last plan and multipliers,
shifted by one step. Ipopt runs with its defaults and with the usual options for warm starts, and
the quicker of the two counts. The times are the processor's, and leave out the construction.
"""

import argparse
import time
import warnings
from typing import Any

import casadi
import numpy as np
from report import table
from warm_mpc import NOISE, PLANTS, Plant

from extrapipm.interop.casadi import nlpsol

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-8,
    "ipopt.warm_start_slack_bound_push": 1e-8,
    "ipopt.warm_start_mult_bound_push": 1e-8,
    "ipopt.mu_init": 1e-5,
}


class Controller:
    """Each stage has a control and the state that follows it. p is the state now, and the time."""

    def __init__(self, plant: Plant, horizon: int) -> None:
        self.plant, self.horizon, k = plant, horizon, len(plant.start)
        self.k, self.width = k, len(plant.goal)
        state, control = casadi.SX.sym("state", k), casadi.SX.sym("control", self.width - k)

        def stage(at: Any) -> Any:
            return casadi.vertcat(*plant.stage(*casadi.vertsplit(casadi.vertcat(at, control))))

        slopes = [stage(state)[:k]]
        for fraction in (0.5, 0.5, 1):
            slopes.append(stage(state + fraction * plant.dt * slopes[-1])[:k])
        moved = state + plant.dt / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
        self.advance = casadi.Function("advance", [state, control], [moved, stage(moved)[k:, 0]])

        plan, p = casadi.SX.sym("plan", self.width, horizon), casadi.SX.sym("p", k + 1)
        moved, clearances = self.advance(casadi.horzcat(p[:k], plan[:k, :-1]), plan[k:, :])
        errors = plan - casadi.repmat(casadi.DM(plant.goal), 1, horizon)
        errors[0, :] -= plant.sway * casadi.sin(p[k] + plant.dt * casadi.DM(range(horizon)).T)
        rows = casadi.vertcat(plan[:k, :] - moved, clearances)
        cost = casadi.sum2(casadi.DM(plant.weights).T @ errors**2)
        self.program = {"x": casadi.vec(plan), "p": p, "f": cost, "g": casadi.vec(rows)}
        ubg = np.where(np.arange(rows.size1()) < k, 0, np.inf)
        limits = {"lbx": plant.lower, "ubx": plant.upper, "lbg": 0 * np.isinf(ubg), "ubg": ubg}
        self.limits = {name: casadi.DM(np.tile(v, horizon)) for name, v in limits.items()}

    def shifted(self, values: Any) -> Any:
        stages = values.full().reshape(self.horizon, -1)
        return casadi.DM(np.r_[stages[1:], stages[-1:]].ravel())

    def run(self, solver: Any, steps: int, seed: int) -> dict[str, Any]:
        rng, state = np.random.default_rng(seed), np.array(self.plant.start, float)
        start = {"x0": np.tile(np.r_[state, self.plant.goal[self.k :]], self.horizon)}
        controls, seconds, iterations, failures = [], 0.0, 0, 0
        for step in range(steps):
            p = casadi.DM(np.r_[state, step * self.plant.dt])
            before = time.process_time()
            found = solver(p=p, **start, **self.limits)
            seconds += time.process_time() - before
            iterations += solver.stats()["iter_count"]
            failures += not solver.stats()["success"]
            start = {f"{name}0": self.shifted(found[name]) for name in ("x", "lam_x", "lam_g")}
            controls.append(found["x"].full().ravel()[self.k : self.width])
            state = self.advance(state, controls[-1])[0].full().ravel()
            state += NOISE * rng.normal(size=self.k)
        return {
            "controls": np.array(controls),
            "ms": 1e3 * seconds / steps,
            "iterations": iterations / steps,
            "failures": failures,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("steps", 100), ("horizon", 40), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", FutureWarning)  # CasADi's, on the plants' calls of np.cos
    for name, plant in PLANTS.items():
        controller = Controller(plant, args.horizon)
        ours, cold, warm = (
            controller.run(
                build("mpc", "ipopt", controller.program, options), args.steps, args.seed
            )
            for build, options in (
                (nlpsol, {}),
                (casadi.nlpsol, QUIET),
                (casadi.nlpsol, QUIET | WARM),
            )
        )
        runs, peer = (ours, cold, warm), min(cold, warm, key=lambda run: run["ms"])
        rows.append(
            [
                name,
                " / ".join(f"{run['iterations']:.1f}" for run in runs),
                " / ".join(str(run["failures"]) for run in runs),
                " / ".join(f"{run['ms']:.2f}" for run in runs),
                float(np.abs(ours["controls"] - peer["controls"]).max()),
                ours["ms"] / peer["ms"],
            ]
        )
    print("extrapipm / Ipopt / Ipopt with warm starts, for each solve")
    print(table(["plant", "iterations", "failures", "ms", "controls differ by", "ratio"], rows))
    print(f"geometric mean of the ratios: {np.exp(np.mean([np.log(r[-1]) for r in rows])):.2f}")


if __name__ == "__main__":
    main()
