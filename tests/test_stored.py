"""Pickled programs and results, of this format and of the first."""

import copy
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

from extrapipm import QuadraticProgram, quadprog

# `pickle.dumps(examples())` under release 0.1.
FORMAT_1 = Path(__file__).with_name("data") / "format_1.pickle"
H, F = np.array([[4.0, 1], [1, 2]]), np.array([-8.0, -6])


def examples():
    """Each program has x + y = 2 at its solution, (1, 1). With f = (-10, -6) it is (1.5, 0.5)."""
    solved = QuadraticProgram(sp.csr_array(H), F, sp.csc_array([[1.0, 1]]), [2], lb=0, ub=[9, 9])
    solved.solve()
    rows = [LinearConstraint([[1, 1]], -3, 2), LinearConstraint(sp.csr_array([[1.0, -1]]), ub=4)]
    return {
        "dense": QuadraticProgram(H, F, Aeq=[[1, 1]], beq=[2], x0=[0, 1], options={"order": 5}),
        "solved": solved,
        "objects": QuadraticProgram(H, F, bounds=Bounds(0, 7), constraints=rows),
        "result": quadprog(H, F, [[1, 1]], [2], lb=0),
    }


@pytest.fixture(params=["format 1", "this format", "a deep copy"])
def opened(request):
    if request.param == "a deep copy":
        return copy.deepcopy(examples())
    is_old = request.param == "format 1"
    if is_old and np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("the file is from NumPy 2, whose arrays this NumPy cannot open")
    return pickle.loads(FORMAT_1.read_bytes() if is_old else pickle.dumps(examples()))


@pytest.mark.parametrize("name", ["dense", "solved", "objects"])
def test_an_opened_program_solves_and_updates(opened, name):
    program = opened[name]
    result = program.solve()
    assert_allclose(result.x, [1, 1])
    assert result.nit == 1 or name != "solved"  # its last solution came along
    assert sp.issparse(program.vjp([1, 0]).H) == (name == "solved")
    program.update(f=[-10, -6])
    assert_allclose(program.solve().x, [1.5, 0.5])


def test_an_opened_result_has_its_steps_and_starts_a_solve(opened):
    result = opened["result"]
    assert len(list(result.extrapolation)) == result.nit > 1
    assert quadprog(H, F, [[1, 1]], [2], lb=0, options={"warm_start": result}).nit == 1


def test_a_pickle_names_no_private_module():
    programs = [each for each in examples().values() if isinstance(each, QuadraticProgram)]
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(programs))]
    assert {word for word in words if "extrapipm" in str(word)} == {"extrapipm"}


def test_a_later_format_is_refused():
    state = examples()["dense"].__getstate__() | {"format": 3}
    with pytest.raises(ValueError, match="later release"):
        QuadraticProgram.__new__(QuadraticProgram).__setstate__(state)
