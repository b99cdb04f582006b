"""linprog against SciPy's HiGHS. scipy_linprog_suite.py runs SciPy's own tests as well."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning
from scipy.sparse import coo_matrix, csr_array

from extrapipm import linprog
from extrapipm.api.linear import split_product


def random_lp(seed, n=9):
    rng = np.random.default_rng(seed)
    A, E, x = rng.normal(size=(12, n)), rng.normal(size=(2, n)), rng.uniform(-1, 1, n)
    return rng.normal(size=n), A, A @ x + rng.random(12), E, E @ x, [(-1.5, 1.5)] * n


@pytest.mark.parametrize("seed", range(6))
def test_every_field_agrees_with_highs(seed):
    c, A, b, E, e, bounds = random_lp(seed)
    A = coo_matrix(A) if seed % 2 else A
    ours, theirs = linprog(c, A, b, E, e, bounds), scipy.optimize.linprog(c, A, b, E, e, bounds)
    for name in ("x", "fun", "slack", "con", "status", "success"):
        assert_allclose(ours[name], theirs[name], atol=1e-8)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        for part in ("residual", "marginals"):
            assert_allclose(ours[name][part], theirs[name][part], atol=1e-8)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**31))
def test_small_degenerate_programs_get_the_status_and_value_of_highs(seed):
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(1, 5), rng.integers(0, 4), rng.integers(0, 2)
    c, A, E = (rng.choice([0, 0, 0, 1, -1, 2], shape) for shape in (n, (m, n), (k, n)))
    b, e = rng.integers(-1, 3, m), rng.integers(-1, 2, k)
    bounds = np.c_[rng.choice([-np.inf, -1, 0], n), rng.choice([np.inf, 0, 2], n)]
    ours = linprog(c, A, b, E, e, bounds)
    if scipy.optimize.linprog(0 * c, A, b, E, e, bounds).status == 2:
        assert ours.status == 2 and ours.x is None and ours.ineqlin.marginals is None
    elif not (theirs := scipy.optimize.linprog(c, A, b, E, e, bounds)).success:
        assert ours.status == 3 and c @ ours.certificate < 0
    else:
        assert ours.success and ours.fun == pytest.approx(theirs.fun, abs=1e-7)
        assert min(ours.slack.min(initial=0), *ours.lower.residual, *ours.upper.residual) > -1e-7
        pull = A.T @ ours.ineqlin.marginals + E.T @ ours.eqlin.marginals
        assert_allclose(pull + ours.lower.marginals + ours.upper.marginals, c, atol=1e-7)


def test_a_split_product_is_far_more_accurate_than_a_double():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(3, 50)) * [[1e-9], [1], [1e9]], rng.normal(size=50)
    for row, head, tail, size in zip(A, *split_product(csr_array(A), x), strict=True):
        exact = sum(Fraction(a) * Fraction(v) for a, v in zip(row, x, strict=True))
        assert abs(exact - Fraction(head) - Fraction(tail)) < 1e-21 * size


def test_a_result_is_a_warm_start():
    c, *rest = random_lp(0)
    cold = linprog(c, *rest, options={"presolve": False, "dual_feasibility_tolerance": 1e-9})
    warm = linprog(1.001 * c, *rest, options={"warm_start": cold})
    assert warm.fun == pytest.approx(1.001 * cold.fun) and warm.nit < cold.nit


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("c", {"c": [1, np.nan]}),
        ("A_ub", {"A_ub": [[1, 2, 3]], "b_ub": [1]}),
        ("A_eq", {"A_eq": csr_array([[1, np.inf]]), "b_eq": [1]}),
        ("b_ub", {"A_ub": [[1, 2]]}),
        ("b_eq", {"A_eq": [[1, 2]], "b_eq": [np.inf]}),
        ("bounds", {"bounds": [(0, 1)] * 3}),
        ("method", {"method": "fast"}),
        ("integrality", {"integrality": [1, 0]}),
        ("callback", {"callback": 3}),
    ],
)
def test_a_bad_argument_is_named(name, arguments):
    with pytest.raises(ValueError, match=f"^{name} "):
        linprog(**{"c": [1, 2], **arguments})


def test_the_arguments_are_left_alone():
    A = csr_array(([1.0, 0.0], [0, 1], [0, 2]), (1, 2))
    bounds = np.array([[0, np.inf], [0, 5]])
    with pytest.warns(OptimizeWarning, match="spam"):
        assert_allclose(linprog([-1, -1], A, [2], bounds=bounds, options={"spam": 1}).x, [2, 5])
    assert A.nnz == 2 and bounds.tolist() == [[0, np.inf], [0, 5]]
