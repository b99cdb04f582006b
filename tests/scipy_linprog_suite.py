"""Run the installed SciPy's own tests of `linprog` on `extrapipm.linprog` instead.

    python tests/scipy_linprog_suite.py [pytest's arguments]

SciPy runs one common set of tests on each of its methods. Here they run as for "highs-ipm", which
adds those of the marginals, and as for "interior-point", which adds that of the callback.
"""

import re
import sys
from pathlib import Path
from typing import Any

import pytest
import scipy.optimize

from extrapipm import linprog

CLASSES = ("TestLinprogHiGHSIPM", "TestLinprogIPDense")

# Patterns for "Class.test[parameters]", each with what the test demands beyond a right answer.
UNFAIR = (
    # A refusal of callbacks, which HiGHS lacks.
    r"TestLinprogHiGHSIPM.test_callback",
    # A warning for a bad value of one of HiGHS's options, where we raise or have no such option.
    r"TestLinprogHiGHSIPM.test_invalid_option_values.*",
    # Crossover iterations.
    r"TestLinprogHiGHSIPM.test_crossover",
    # The old methods' presolve: its wording, an infinite x, and "unbounded" before a feasible point
    # is known. The same three tests run as for HiGHS.
    r"TestLinprogIPDense.test_(unbounded_no_nontrivial_constraints_[12]|zero_column_2)",
)


class Swap:
    def pytest_collection_modifyitems(self, config: pytest.Config, items: list[Any]) -> None:
        kept = [
            item
            for item in items
            if item.getmodpath().startswith(CLASSES)
            and not any(re.fullmatch(pattern, item.getmodpath()) for pattern in UNFAIR)
        ]
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = kept

    @pytest.fixture(autouse=True)
    def redirect(self, request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setattr(request.module, "linprog", linprog)
        monkeypatch.setattr(scipy.optimize, "linprog", linprog)


def main() -> int:
    file = Path(scipy.optimize.__file__).with_name("tests") / "test_linprog.py"
    return pytest.main(
        ["-p", "no:cacheprovider", "-W", "default", *sys.argv[1:], str(file)], [Swap()]
    )


if __name__ == "__main__":
    sys.exit(main())
