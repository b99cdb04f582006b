"""The time limit and Ctrl-C within an ordering or a factorization. No test here reads a clock:
each makes the deadline pass at a chosen moment."""

import _thread
import signal
import threading
from collections import deque
from contextlib import contextmanager
from itertools import repeat, starmap

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize
from test_linalg_threads import matrix, mesh, obstacle, threads

from extrapipm import QuadraticProgram, extrapipm, quadprog
from extrapipm.core.interrupts import OutOfTime, swap_deadline
from extrapipm.linalg.backends import analyse
from extrapipm.linalg.ordering.dissection import nested_dissection
from extrapipm.linalg.ordering.graph import Graph
from extrapipm.linalg.ordering.tree import minimum_degree

CUBE = (20, 20, 20)
BACK_ENDS = [
    ("ldl", True, CUBE, 1),
    ("ldl", True, CUBE, 3),
    ("ldl", False, CUBE, 1),
    ("dense", True, (30, 30), 1),
    ("dense", False, (30, 30), 1),
]


@contextmanager
def past_the_deadline():
    earlier = swap_deadline(0)
    try:
        yield
    finally:
        swap_deadline(earlier)


def parts(sides):
    H = mesh(*sides)
    return matrix(H), matrix(sp.csr_matrix((0, H.shape[0])))


def assert_still_solves(kkt, sides):
    assert kkt.factor()
    x = mesh(*sides) @ np.ones(kkt.n)
    kkt.solve(x)
    assert_allclose(x, 1)


@pytest.mark.parametrize("ordering", [minimum_degree, nested_dissection])
def test_an_ordering_ends_at_the_deadline(ordering):
    with past_the_deadline(), pytest.raises(OutOfTime):
        ordering(Graph(*parts(CUBE)))


@pytest.mark.parametrize(("name", "convex", "sides", "count"), BACK_ENDS)
def test_a_factorization_ends_at_the_deadline(name, convex, sides, count):
    kkt = analyse(*parts(sides), convex=convex, name=name)
    with threads(count):
        with past_the_deadline(), pytest.raises(OutOfTime):
            for _ in range(100):  # on a busy machine, the helpers may do all of one
                kkt.factor()
        assert_still_solves(kkt, sides)


@pytest.fixture
def ctrl_c():
    """A process that a shell starts in the background ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(("name", "convex", "sides", "count"), BACK_ENDS)
def test_a_factorization_ends_at_ctrl_c(name, convex, sides, count):
    kkt, many = analyse(*parts(sides), convex=convex, name=name), 2000
    with threads(count):
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.02, _thread.interrupt_main).start()
            deque(starmap(kkt.factor, repeat((), many)))  # a loop in C, which looks for no signal
        assert kkt.nfactor < many
        assert_still_solves(kkt, sides)


def run(kind, qp, callback=None, **options):
    if kind == "qp":
        return quadprog(**qp, callback=callback, options=options)
    H, f = qp["H"], qp["f"]
    return minimize(
        lambda x: x @ (H @ x / 2 + f),
        np.zeros(f.size),
        method=extrapipm,
        jac=lambda x: H @ x + f,
        hess=lambda x: H,
        bounds=Bounds(qp["lb"], qp["ub"]),
        callback=callback,
        options=options,
    )


@pytest.mark.parametrize("kind", ["qp", "nlp"])
@pytest.mark.parametrize("step", [0, 2])
def test_a_run_that_is_cut_short_returns_its_best_point(monkeypatch, kind, step):
    qp, seen = obstacle(*CUBE), []

    def note(x):
        seen.append(x)
        if len(seen) == step:
            swap_deadline(0)

    if step == 0:
        monkeypatch.setattr(
            "extrapipm.linalg.backends.analyse",
            lambda *parts, **names: (swap_deadline(0), analyse(*parts, **names))[1],
        )
    result = run(kind, qp, note, time_limit=1e6)
    assert (result.success, result.status, result.nit) == (False, 1, step)
    assert "time" in result.message
    assert abs(result.x).max() <= 0.3
    assert_allclose(result.fun, result.x @ (qp["H"] @ result.x / 2 + qp["f"]))
    assert result.fun < 0 if step else result.fun == 0
    assert swap_deadline(np.inf) > 1e300


def test_a_program_can_be_solved_after_it_was_cut_short():
    qp = obstacle(*CUBE) | {"lb": 0.1}
    program = QuadraticProgram(**qp, options={"time_limit": 0})
    late = program.solve()
    assert late.status == 1 and late.nfactor == 0
    assert_array_equal(late.x, 0.1)
    program.update(options={"time_limit": 1e6})
    first = program.solve()
    program.update(f=-qp["f"], callback=lambda _: swap_deadline(0) and None)
    assert program.solve().status == 1
    program.update(f=qp["f"], callback=None)
    again = program.solve()
    assert first.success and again.success
    assert_allclose(again.x, first.x, atol=1e-6)
