"""The options that both entry points take."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    """Checked options. None means that the user left the choice to the solver."""

    atol: float | None = None
    rtol: float | None = None
    maxiter: int | None = None
    time_limit: float | None = None
    strategy: str = "adaptive"
    order: int | None = None  # None is "auto"
    kappa: float | None = None
    linear_solver: str = "auto"
    disp: bool = False


def parse_options(given: dict[str, Any] | None) -> Options:
    fields = dict(given or {})
    if (tol := fields.pop("tol", None)) is not None:
        fields = {"atol": tol, "rtol": tol, **fields}
    if fields.get("order") == "auto":
        del fields["order"]
    return Options(**fields)
