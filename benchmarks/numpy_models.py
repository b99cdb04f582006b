"""Models as SciPy's users write them, with no derivatives. Each gives the arguments of `minimize`.

benchmarks/autodiff.py times them, and the tests check that they are all traced.
"""

import math
from dataclasses import dataclass
from math import cos, pi, sin, sqrt

import numpy as np
import scipy.sparse as sp
from scipy import linalg, stats
from scipy.interpolate import CubicSpline
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist
from scipy.special import gammaln, softmax, xlogy

OPAQUE = ()


def rosenbrock_in_a_loop():
    def fun(x):
        return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))

    return {"fun": fun, "x0": np.full(30, 0.5)}


def pressure_vessel():
    def cost(x):
        shell, head, radius, length = x
        welds = 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
        return 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + welds

    def volume(x):
        return (pi * x[2] ** 2 * x[3] + 4 / 3 * pi * x[2] ** 3) / 1296000 - 1

    rules = [volume, lambda x: x[0] - 0.0193 * x[2], lambda x: x[1] - 0.00954 * x[2]]
    return {
        "fun": cost,
        "x0": [1, 1, 50, 100],
        "bounds": [(0, 99), (0, 99), (10, 200), (10, 200)],
        "constraints": [{"type": "ineq", "fun": rule} for rule in rules],
    }


def bicycle_controller():
    @dataclass
    class Car:
        x: float = 0.0
        y: float = 0.0
        heading: float = 0.0
        speed: float = 5.0

        def advance(self, throttle, steering, dt):
            self.x += self.speed * cos(self.heading) * dt
            self.y += self.speed * sin(self.heading) * dt
            self.heading += self.speed * math.tan(steering) / 2.7 * dt
            self.speed += throttle * dt

    class Controller:
        def __init__(self, horizon):
            self.path, self.history = np.zeros((horizon, 2)), []
            self.goal = np.c_[1.2 * np.arange(1, horizon + 1), np.linspace(0, 3, horizon)]

        def cost(self, u):
            car = Car()
            for k, (throttle, steering) in enumerate(u.reshape(-1, 2)):
                car.advance(throttle, steering, 0.2)
                self.path[k] = car.x, car.y
            value = np.sum((self.path - self.goal) ** 2) + 0.1 * u @ u
            self.history.append(float(value))
            return value

    return {"fun": Controller(15).cost, "x0": np.zeros(30), "bounds": [(-2, 2), (-0.4, 0.4)] * 15}


def gaussian_mixture():
    rng = np.random.default_rng(0)
    data = np.r_[rng.normal(-1, 0.5, 400), rng.normal(2, 1, 600)]

    def deviance(p):
        first, second = stats.norm.pdf(data, p[1], p[2]), stats.norm.pdf(data, p[3], p[4])
        return -np.log(p[0] * first + (1 - p[0]) * second).sum()

    bounds = [(0.01, 0.99), (None, None), (0.05, None), (None, None), (0.05, None)]
    return {"fun": deviance, "x0": [0.5, -2, 1, 1, 1], "bounds": bounds}


def negative_binomial_regression():
    rng = np.random.default_rng(1)
    X = np.c_[np.ones(800), rng.normal(size=(800, 7))]
    y = rng.poisson(rng.gamma(3, np.exp(X @ rng.normal(0.2, 0.2, 8)) / 3))

    def deviance(p, X, y):
        mu, r = np.exp(X.dot(p[:-1])), np.exp(p[-1])
        terms = gammaln(y + r) - gammaln(r) + r * np.log(r / (r + mu)) + xlogy(y, mu / (r + mu))
        return -np.sum(terms)

    return {"fun": deviance, "x0": np.zeros(9), "args": (X, y)}


def decay_with_much_data():
    t = np.linspace(0, 10, 20_000)
    y = 2 * np.exp(-0.4 * t) * np.cos(3 * t) + np.random.default_rng(2).normal(0, 0.1, t.size)

    def error(p):
        return np.mean((p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]) - y) ** 2)

    return {"fun": error, "x0": [1.5, 0.3, 2.9, 0.1]}


def gaussian_process():
    rng = np.random.default_rng(3)
    t = np.sort(rng.uniform(0, 6, 30))
    y = np.sin(t) + rng.normal(0, 0.2, 30)

    def deviance(logs):
        height, length, noise = np.exp(logs)
        K = height * np.exp(-0.5 * np.subtract.outer(t, t) ** 2 / length**2) + noise * np.eye(30)
        L = np.linalg.cholesky(K)
        return 0.5 * y @ linalg.cho_solve((L, True), y) + np.log(np.diag(L)).sum()

    return {"fun": deviance, "x0": [0, 0, -2]}


def charges_on_a_sphere():
    start = np.random.default_rng(4).normal(size=(12, 3))
    return {
        "fun": lambda x: np.sum(1 / pdist(x.reshape(-1, 3))),
        "x0": (start / np.linalg.norm(start, axis=1, keepdims=True)).ravel(),
        "constraints": NonlinearConstraint(lambda x: (x.reshape(-1, 3) ** 2).sum(axis=1), 1, 1),
    }


def heated_rod():
    n = 200
    second = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), format="csr") * (n + 1) ** 2
    goal = np.sin(np.pi * np.linspace(0, 1, n))

    def balance(z):
        temperature, heat = np.split(z, 2)
        return (second @ temperature - temperature**3 + heat) / 100

    return {
        "fun": lambda z: np.linalg.norm(z[:n] - goal) ** 2 + 1e-3 * np.dot(z[n:], z[n:]),
        "x0": np.zeros(2 * n),
        "bounds": [(None, None)] * n + [(0, 9)] * n,
        "constraints": {"type": "eq", "fun": balance},
    }


def epidemic_by_euler():
    def infected(beta, gamma, first):
        S, I = [1 - first], [first]  # noqa: E741
        for _ in range(120):
            new = beta * S[-1] * I[-1]
            S.append(S[-1] - new)
            I.append(I[-1] + new - gamma * I[-1])
        return np.array(I)

    seen = infected(0.3, 0.1, 0.002) + np.random.default_rng(5).normal(0, 0.005, 121)
    return {
        "fun": lambda p: np.sqrt(np.mean(np.square(infected(*p) - seen))),
        "x0": [0.25, 0.12, 0.005],
        "bounds": [(0.01, 1), (0.01, 1), (1e-5, 0.1)],
    }


def softmax_classifier():
    rng = np.random.default_rng(6)
    X = rng.normal(size=(300, 8))
    labels = np.argmax(X @ rng.normal(size=(8, 4)) + rng.gumbel(size=(300, 4)), axis=1)

    def loss(w):
        p = np.clip(softmax(X @ w.reshape(8, 4), axis=1), 1e-12, 1)
        return -np.log(p[range(300), labels]).mean() + 1e-2 * (w**2).sum()

    return {"fun": loss, "x0": np.zeros(32)}


def engines_from_curves():
    load = np.linspace(0, 100, 9)
    curves = [
        CubicSpline(load, 5 + a * load + np.exp(load / b))
        for a, b in ((0.2, 30), (0.3, 45), (0.25, 35))
    ]

    def fuel(x):
        return sum(
            float(curve(share))
            for hour in x.reshape(6, 3)
            for curve, share in zip(curves, hour, strict=True)
        )

    demand = [120, 150, 200, 240, 180, 90]
    return {
        "fun": fuel,
        "x0": np.full(18, 55.0),
        "bounds": [(0, 100)] * 18,
        "constraints": LinearConstraint(np.kron(np.eye(6), np.ones(3)), demand, demand),
    }


def path_with_penalties():
    rocks = [(3, 0.4, 1.2), (7, -0.5, 1.0)]

    def length(z):
        points = np.vstack([[0, 0], z.reshape(-1, 2), [10, 0]])
        total = 0.0
        for a, b in zip(points[:-1], points[1:], strict=True):  # noqa: RUF007
            total += np.dot(b - a, b - a)
            for x, y, radius in rocks:
                total += 50 * max(0, radius - sqrt((a[0] - x) ** 2 + (a[1] - y) ** 2)) ** 3
        return total

    return {"fun": length, "x0": np.c_[np.linspace(0.5, 9.5, 19), np.zeros(19)].ravel()}


def kalman_filter():
    rng = np.random.default_rng(7)
    seen = np.cumsum(np.cumsum(rng.normal(0, 0.1, 100))) + rng.normal(0, 0.5, 100)
    F, H, start = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]]), np.zeros(2)

    def deviance(p):
        x, P, total = start.copy(), np.eye(2), 0
        for z in seen:
            x, P = F @ x, F @ P @ F.T + np.diag([0, p[0] ** 2])
            S = H @ P @ H.T + p[1] ** 2
            K, miss = P @ H.T @ np.linalg.inv(S), z - H @ x
            x, P = x + K @ miss, (np.eye(2) - K @ H) @ P
            total += np.log(np.linalg.det(S)) + miss @ np.linalg.solve(S, miss)
        return total

    return {"fun": deviance, "x0": [0.3, 1], "bounds": [(1e-3, 10)] * 2}


def least_absolute_deviations():
    rng = np.random.default_rng(8)
    X = rng.normal(size=(100, 6))
    y = X @ rng.normal(size=6) + rng.laplace(size=100)
    return {"fun": lambda w: np.abs(X @ w - y).sum() + np.linalg.norm(w, 1), "x0": np.zeros(6)}


def minimax_filter():
    frequency = np.r_[np.linspace(0, 1, 40), np.linspace(1.5, pi, 60)]
    wanted, waves = 1.0 * (frequency <= 1), np.cos(np.outer(frequency, np.arange(10)))
    return {"fun": lambda taps: np.max(np.abs(waves @ taps - wanted)), "x0": np.zeros(10)}


MODELS = [each for each in list(globals().values()) if getattr(each, "__module__", "") == __name__]
