"""What each step of a run did: `result.extrapolation`, and the table that `disp` prints."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from extrapipm.arrays import Array
from extrapipm.path.record import unpack

# mu (the step's target), residual (after it), order, theta, kind, the norms of the terms.
Step = tuple[float, float, int, float, str, Sequence[float]]

HEADER = f"{'step':>4} {'mu':>9} {'residual':>9} {'order':>5} {'theta':>7} {'kind':<11}"
ROWS_AT_EACH_END = 5  # of a printed table
# A residual this far below the largest is mostly rounding, and says nothing of the rate.
RESIDUAL_FLOOR = 100 * sys.float_info.epsilon
PROGRESS = 2.0  # a step that gains less than this factor is no base for a rate


class Record(NamedTuple):
    """One step of an `Extrapolation`."""

    mu: float
    residual: float
    order: int
    theta: float
    kind: str
    inner: int
    term_norms: tuple[float, ...]


def format_step(number: int, step: Step) -> str:
    mu, residual, order, theta, kind, _ = step
    return f"{number:4d} {mu:9.2e} {residual:9.2e} {order:5d} {theta:7.4f} {kind:<11}"


class Extrapolation:
    """The steps of a run. Each attribute has one entry a step.

    Attributes
    ----------
    mu : ndarray
        The barrier parameter that the step aimed for.
    residual : ndarray
        The size of the residual after the step.
    order : ndarray
        The number of terms of the series that the step used.
    theta : ndarray
        How far the step went along its arc, where 1 is all the way.
    kind : ndarray
        The name of the arc, or of the safeguard that replaced it.
    inner : ndarray
        How many steps had the same `mu` just before.
    term_norms : ndarray
        Row k holds the norms of the terms of step k, padded with NaN.
    observed_order : float
        The order of convergence that the last steps show.
    """

    __slots__ = ("_source",)

    def __init__(self, steps: list[Step] | bytes) -> None:
        self._source = steps

    @property
    def _steps(self) -> list[Step]:
        if isinstance(source := self._source, bytes):
            source = self._source = unpack(source)
        return source

    def __reduce__(self) -> tuple[type, tuple[list[Step]]]:
        return Extrapolation, (self._steps,)

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[Record]:
        for step, inner in zip(self._steps, self.inner.tolist(), strict=True):
            yield Record(*step[:5], inner, tuple(map(float, step[5])))

    def _column(self, position: int, dtype: type) -> NDArray[Any]:
        return np.array([step[position] for step in self._steps], dtype=dtype)

    @property
    def mu(self) -> Array:
        return self._column(0, float)

    @property
    def residual(self) -> Array:
        return self._column(1, float)

    @property
    def order(self) -> NDArray[np.int_]:
        return self._column(2, int)

    @property
    def theta(self) -> Array:
        return self._column(3, float)

    @property
    def kind(self) -> NDArray[np.str_]:
        return self._column(4, str)

    @property
    def term_norms(self) -> Array:
        norms = [step[5] for step in self._steps]
        table = np.full((len(norms), max(map(len, norms), default=0)), np.nan)
        for row, values in zip(table, norms, strict=True):
            row[: len(values)] = values
        return table

    @property
    def inner(self) -> NDArray[np.int_]:
        mu, inner = self.mu, np.zeros(len(self), dtype=int)
        for k in np.flatnonzero(mu[1:] == mu[:-1]):
            inner[k + 1] = inner[k] + 1
        return inner

    @property
    def observed_order(self) -> float:
        """The q in d' = C d^q, where d is the distance from the solution, or NaN.

        d is taken as the larger of mu and the residual, after the last step for each mu. The
        tolerance often cuts the final step short, so q is the larger of the last two estimates.
        """
        mu = self.mu
        ends = (mu == 0) | (mu != np.append(mu[1:], np.nan))
        d = np.maximum(mu, self.residual)[ends]
        floor = RESIDUAL_FLOOR * min(1.0, d.max(initial=0.0, where=np.isfinite(d)))
        orders = [
            math.log(c / b) / math.log(b / a)
            for a, b, c in zip(d, d[1:], d[2:], strict=False)
            if math.inf > a > b * PROGRESS and b > c > floor
        ]
        return max(orders[-2:], default=math.nan)

    def __repr__(self) -> str:
        if not self._steps:
            return "no steps"
        rows = [format_step(k, step) for k, step in enumerate(self._steps, 1)]
        if len(rows) > 2 * ROWS_AT_EACH_END + 1:
            rows[ROWS_AT_EACH_END:-ROWS_AT_EACH_END] = [f"{'...':>4}"]
        return "\n".join(line.rstrip() for line in (HEADER, *rows))

    def to_frame(self) -> Any:
        """Convert to a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row a step, numbered from 1.
        """
        import pandas as pd

        index = pd.RangeIndex(1, len(self) + 1, name="step")
        return pd.DataFrame(list(self), index=index, columns=Record._fields)

    def plot(self) -> Any:
        """Draw the residual and mu, the order and length of each step, and the terms' sizes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("plot() needs Matplotlib: pip install matplotlib") from error

        figure, (errors, taken, terms) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
        number = np.arange(1, len(self) + 1)

        def positive(values: Array) -> Array:
            return np.where(values > 0, values, np.nan)

        errors.set(yscale="log", xlabel="step", title="Convergence")
        errors.plot(number, positive(self.residual), "o-", label="residual")
        errors.plot(number, positive(self.mu), "s--", label=r"target $\mu$")
        errors.legend()

        taken.bar(number, self.order, color="lightsteelblue")
        taken.set(xlabel="step", ylabel="order (bars)", title="Steps taken")
        length = taken.twinx()
        length.plot(number, self.theta, "o-", color="C3")
        length.set(ylabel=r"$\theta$ (line)", ylim=(0, 1.05 * self.theta.max(initial=1.0)))

        terms.set(yscale="log", xlabel="term", ylabel="norm", title="Terms of each series")
        shades = plt.cm.ScalarMappable(plt.Normalize(1, max(2, len(self))), "viridis")
        for color, norms in zip(shades.to_rgba(number), positive(self.term_norms), strict=True):
            terms.plot(np.arange(1, norms.size + 1), norms, ".-", color=color)
        bar = figure.colorbar(shades, ax=terms, label="step")
        for axis in (errors.xaxis, taken.xaxis, taken.yaxis, terms.xaxis, bar.ax.yaxis):
            axis.set_major_locator(plt.MaxNLocator(integer=True))
        return figure


class LiveTable:
    """What `disp=True` prints: a line as each step ends, then a summary."""

    def __init__(self) -> None:
        self.count = 0
        print(f"{HEADER} {'objective':>15} {'violation':>9} {'optimality':>10}", flush=True)

    def row(self, step: Step, objective: float, violation: float, optimality: float) -> None:
        self.count += 1
        errors = f"{objective:15.8e} {violation:9.2e} {optimality:10.2e}"
        print(format_step(self.count, step), errors, flush=True)

    def close(self, result: Mapping[str, Any]) -> None:
        counts = {
            "nit": "iterations",
            "nfactor": "factorizations",
            "nsolve": "solves",
            "nfev": "values",
            "njev": "gradients",
            "nhev": "Hessians",
        }
        print(f"\n{result['message']}")
        objective = result.get("cost", result["fun"])  # a fit's `fun` holds its residuals
        print(
            f"objective {objective:.10g}, violation {result['constr_violation']:.2e}, "
            f"optimality {result['optimality']:.2e}"
        )
        spent = (f"{word} {result[key]}" for key, word in counts.items() if key in result)
        print(", ".join(spent), flush=True)
