"""Patterns, colourings and the large problems that they serve."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from extrapipm import extrapipm
from extrapipm.derivatives.choice import choose
from extrapipm.derivatives.colouring import group_columns
from extrapipm.derivatives.operators import ProductHessian
from extrapipm.derivatives.pattern import Pattern
from extrapipm.derivatives.sparsity import find_pattern
from extrapipm.inputs.assembly import Assembly
from extrapipm.inputs.labels import Labels
from extrapipm.inputs.outputs import MatrixReader
from extrapipm.inputs.variables import Variables

seeded = settings(max_examples=30, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32)


def scattered(rng, m, n, count):
    places = rng.integers(m, size=count), rng.integers(n, size=count)
    return sp.coo_array((rng.normal(size=count), places), (m, n))


def solve(*args, **keywords):
    result = minimize(*args, method=extrapipm, **keywords)
    assert result.success, result.message
    return result


@seeded
@given(seeds)
def test_an_entry_that_is_read_is_alone_in_its_group(seed):
    rng = np.random.default_rng(seed)
    pattern = Pattern.of((20, 30), *scattered(rng, 20, 30, rng.integers(200)).nonzero())
    is_read = rng.random(pattern.size) < rng.choice([0.5, 1])
    groups = group_columns(pattern, is_read)[pattern.columns]
    for k in np.flatnonzero(is_read):
        assert (
            groups[k] >= 0
            and np.sum((pattern.rows == pattern.rows[k]) & (groups == groups[k])) == 1
        )


@pytest.mark.parametrize(("n", "most_probes"), [(20, 20), (2000, 350), (30000, 500)])
def test_a_pattern_is_found_from_few_probes(n, most_probes):
    A, probes = abs(sp.csr_array(scattered(np.random.default_rng(0), n, n, 3 * n))), []
    found = find_pattern(lambda moved: probes.append(1) or A @ moved > 0, A.shape, 50 * n)
    assert np.array_equal(found.keys, Pattern.of(A.shape, *A.nonzero()).keys)
    assert len(probes) <= most_probes


def test_a_dense_pattern_is_given_up_at_once():
    probes = []
    assert find_pattern(lambda _: probes.append(1) or np.ones(900, bool), (900, 900), 9000) is None
    assert len(probes) < 5


def test_an_operator_is_formed_from_few_products_and_may_gain_entries():
    n, products = 4000, []
    half, band = scattered(np.random.default_rng(0), n, n, n), sp.diags([1.0, 2], [0, 1], (n, n))
    dense_row = sp.csr_array(np.arange(n)[None] + 1.0)
    arrow = sp.vstack([dense_row, sp.csr_array((n - 1, n))])
    former = ProductHessian(n)
    for part in (half, half + band, half + band + arrow):
        H = sp.csr_array(part + part.T)
        assert abs(former.form(lambda p, H=H: products.append(1) or H @ p) - H).max() < 1e-12
    assert len(products) < n / 3 and former.compression.count < 30


@seeded
@given(seeds)
def test_assembly_agrees_with_dense_algebra(seed):
    rng, n = np.random.default_rng(seed), 9
    ub = np.r_[1.0, rng.integers(2, size=n - 1)]
    variables, free = Variables(np.zeros(n), np.zeros(n), ub, Labels()), ub > 0
    readers = [MatrixReader("jac", n, n) for _ in range(3)]
    stacked, added = Assembly(variables), Assembly(variables)
    for _ in range(3):
        given = [scattered(rng, n, n, rng.integers(15)) for _ in readers]
        forms = rng.choice(["csr", "csc", "coo", "lil", "dia", "array"], 3)
        found = []
        for _ in range(2):
            parts = [r.read(A.asformat(f)) for r, A, f in zip(readers, given, forms, strict=True)]
            J, H = stacked.stack(parts), added.add(parts)
            assert_allclose(J @ np.eye(free.sum()), sp.vstack(given).toarray()[:, free], atol=1e-14)
            assert_allclose(H @ np.eye(free.sum()), sum(given).toarray()[free][:, free], atol=1e-14)
            found.append(getattr(J, "indices", None))
        assert found[0] is found[1]


def chain(n):
    """Neighbours are pulled together, each is tied to the first, and their products are 1."""
    i = np.arange(n)
    D = sp.diags([-1.0, 1], [0, 1], (n - 1, n)).tocsr()
    target = 1.5 + np.cos(i)

    def fun(x):
        return np.sum(np.cosh(D @ x)) + np.sum((x - target) ** 2) + np.sum((x - x[0]) ** 4) / n

    def jac(x):
        tie = 4 * (x - x[0]) ** 3 / n
        return D.T @ np.sinh(D @ x) + 2 * (x - target) + tie - (i == 0) * tie.sum()

    def hess(x):
        E = sp.identity(n, format="csr") - sp.csr_array((np.ones(n), (i, 0 * i)), (n, n))
        ties = E.T @ sp.diags(12 * (x - x[0]) ** 2 / n) @ E
        return D.T @ sp.diags(np.cosh(D @ x)) @ D + 2 * sp.identity(n) + ties

    rows = (
        lambda x: np.r_[x[::2] * x[1::2], x.sum()],
        lambda x: sp.vstack([sp.csr_array((x[i ^ 1], (i // 2, i))), np.ones((1, n))]),
        lambda x, v: sp.csr_array((v[i // 2], (i, i ^ 1))),
    )
    return (fun, jac, hess), rows, np.r_[np.ones(n // 2), 0], np.r_[np.ones(n // 2), 1.02 * n]


def solve_chain(n, order):
    objective, rows, low, high = chain(n)
    given = [dict(zip(["jac", "hess"][:order], f[1:], strict=False)) for f in (objective, rows)]
    bounds = Bounds(np.r_[np.zeros(n - 1), 1], np.r_[np.full(n - 1, 9), 1])
    constraint = NonlinearConstraint(rows[0], low, high, **given[1])
    given[0]["options"] = {"order": 3}  # left to the solver, it depends on a Hessian's cost
    return solve(objective[0], np.ones(n), bounds=bounds, constraints=constraint, **given[0])


def test_gradients_alone_give_newtons_iterations():
    exact, coloured = solve_chain(2000, 2), solve_chain(2000, 1)
    assert (exact.hess_method, coloured.hess_method) == ("exact", "coloured differences")
    assert_allclose(coloured.x, exact.x, atol=1e-7)
    assert coloured.nit <= exact.nit + 1
    assert coloured.njev < 300 + 10 * coloured.nit and coloured.constr_njev[0] < 12 + 7 * exact.nit


def test_values_alone_give_newtons_iterations():
    n = 300
    exact, plain = solve_chain(n, 2), solve_chain(n, 0)
    assert_allclose(plain.x, exact.x, atol=1e-6)
    assert plain.hess_method == "coloured differences" and plain.nit <= exact.nit + 6
    # The long row is linear, so it is differenced once, and the others take a few groups.
    assert plain.nfev < 100 * n and plain.constr_nfev[0] < 3 * n


@pytest.mark.parametrize("has_jac", [False, True])
def test_entries_that_appear_later_are_found(has_jac):
    n = 200

    def excess(x):  # zero near the start
        return np.maximum(x[::2] + x[1::2] - 1, 0)

    def rows(x):
        return x[::2] + np.maximum(x[1::2] - 1, 0) ** 3

    penalized = solve(
        lambda x: np.sum((x - 2) ** 2) + 50 * np.sum(excess(x) ** 2),
        np.zeros(n),
        jac=(lambda x: 2 * (x - 2) + 100 * np.repeat(excess(x), 2)) if has_jac else None,
    )
    assert_allclose(penalized.x, 104 / 202, rtol=1e-6)
    assert penalized.nit < 12
    target = np.resize([1.0, 5], n)  # whose nearest point on a + (b - 1)^3 = 1 is (0, 2)
    tied = solve(
        lambda x: np.sum((x - target) ** 2),
        np.zeros(n),
        jac=(lambda x: 2 * (x - target)) if has_jac else None,
        constraints=NonlinearConstraint(rows, 1, 1),
    )
    assert_allclose(tied.x, np.resize([0, 2], n), atol=1e-5)


def test_a_gradient_in_single_precision_gets_longer_steps():
    weight = np.geomspace(1, 1e4, 300)
    result = solve(
        lambda x: weight @ np.cosh(x - 0.7),
        np.full(300, 2.0),
        jac=lambda x: weight * np.sinh(np.float32(x) - np.float32(0.7)),
    )
    assert result.hess_method == "coloured differences" and result.nit < 10
    assert_allclose(result.x, 0.7, atol=1e-6)


def test_a_dense_hessian_is_left_to_updates():
    n = 400
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    result = solve(
        lambda x: np.cosh(Q @ x - 1).sum(), np.zeros(n), jac=lambda x: np.sinh(Q @ x - 1) @ Q
    )
    assert result.hess_method == "limited-memory quasi-Newton" and result.njev < result.nit + 20
    assert_allclose(Q @ result.x, 1, rtol=1e-7)


def test_a_dense_quadratic_is_differenced_once():
    n = 300
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    H = Q * np.geomspace(1e-6, 1, n) @ Q.T
    result = solve(lambda x: (x - 1) @ H @ (x - 1) / 2, np.zeros(n), jac=lambda x: H @ (x - 1))
    assert result.hess_method == "differences" and result.nit < 4 and result.njev < n + 20
    assert_allclose(result.x, 1, rtol=1e-4)


def test_a_gradient_that_fun_has_stored_can_be_differenced():
    stored = {}

    def fun(x):
        stored["gradient"] = np.sinh(x - 1)
        return np.cosh(x - 1).sum()

    result = solve(fun, np.zeros(150), jac=lambda x: stored["gradient"])
    assert result.hess_method == "coloured differences"
    assert_allclose(result.x, 1, rtol=1e-7)


def test_dearer_gradients_favour_a_full_matrix():
    assert choose(30, 1) == (False, 0, False)
    assert choose(500, 1).limited_memory and not choose(500, 500).limited_memory
    assert choose(10**5, 10**5).limited_memory
