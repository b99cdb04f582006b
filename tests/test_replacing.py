"""`replacing`, seen from a module that imported SciPy's `minimize` before."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from numpy.testing import assert_allclose
from scipy.optimize import basinhopping, minimize

from extrapipm import replacing

solve = partial(minimize, lambda x, a: (x[0] - a) ** 2, [0.0], (2,))
LIMITS = {
    "BFGS": {},
    "L-BFGS-B": {"bounds": [(0, 3)]},
    "SLSQP": {"bounds": [(0, 3)], "constraints": {"type": "ineq", "fun": lambda x: x}},
}


def is_ours(*args, **keywords):
    result = solve(*args, **keywords)
    assert_allclose(result.x, 2, rtol=1e-5)
    return "extrapolation" in result


@pytest.mark.parametrize("method", LIMITS)
def test_only_the_named_method_is_replaced_and_none_is_scipys_choice(method):
    with replacing(method):
        for other, limits in LIMITS.items():
            found = is_ours(other.lower()), is_ours(method=other), is_ours(**limits)
            assert found == (other == method,) * 3
    assert not is_ours(method)


def test_blocks_overlap_and_an_exception_restores_everything():
    before = minimize.__code__, inspect.signature(minimize), dict(vars(minimize))
    first = replacing("SLSQP", "TNC")
    first.__enter__()
    with pytest.raises(KeyboardInterrupt), replacing("slsqp"):
        assert is_ours("TNC") and inspect.signature(minimize) == before[1]
        first.__exit__(None, None, None)
        assert is_ours("SLSQP") and not is_ours("TNC")
        raise KeyboardInterrupt
    assert (minimize.__code__, inspect.signature(minimize), vars(minimize)) == before


def test_it_reaches_other_threads_and_scipys_own_callers():
    with replacing("SLSQP", "BFGS"), ThreadPoolExecutor(1) as pool:
        assert pool.submit(is_ours, "SLSQP").result()
        assert "extrapolation" in basinhopping(lambda x: x @ x, [1.0], 1).lowest_optimization_result


@pytest.mark.parametrize("methods", [(), ("SLSQP", "SQP"), (["SLSQP"],), (None,), ("",)])
def test_a_bad_name_is_refused_and_replaces_nothing(methods):
    with pytest.raises(ValueError, match="methods must name"), replacing(*methods):
        pass
    assert not is_ours("SLSQP")
