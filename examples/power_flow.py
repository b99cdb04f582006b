"""Run a power grid at the least cost: AC optimal power flow on twelve towns and three stations.

The voltages V are complex. The power V conj(Y V) that leaves each town must be what it generates
less what it uses, and each line's current has a limit. Full lines make prices differ between towns,
and those prices are the multipliers. Powers are in units of 100 MW.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from extrapipm import extrapipm

N, STATIONS, MAX_CURRENT = 12, [0, 7, 9], 1.0
PRICES, CAPACITY = np.array([15.0, 40.0, 28.0]), 2.5  # per MWh, and of each station
rng = np.random.default_rng(1)
places = np.arange(N) % 4 + 1j * (np.arange(N) // 4) + rng.uniform(-0.2, 0.2, (N, 2)) @ [1, 1j]
demand = rng.uniform(0.2, 0.55, N) * (1 + 0.3j)
start = np.array([0, 1, 2, 4, 5, 6, 8, 9, 10, 0, 1, 3, 4, 6, 7])
end = np.array([1, 2, 3, 5, 6, 7, 9, 10, 11, 4, 5, 7, 8, 10, 11])

across = np.eye(N)[start] - np.eye(N)[end]
to_current = across / ((0.02 + 0.08j) * abs(across @ places))[:, None]
Y = across.T @ to_current


def unpack(x):
    angles, volts, active, reactive = np.split(x, [N, 2 * N, 2 * N + len(STATIONS)])
    return volts * np.exp(1j * angles), active + 1j * reactive


def cost(x):
    made = unpack(x)[1].real
    return PRICES @ made + 2 * made @ made


def shortage(x):
    V, made = unpack(x)
    missing = V * (Y @ V).conj() + demand - np.eye(N)[:, STATIONS] @ made
    return np.r_[missing.real, missing.imag]


def loading(x):
    return abs(to_current @ unpack(x)[0] / MAX_CURRENT) ** 2


counts = [1, N - 1, N, len(STATIONS), len(STATIONS)]  # the first angle is the reference
lower = np.repeat([0, -np.inf, 0.95, 0, -1], counts)
upper = np.repeat([0, np.inf, 1.05, CAPACITY, 1], counts)

result = minimize(
    cost,
    np.repeat([0.0, 0.0, 1.0, 1.0, 0.0], counts),
    method=extrapipm,
    bounds=Bounds(lower, upper),
    constraints=[NonlinearConstraint(shortage, 0, 0), NonlinearConstraint(loading, -np.inf, 1)],
)
print(result.message, f"Cost {100 * result.fun:.2f} an hour after {result.nit} iterations.")
prices, load = result.v[0][:N], np.sqrt(loading(result.x))

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
points = np.c_[places.real, places.imag]
colours = np.where(load > 0.999, "C3", "0.65")
axes.add_collection(
    LineCollection(points[np.c_[start, end]], linewidths=0.5 + 5 * load, colors=colours)
)
axes.scatter(*points[STATIONS].T, 520, "white", marker="s", edgecolors="black", zorder=2)
towns = axes.scatter(*points.T, 220, prices, zorder=3)
for place, made in zip(points[STATIONS], unpack(result.x)[1].real, strict=True):
    axes.annotate(f"{100 * made:.0f} MW", place, (14, 10), textcoords="offset points")
figure.colorbar(towns, label="price per MWh")
axes.set(title="Stations are square, and full lines are red")
axes.margins(0.15)
axes.set_axis_off()

if __name__ == "__main__":
    figure.savefig("power_flow.png")
