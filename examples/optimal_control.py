"""Bring a Van der Pol oscillator to rest: 3,000 variables, with sparse derivatives.

Minimize the integral of p^2 + v^2 + u^2, where p' = v, v' = (1 - p^2) v - p + u, |u| <= 0.9 and
v >= -0.25. Euler's rule turns the dynamics into 2,000 equalities.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from extrapipm import extrapipm

N, END, MAX_FORCE, LEAST_SPEED = 1000, 10.0, 0.9, -0.25
h = END / N
now = sp.eye(N - 1, N, format="csr")
change = sp.eye(N - 1, N, k=1) - now


def defects(x):
    p, v, u = x.reshape(3, N)
    return np.r_[change @ p - h * now @ v, change @ v - h * now @ ((1 - p**2) * v - p + u)]


def jacobian(x):
    p, v, _ = x.reshape(3, N)
    by_p, by_v = now @ sp.diags(2 * p * v + 1), now @ sp.diags(p**2 - 1)
    return sp.bmat([[change, -h * now, None], [h * by_p, change + h * by_v, -h * now]])


def hessian(x, multipliers):
    p, v, _ = x.reshape(3, N)
    weight = 2 * h * now.T @ multipliers[N - 1 :]
    pp, pv = sp.diags(weight * v), sp.diags(weight * p)
    return sp.block_diag([sp.bmat([[pp, pv], [pv, None]]), sp.csr_matrix((N, N))])


lower = np.repeat([-np.inf, LEAST_SPEED, -MAX_FORCE], N)
upper = np.repeat([np.inf, np.inf, MAX_FORCE], N)
lower[[0, N]] = upper[[0, N]] = 1, 0  # p and v at the start

result = minimize(
    lambda x: h * x @ x,
    np.zeros(3 * N),
    method=extrapipm,
    jac=lambda x: 2 * h * x,
    hess=lambda x: 2 * h * sp.eye(3 * N),
    bounds=Bounds(lower, upper),
    constraints=NonlinearConstraint(defects, 0, 0, jac=jacobian, hess=hessian),
)
print(result.message, f"Cost {result.fun:.6f} after {result.nit} iterations.")

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.plot(h * np.arange(N), result.x.reshape(3, N).T, label=["place p", "speed v", "force u"])
axes.hlines([LEAST_SPEED, MAX_FORCE], 0, END, ["C1", "C2"], "dotted", linewidth=1)
axes.set(xlabel="time")
axes.legend(loc="center right", bbox_to_anchor=(1, 0.6))

if __name__ == "__main__":
    figure.savefig("optimal_control.png")
