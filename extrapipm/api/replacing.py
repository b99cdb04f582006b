"""Taking the place of SciPy's methods in libraries that name them."""

import inspect
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

from scipy import optimize

from extrapipm.api.method import extrapipm


@contextmanager
def replacing(*methods: str) -> Iterator[None]:
    """Within this block, `scipy.optimize.minimize` sends the named methods to extrapipm.

    It holds for every caller of `minimize` in every thread of the process, however and whenever it
    was imported. A call without a method counts as the one that SciPy would choose. Blocks may
    nest or overlap, and the last to end restores `minimize`.

    Parameters
    ----------
    *methods : str
        Such as ``"SLSQP"``, ``"trust-constr"`` or ``"L-BFGS-B"``, in any case.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> from extrapipm import replacing
    >>> with replacing("SLSQP"):
    ...     result = minimize(rosen, [0, 0], method="SLSQP")
    >>> "extrapolation" in result
    True
    """
    if not methods:
        raise ValueError("methods must name at least one of SciPy's, such as 'SLSQP'")
    for method in methods:
        try:
            optimize.show_options("minimize", method.lower(), disp=False)
        except (AttributeError, ValueError):
            raise ValueError(f"methods must name those of minimize, not {method!r}") from None
    names = [method.lower() for method in methods]
    DETOUR.add(names)
    try:
        yield
    finally:
        DETOUR.remove(names)


class Detour:
    """Exchanges the code of the function, since its callers each hold a reference of their own."""

    def __init__(self) -> None:
        self.methods: list[str] = []  # each as often as the open blocks name it
        self.lock = threading.Lock()

    def add(self, methods: list[str]) -> None:
        with self.lock:
            if not self.methods:
                self.install(inspect.unwrap(optimize.minimize))
            self.methods = self.methods + methods

    def install(self, minimize: FunctionType) -> None:
        self.minimize, self.signature = minimize, inspect.signature(minimize)
        parts = minimize.__code__, minimize.__globals__, None, minimize.__defaults__
        self.original = FunctionType(*parts)
        self.original.__kwdefaults__ = minimize.__kwdefaults__
        minimize.__code__ = enter_detour.__code__
        vars(minimize)["__signature__"] = self.signature

    def remove(self, methods: list[str]) -> None:
        with self.lock:
            left = self.methods.copy()
            for method in methods:
                left.remove(method)
            self.methods = left
            if not left:
                self.minimize.__code__ = self.original.__code__
                del vars(self.minimize)["__signature__"]

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        given = self.signature.bind(*args, **keywords).arguments
        method = given.get("method")
        if method is None:
            unconstrained = "BFGS" if given.get("bounds") is None else "L-BFGS-B"
            method = "SLSQP" if given.get("constraints") else unconstrained
        if isinstance(method, str) and method.lower() in self.methods:
            given["method"] = extrapipm
        return self.original(**given)


def enter_detour(*args: Any, **keywords: Any) -> Any:
    from extrapipm.api.replacing import DETOUR  # this code runs with SciPy's globals

    return DETOUR(*args, **keywords)


DETOUR = Detour()
