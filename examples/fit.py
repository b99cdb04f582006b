"""Fit the level of a drug in the blood, given the area under its curve. No derivatives."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from extrapipm import extrapipm


def level(p, t):
    amount, uptake, decay = p
    return amount * (np.exp(-decay * t) - np.exp(-uptake * t))


def area(p):
    amount, uptake, decay = p
    return amount * (1 / decay - 1 / uptake)


def misfit(p):
    return np.sum((level(p, hours) - measured) ** 2)


TRUTH = (10.0, 1.2, 0.2)
hours = np.linspace(0.25, 4, 12)  # too early to show the tail
measured = level(TRUTH, hours) + np.random.default_rng(4).normal(0, 0.4, hours.size)

start, bounds = [5, 2, 0.5], [(0, 50), (0.01, 10), (0.01, 10)]
known_area = {"type": "eq", "fun": lambda p: area(p) - area(TRUTH)}
free = minimize(misfit, start, method=extrapipm, bounds=bounds)
result = minimize(misfit, start, method=extrapipm, bounds=bounds, constraints=known_area)
print(result.message, "Amount, uptake and decay:", result.x.round(3))

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
t = np.linspace(0, 16, 200)
axes.plot(hours, measured, "ko", markersize=4, label="measured")
axes.plot(t, level(TRUTH, t), "k:", label="truth")
axes.plot(t, level(result.x, t), label="fit with the known area")
axes.plot(t, level(free.x, t), label="fit without it")
axes.set(xlabel="hours", ylabel="level")
axes.legend()

if __name__ == "__main__":
    figure.savefig("fit.png")
