"""Run the installed SciPy's own tests of SLSQP and trust-constr on extrapipm instead.

    python tests/scipy_suite.py [pytest's arguments]

A test's call minimize(method="SLSQP" or "trust-constr") becomes minimize(method=extrapipm), and
only tests that made such a call are counted. The result is left alone, except that its status is
put into the numbering that the test expects. This needs hypothesis, and a SciPy that carries
its tests (the wheels do, the conda package does not).

Many of these tests only ask that a call returns: with SciPy 1.17.1, a method that hands back x0
and claims success passes 92 of 367. Only a score near the total says much.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
import scipy.optimize

from extrapipm import extrapipm

FILES = (
    "test_slsqp.py",
    "test_minimize_constrained.py",
    "test_constraint_conversion.py",
    "test_optimize.py",
)

# Our status in the numbering of each method. To trust-constr 0 is the iteration limit, which the
# tests reject, so every failure goes there. Its two codes of success name its own stopping rules
# and make the tests look at the trust radius and the like, so success gets a code that it lacks.
STATUS = {
    "slsqp": {0: 0, 1: 9, 2: 4, 3: 8, 4: 8, 99: 99},
    "trust-constr": {0: -1, 1: 0, 2: 0, 3: 0, 4: 0, 99: 3},
}

# Patterns for "Class.test[parameters]", each with what the test demands beyond a right answer.
UNFAIR = (
    # X equal to 0 in every bit, from finite differences and with no bound to land on.
    r"TestSLSQP.test_nested_minimization",
    # A refusal, in SciPy's words, to take both gradient and Hessian by differences.
    r"TestTrustRegionConstr.test_raise_exception",
    # An iteration count of exactly 1 from a start that is already optimal.
    r"TestTrustRegionConstr.test_issue_9044",
    # An error, in trust-constr's words, for three consistent equations in two unknowns.
    r"test_gh20665_too_many_constraints",
    # Failure on a problem that has a solution.
    r"test_issue_18882",
    # Warnings about constraint features that SLSQP lacks.
    r"TestNewToOldSLSQP.test_warn_(mixed_constraints|ignored_options)",
    # SciPy's wording of two errors.
    r"TestOptimizeSimple.test_minimize_invalid_bounds\[.*",
    # SciPy's wording of three messages.
    r"test_all_bounds_equal\[.*",
    # NaN in res.jac for fixed variables although the exact gradient was supplied.
    r"test_equal_bounds\[.*-constraints[2567]-.*-kwds[12]-SLSQP\]",
)


def relevant(item: Any) -> bool:
    """Whether the test may call either method: this only saves time, the count is made later."""
    method = item.callspec.params.get("method") if hasattr(item, "callspec") else None
    if isinstance(method, str):
        return method.lower() in STATUS
    text = inspect.getsource(item.function) + str(getattr(item.cls, "method", ""))
    return bool(re.search("slsqp|trust-constr|minimize_methods", text.lower()))


def unfair(item: Any) -> bool:
    return any(re.fullmatch(pattern, item.getmodpath()) for pattern in UNFAIR)


class Swap:
    def __init__(self) -> None:
        self.redirected = False
        self.passed: list[bool] = []

    def pytest_collection_modifyitems(self, config: pytest.Config, items: list[Any]) -> None:
        kept: list[Any] = []
        dropped: list[Any] = []
        for item in items:
            keep = relevant(item) and not unfair(item)
            (kept if keep else dropped).append(item)
        config.hook.pytest_deselected(items=dropped)
        items[:] = kept

    @pytest.fixture(autouse=True)
    def redirect(self, request: pytest.FixtureRequest) -> Iterator[None]:
        original = scipy.optimize.minimize

        def minimize(
            fun: Any, x0: Any, args: Any = (), method: Any = None, *rest: Any, **keywords: Any
        ) -> Any:
            codes = STATUS.get(method.lower()) if isinstance(method, str) else None
            # A call that the solver itself makes is not the test's, and stays as it is.
            if codes is None or sys._getframe(1).f_globals is not vars(request.module):
                return original(fun, x0, args, method, *rest, **keywords)
            self.redirected = True
            result = original(fun, x0, args, extrapipm, *rest, **keywords)
            assert result.success == (result.status == 0), "success and status disagree"
            result.status = codes[result.status]
            return result

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(scipy.optimize, "minimize", minimize)
            patch.setattr(request.module, "minimize", minimize, raising=False)
            yield

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" and self.redirected:
            self.passed.append(not report.failed)  # what SciPy expects to fail is no failure
        self.redirected = False


def main() -> int:
    folder, swap = Path(scipy.optimize.__file__).with_name("tests"), Swap()
    files = [str(folder / name) for name in FILES]
    code = pytest.main(["-p", "no:cacheprovider", "-W", "default", *sys.argv[1:], *files], [swap])
    print(f"{sum(swap.passed)} of {len(swap.passed)} swapped tests passed")
    return code or int(not swap.passed)


if __name__ == "__main__":
    sys.exit(main())
