"""quadprog's input as people type it, and as they mistype it."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
import scipy
import scipy.sparse as sp
from numpy.lib import NumpyVersion
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from extrapipm import QuadraticProgram, quadprog

CLEAN = {
    "H": np.array([[4.0, 1, 0], [1, 3, 0], [0, 0, 2]]),
    "f": np.array([-12.0, -9, 1]),
    "A": np.array([[1.0, 1, 0], [0, -1, 2]]),
    "b": np.array([3.0, 7]),
    "Aeq": np.array([[1.0, -2, 1]]),
    "beq": np.array([0.0]),
    "lb": np.array([0.0, 0, 0]),
    "ub": np.array([5.0, 5, 5]),
}
X = [2, 1, 0]


def strided(a):
    wide = np.repeat(a, 2, axis=-1)[..., ::2]
    wide.flags.writeable = False
    return wide


def repeated(a):
    """CSR with each entry in two halves, and the columns in falling order."""
    columns = np.tile(np.arange(a.shape[1])[::-1], 2)
    indptr = np.arange(len(a) + 1, dtype=np.int64) * columns.size
    return sp.csr_matrix((a[:, columns].ravel() / 2, np.tile(columns, len(a)), indptr), a.shape)


def for_matrices(form):
    return lambda a: form(a) if a.ndim == 2 else a


FORMS = {
    "list": lambda a: a.tolist(),
    "tuple": lambda a: tuple(a.tolist()),
    "integer": lambda a: a.astype(np.int8),
    "single": lambda a: a.astype(np.float32),
    "swapped": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": strided,
    "column": lambda a: a[:, None] if a.ndim == 1 else a,
    "matrix": lambda a: np.atleast_2d(a).view(np.matrix),
    "squeezed": np.squeeze,
    "pandas": lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a),
    "repeated": for_matrices(repeated),
    "sparse vectors": lambda a: sp.csr_matrix(a, dtype=int),
    **{
        name: for_matrices(lambda a, name=name: sp.coo_array(a).asformat(name))
        for name in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    },
}


def contents(value):
    return value.toarray() if sp.issparse(value) else np.asarray(value)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer_and_is_left_alone(form):
    data = {name: FORMS[form](value.copy()) for name, value in CLEAN.items()}
    before = copy.deepcopy(data)
    result = quadprog(**data)
    np.testing.assert_allclose(result.x, X, atol=1e-12)
    assert result.x.shape == (3,)
    assert all(np.array_equal(contents(data[name]), contents(before[name])) for name in data)
    if form == "repeated":
        assert np.array_equal(data["H"].indices, before["H"].indices)


@pytest.mark.parametrize("absent", [None, [], (), np.zeros((0, 2)), sp.csr_array((0, 2))])
def test_absent_parts(absent):
    nothing = None if sp.issparse(absent) else absent
    result = quadprog(absent, [1, -1], absent, nothing, absent, nothing, [0, 0], [1, 1], nothing)
    assert result.x.tolist() == [0, 1]
    assert result.lagrange.ineqlin.shape == result.lagrange.eqlin.shape == (0,)
    assert quadprog(np.eye(2), nothing, lb=[1, 2], ub=nothing).x.tolist() == [1, 2]


def test_one_variable_in_scalars():
    assert quadprog(2, -8, [1, -1], [3, 0]).x.tolist() == [3]


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
def test_triangular_h_is_taken_as_written(form):
    with pytest.warns(OptimizeWarning, match="not symmetric.*triangular") as caught:
        result = quadprog(form([[6.0, 4], [0, 5]]), [-10, -12], lb=0)
    np.testing.assert_allclose(result.x, [1, 2])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("sparse", [False, True])
def test_nan_is_refused_by_name(name, sparse):
    spoiled = CLEAN[name].copy()
    spoiled.flat[0] = np.nan
    with pytest.raises(ValueError, match=f"^{name} contains NaN"):
        quadprog(
            **CLEAN
            | {
                name: sp.csr_array([spoiled.ravel()]).reshape(-1, spoiled.shape[-1])
                if sparse
                else spoiled
            }
        )


def malformed():
    A = sp.csr_matrix(CLEAN["A"])
    A.indices[0] = 10**6
    return A


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": np.ones((3, 2))}, "H has shape (3, 2), but a square matrix"),
        ({"H": [1, 2, 3]}, "H has shape (3,)"),
        ({"H": np.diag([1, np.inf, 1])}, "H contains NaN or inf"),
        ({"H": 1j * np.eye(3)}, "H must hold real numbers"),
        ({"f": [1, 2]}, "f has shape (2,), but H is 3 by 3"),
        ({"f": np.ones((3, 3))}, "f has shape (3, 3), but a vector"),
        ({"f": ["a", "b", "c"]}, "f must hold real numbers"),
        ({"A": np.ones((3, 2))}, "A has shape (3, 2), but (3, 3)"),
        ({"A": [[1, 2, 3], [1, 2]]}, "A must be a rectangular array"),
        ({"A": np.ones((2, 3, 1))}, "A has shape (2, 3, 1)"),
        ({"A": malformed()}, "A is a sparse matrix with indices out of range"),
        ({"A": None}, "b has shape (2,), but (0,)"),
        ({"b": None}, "b has shape (0,), but (2,)"),
        ({"b": [1, -np.inf]}, "b[1] is -inf"),
        ({"beq": np.inf}, "beq[0] is inf"),
        ({"lb": [0, 0]}, "lb has shape (2,), but (3,)"),
        ({"lb": np.inf}, "lb[0] is inf"),
        ({"x0": [0, 0]}, "x0 has shape (2,), but (3,)"),
        ({"bounds": [(0, 1)] * 3}, "give either bounds, or lb and ub"),
        ({"constraints": NonlinearConstraint(sum, 0, 1)}, "constraints[0] must be a Linear"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "constraints[0].A has shape (1, 2)"),
        ({"constraints": LinearConstraint([1, 1, 1], 2, 1)}, "constraints[0]"),
        ({"options": {"strategy": "fast"}}, "option 'strategy'"),
        ({"options": {"warm_start": {"x": [1]}}}, "warm_start must come from"),
        ({"callback": 3}, "callback must be callable"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        quadprog(**CLEAN | change)


def test_no_variables():
    with pytest.raises(ValueError, match="H and f are both absent"):
        quadprog([], [])


def rescaled(name, size):
    """The same program, with the objective or some rows in other units."""
    names = {"H": ("H", "f"), "A": ("A", "b"), "Aeq": ("Aeq", "beq")}[name]
    return CLEAN | {each: size * CLEAN[each] for each in names}


@pytest.mark.parametrize("size", [1e-90, 1e-30, 1e30, 1e90])
@pytest.mark.parametrize("name", ["H", "A", "Aeq"])
def test_extreme_units_are_solved(name, size):
    data = rescaled(name, size)
    if name == "A" and size > 1:
        data["b"], data["ub"] = np.array([0.0, 0]), np.array([2, 5, 5])  # 1e20 would mean no limit
        data["A"] = size * np.array([[-1.0, 2, 0], [0, -1, 2]])
    result = quadprog(**data)
    assert result.success
    np.testing.assert_allclose(result.x, X, atol=1e-7)


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e160, 1e300])
@pytest.mark.parametrize("name", ["H", "Aeq"])
def test_units_near_overflow_are_solved(name, size):
    result = quadprog(**rescaled(name, size))
    assert result.success
    np.testing.assert_allclose(result.x, X, atol=1e-7)


def test_zero_tolerance_asks_for_all_digits():
    result = quadprog(**CLEAN, options={"tol": 0})
    assert result.success
    np.testing.assert_allclose(result.x, X, atol=1e-14)


@pytest.mark.parametrize("name", ["f", "A", "b", "lb"])
@pytest.mark.parametrize("shape", [(3,), (1, 3)])
def test_a_sparse_vector_with_an_index_out_of_range_is_refused(name, shape):
    if len(shape) == 1 and NumpyVersion(scipy.__version__) < "1.14.0":
        pytest.skip("this SciPy has no compressed vectors")
    broken = sp.csr_array(([1.0, 1.0], [0, 1], [0, 2]), shape=shape)
    broken.indices[1] = 10**8
    with pytest.raises(ValueError, match=f"{name} is a sparse matrix with indices out of range"):
        quadprog(**CLEAN | {name: broken})


def test_pandas_labels_in_two_orders_are_refused():
    names = ["oil", "gas", "coal"]
    H, f = pd.DataFrame(CLEAN["H"], names, names), pd.Series(CLEAN["f"], names)
    A, b = pd.DataFrame(CLEAN["A"], ["p", "q"], names), pd.Series(CLEAN["b"], ["p", "q"])
    data = CLEAN | {"H": H, "f": f, "A": A, "b": b}
    np.testing.assert_allclose(quadprog(**data).x, X, atol=1e-9)
    with pytest.raises(ValueError, match="H and f have their labels in different orders"):
        quadprog(**data | {"f": f[::-1]})
    with pytest.raises(ValueError, match="A and b have"):
        quadprog(**data | {"b": b[::-1]})
    with pytest.raises(ValueError, match="H and ub have"):
        QuadraticProgram(**data).update(ub=f.sort_index())
