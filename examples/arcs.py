"""Newton's step and the arcs of order 2, 4 and 8 beside the central path, and what they save.

The series is written out here for min x'Hx / 2 + f'x with slacks s = b - A x >= 0.
"""

import matplotlib.pyplot as plt
import numpy as np

from extrapipm import quadprog

H, f = np.array([[5.8, 0.6], [0.6, 1.1]]), np.array([-51.6, -7.3])
corners = np.array([[0, 0], [4, -0.3], [6, 1.2], [5.2, 3.2], [1, 3.4], [-0.6, 1.6]])
A = (np.roll(corners, -1, axis=0) - corners) @ [[0, -1], [1, 0]]
b = np.sum(A * corners, axis=1)
MU, COLORS = 9.0, {1: "#d1495b", 2: "#e9a020", 4: "#1b9e77", 8: "#2563c9"}


def centre(mu, x):
    """The point of the central path for mu, by damped Newton steps from x."""
    for _ in range(30):
        s = b - A @ x
        gradient = H @ x + f + A.T @ (mu / s)
        step = np.linalg.solve(H + (A.T * mu / s**2) @ A, -gradient)
        x = x + step / (1 + np.sqrt(-gradient @ step / mu))
    return x


def series(x, mu, order):
    """The terms of x(theta), from the centre for mu towards mu = 0. All use one matrix."""
    xs, s, z = [x], [b - A @ x], [mu / (b - A @ x)]
    matrix = H + (A.T * z[0] / s[0]) @ A
    for q in range(1, order + 1):
        r = -mu if q == 1 else -sum(s[i] * z[q - i] for i in range(1, q))
        xs.append(np.linalg.solve(matrix, -A.T @ (r / s[0])))
        s.append(-A @ xs[q])
        z.append((r - z[0] * s[q]) / s[0])
    return np.array(xs)


path = [corners.mean(axis=0)]
for mu in np.geomspace(40, 1e-3, 120):
    path.append(centre(mu, path[-1]))
start, solution = centre(MU, path[0]), quadprog(H, f, A, b).x
theta = np.linspace(0, 1, 60)[:, None]
arcs = {p: theta ** np.arange(p + 1) @ series(start, MU, p) for p in COLORS}

# The solver itself, at the same orders, on a random QP with 200 variables and 400 inequalities.
rng = np.random.default_rng(0)
root, rows = rng.normal(size=(100, 200)), rng.normal(size=(400, 200))
larger = root.T @ root / 100, 10 * rng.normal(size=200), rows, rng.random(400)
runs = {p: quadprog(*larger, options={"order": p}) for p in COLORS}
print("Factorizations by order:", {p: run.nfactor for p, run in runs.items()})

figure, (plane, steps) = plt.subplots(
    1, 2, figsize=(10, 3.9), width_ratios=(5, 3), layout="constrained"
)
plane.fill(*corners.T, facecolor="#eef2f7", edgecolor="#64748b")
plane.plot(*np.transpose(path), color="#c3cad5", linewidth=8, solid_capstyle="round")
for p, color in COLORS.items():
    name = "Newton" if p == 1 else f"order {p}"
    plane.plot(*arcs[p].T, "-o", markevery=[-1], color=color, linewidth=2)
    plane.annotate(name, arcs[p][-1] + [0.1, 0], color=color, size=11, va="center")
    residuals = runs[p].extrapolation.residual
    steps.semilogy(np.arange(len(residuals)) + 1, residuals, ".-", color=color, label=name)
for name, point, offset in ("iterate", start, [0, -0.08]), ("solution", solution, [-0.09, 0]):
    plane.plot(*point, "ko", markersize=11, fillstyle="none")
    plane.annotate(name, point + offset, size=11, ha="right", va="center")
plane.text(4.72, 1.87, "central path", color="#64748b", size=11)
plane.set(xlim=(4.65, 6.35), ylim=(1.03, 2.0), xticks=[], yticks=[])
plane.set_title("Four steps from one factorization")
steps.set(xlabel="iteration", ylabel="residual", title="A QP with 200 variables")
steps.legend(frameon=False)
steps.spines[["top", "right"]].set_visible(False)

if __name__ == "__main__":
    figure.savefig("arcs.png", dpi=130)
