"""AC optimal power flow in polar form, and grids to try it on.

The variables are the buses' angles and voltages, the generators' active and reactive powers, and
the two powers that enter each end of each branch. Powers are in units of the grid's base.
"""

import numpy as np
import power_cases as mp
import scipy.sparse as sp
from nlp_generated import NLP, matrix, symmetric
from numpy.polynomial.polynomial import polyder, polyval
from power_cases import Grid
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.csgraph import laplacian, minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay


def admittances(branch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The current into a branch's end is own * V_near + across * V_far. The from ends are first."""
    series = 1 / (branch[:, mp.R] + 1j * branch[:, mp.X])
    ratio = np.where(branch[:, mp.TAP] == 0, 1, branch[:, mp.TAP])
    tap = ratio * np.exp(1j * np.radians(branch[:, mp.SHIFT]))
    own = series + 0.5j * branch[:, mp.CHARGING]
    return np.r_[own / ratio**2, own], -np.r_[series / tap.conj(), series / tap]


def angle_limits(branch: np.ndarray, n: int) -> LinearConstraint:
    """To MATPOWER, a full turn is no limit, and neither is a pair of zeros."""
    low, high = branch[:, [mp.ANGMIN, mp.ANGMAX]].T
    unset = (low == 0) & (high == 0)
    low = np.where(unset | (low <= -360), -np.inf, np.radians(low))
    high = np.where(unset | (high >= 360), np.inf, np.radians(high))
    held = np.isfinite(low) | np.isfinite(high)
    ends, rows = branch[held, : mp.TO + 1].astype(int), np.arange(held.sum())
    across = matrix((rows.size, n), (rows, ends[:, 0], 1.0), (rows, ends[:, 1], -1.0))
    return LinearConstraint(across, low[held], high[held])


def power_flow(grid: Grid) -> NLP:
    base, bus, gen, branch, cost = grid
    buses, ends = len(bus), 2 * len(branch)
    sizes = np.cumsum([buses, buses, len(gen), len(gen), ends, ends])
    n = sizes[-1]
    angle, volt, pg, qg, p, q = np.split(np.arange(n), sizes[:-1])
    site, start, end = (c.astype(int) for c in (gen[:, mp.SITE], *branch[:, : mp.TO + 1].T))

    # Flow k, active or reactive, is a vi^2 + vi vj (b cos d + c sin d), with d = ai - aj.
    own, across = (y.conj() for y in admittances(branch))
    a, b = np.r_[own.real, own.imag], np.r_[across.real, across.imag]
    c = np.r_[-across.imag, across.real]
    near, far = np.tile(np.r_[start, end], 2), np.tile(np.r_[end, start], 2)
    ai, aj, vi, vj, flow = angle[near], angle[far], volt[near], volt[far], np.r_[p, q]

    rate = np.tile(np.where(branch[:, mp.RATE] > 0, branch[:, mp.RATE] / base, np.inf), 2)
    rated = np.isfinite(rate)
    hot_p, hot_q, m = p[rated], q[rated], 2 * ends + 2 * buses + rated.sum()
    ohm, balance, heat = np.split(np.arange(m), [2 * ends, 2 * ends + 2 * buses])
    shunt, at_bus = np.r_[bus[:, mp.GS], -bus[:, mp.BS]] / base, np.tile(volt, 2)
    constant = (
        (ohm, flow, -1.0),
        (balance[near + np.repeat([0, buses], ends)], flow, 1.0),
        (balance[np.r_[site, site + buses]], np.r_[pg, qg], -1.0),
    )
    linear = matrix((m, n), *constant)

    def wave_and_slope(x: np.ndarray) -> np.ndarray:
        cos, sin = np.cos(x[ai] - x[aj]), np.sin(x[ai] - x[aj])
        return np.array([b * cos + c * sin, c * cos - b * sin])

    def rows(x: np.ndarray) -> np.ndarray:
        flows = x[vi] * (a * x[vi] + x[vj] * wave_and_slope(x)[0])
        return linear @ x + np.r_[flows, shunt * x[at_bus] ** 2, x[hot_p] ** 2 + x[hot_q] ** 2]

    def jacobian(x: np.ndarray) -> sp.csr_array:
        wave, slope = wave_and_slope(x)
        return matrix(
            (m, n),
            *constant,
            (ohm, vi, 2 * a * x[vi] + x[vj] * wave),
            (ohm, vj, x[vi] * wave),
            (ohm, ai, x[vi] * x[vj] * slope),
            (ohm, aj, -x[vi] * x[vj] * slope),
            (balance, at_bus, 2 * shunt * x[at_bus]),
            (heat, hot_p, 2 * x[hot_p]),
            (heat, hot_q, 2 * x[hot_q]),
        )

    def hessian(x: np.ndarray, v: np.ndarray) -> sp.csr_array:
        wave, slope = v[ohm] * wave_and_slope(x)
        bend = x[vi] * x[vj] * wave
        return symmetric(
            n,
            (vi, vi, 2 * a * v[ohm]),
            (vi, vj, wave),
            (ai, ai, -bend),
            (aj, aj, -bend),
            (ai, aj, bend),
            (vi, ai, x[vj] * slope),
            (vi, aj, -x[vj] * slope),
            (vj, ai, x[vi] * slope),
            (vj, aj, -x[vi] * slope),
            (at_bus, at_bus, 2 * shunt * v[balance]),
            (hot_p, hot_p, 2 * v[heat]),
            (hot_q, hot_q, 2 * v[heat]),
        )

    prices = [polyder((cost * base ** np.arange(cost.shape[1])).T, k) for k in range(3)]
    demand = np.r_[np.zeros(2 * ends), -bus[:, mp.PD] / base, -bus[:, mp.QD] / base]
    turn = np.where(bus[:, mp.KIND] == mp.REFERENCE, 0, np.inf)
    least, most = (gen[:, k].T.ravel() / base for k in ([mp.PMIN, mp.QMIN], [mp.PMAX, mp.QMAX]))
    physics = NonlinearConstraint(
        rows,
        np.r_[demand, np.full(heat.size, -np.inf)],
        np.r_[demand, rate[rated] ** 2],
        jacobian,
        hessian,
    )
    return NLP(
        lambda x: polyval(x[pg], prices[0], tensor=False).sum(),
        lambda x: np.bincount(pg, polyval(x[pg], prices[1], tensor=False), n),
        lambda x: symmetric(n, (pg, pg, polyval(x[pg], prices[2], tensor=False))),
        np.bincount(volt, minlength=n).astype(float),
        Bounds(
            np.r_[-turn, bus[:, mp.VMIN], least, -rate, -rate],
            np.r_[turn, bus[:, mp.VMAX], most, rate, rate],
        ),
        [rule for rule in (angle_limits(branch, n), physics) if rule.lb.size],
    )


def generated_grid(buses: int, seed: int = 0) -> Grid:
    """Towns on a plane, joined to near neighbours, with a power station in every fifth.

    The ratings leave room for each station to serve an equal share. Cheap stations want more than
    that, so some lines are congested at the optimum.
    """
    rng = np.random.default_rng(seed)
    places = np.sqrt(buses) * rng.random((buses, 2))
    corners = np.sort(Delaunay(places).simplices)
    pairs = np.unique(corners[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2), axis=0)
    length = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    tree = minimum_spanning_tree(sp.csr_matrix((length, tuple(pairs.T)), (buses, buses)))
    built = (tree[tuple(pairs.T)].A1 > 0) | ((rng.random(length.size) < 0.35) & (length < 2))
    (start, end), length = pairs[built].T, length[built]

    bus = np.zeros((buses, mp.VMIN + 1))
    bus[:, mp.NUMBER], bus[:, mp.KIND] = np.arange(buses), 1
    bus[:, mp.VMIN], bus[:, mp.VMAX] = 0.94, 1.06
    bus[:, mp.PD] = rng.uniform(5, 35, buses)
    bus[:, mp.QD] = rng.uniform(0.1, 0.4, buses) * bus[:, mp.PD]
    bus[:, mp.BS] = 10 * (rng.random(buses) < 0.1)
    sites = np.arange(0, buses, 5)
    bus[sites[0], mp.KIND] = mp.REFERENCE
    share = bus[:, mp.PD].sum() / sites.size
    gen = np.zeros((sites.size, mp.PMIN + 1))
    gen[:, mp.SITE], gen[:, mp.RUNNING] = sites, 1
    gen[:, mp.PMAX] = share * rng.uniform(1.2, 3, sites.size)
    gen[:, mp.QMAX], gen[:, mp.QMIN] = 0.6 * gen[:, mp.PMAX], -0.4 * gen[:, mp.PMAX]
    cost = rng.uniform([0, 10, 0], [0, 50, 0.05], (sites.size, 3))
    cost[::2, 2] = 0

    reactance = 0.002 + 0.02 * length
    links = sp.csr_matrix((1 / reactance, (start, end)), (buses, buses))
    surplus = share * np.bincount(sites, minlength=buses) - bus[:, mp.PD]
    phase = np.r_[0, spsolve(sp.csc_matrix(laplacian(links + links.T))[1:, 1:], surplus[1:])]
    branch = np.zeros((start.size, mp.ANGMAX + 1))
    branch[:, mp.FROM], branch[:, mp.TO], branch[:, mp.CLOSED] = start, end, 1
    branch[:, mp.X], branch[:, mp.R] = reactance, reactance * rng.uniform(0.05, 0.3, start.size)
    branch[:, mp.CHARGING] = 0.02 * length
    branch[:, mp.RATE] = 40 + 1.3 * np.abs(phase[start] - phase[end]) / reactance
    branch[::20, mp.TAP] = rng.uniform(0.995, 1.005, branch[::20].shape[0])
    branch[:, mp.ANGMIN], branch[:, mp.ANGMAX] = -30, 30
    return Grid(100.0, bus, gen, branch, cost)


def shuffled(nlp: NLP, rng: np.random.Generator) -> NLP:
    """The same problem, with its variables and each constraint's rows in a random order."""
    order = rng.permutation(nlp.x0.size)
    back = np.argsort(order)

    def reorder(c: LinearConstraint | NonlinearConstraint) -> object:
        rows = rng.permutation(c.lb.size)
        if isinstance(c, LinearConstraint):
            return LinearConstraint(c.A[rows][:, order], c.lb[rows], c.ub[rows])
        rows_back = np.argsort(rows)
        return NonlinearConstraint(
            lambda x: c.fun(x[back])[rows],
            c.lb[rows],
            c.ub[rows],
            lambda x: c.jac(x[back])[rows][:, order],
            lambda x, v: c.hess(x[back], v[rows_back])[order][:, order],
        )

    return NLP(
        lambda x: nlp.fun(x[back]),
        lambda x: nlp.jac(x[back])[order],
        lambda x: nlp.hess(x[back])[order][:, order],
        nlp.x0[order],
        Bounds(nlp.bounds.lb[order], nlp.bounds.ub[order]),
        [reorder(c) for c in nlp.constraints],
    )


def nudged(grid: Grid, rng: np.random.Generator) -> Grid:
    """The grid with its demands, impedances and costs changed in their last two bits."""
    bus, branch, cost = grid.bus.copy(), grid.branch.copy(), grid.cost.copy()
    for part in (bus[:, mp.PD : mp.BS + 1], branch[:, mp.R : mp.CHARGING + 1], cost):
        part += np.spacing(part) * rng.integers(-3, 4, part.shape) * (part != 0)
    return grid._replace(bus=bus, branch=branch, cost=cost)
