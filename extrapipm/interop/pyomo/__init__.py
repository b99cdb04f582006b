"""extrapipm as a Pyomo solver. Importing this module registers it under the name "extrapipm"."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.environ import SolverFactory
from pyomo.version import version_info

from extrapipm.interop.pyomo._legacy import NAME, Solver  # noqa: F401

if version_info >= (6, 10, 1):  # before it, the new interface had other classes
    from extrapipm.interop.pyomo import _persistent  # noqa: F401

__all__ = ["replacing_ipopt"]


@contextmanager
def replacing_ipopt() -> Iterator[None]:
    """Within this, ``SolverFactory("ipopt")`` and ``SolverFactory("ipopt_v2")`` give extrapipm.

    It is for tools that take no other name, such as MindtPy and parmest, and holds in all threads.
    """
    ours = {f"ipopt{end}": NAME + end for end in ("", "_v2") if NAME + end in SolverFactory}
    before = {name: (SolverFactory.get_class(name), SolverFactory.doc(name)) for name in ours}
    try:
        for name, own in ours.items():
            SolverFactory.register(name, SolverFactory.doc(own))(SolverFactory.get_class(own))
        yield
    finally:
        for name, (solver, doc) in before.items():
            SolverFactory.register(name, doc)(solver)
