"""Rules for the next barrier parameter."""

from extrapipm.arrays import Array
from extrapipm.path.boundary import line_reach, mean_product
from extrapipm.path.series import Series

PAPER_ORDER = 4


def monotone_target(mu: float, kappa: float) -> float:
    """The paper's decrease, taken once max |F_mu| <= mu."""
    return min(mu**kappa, mu / 4) if mu < 1 else mu / 4


def probe(series: Series, w: Array, residual: Array) -> float:
    """The mean product after the longest steps towards mu = 0. Their direction stays as term 1."""
    series.start(w, residual, 0.0)
    limits, affine = series.limits, series[1]
    primal, dual = line_reach(limits, w, affine)
    return max(mean_product(limits, w, affine, min(1.0, primal), min(1.0, dual)), 0.0)


def mehrotra_target(mu: float, affine_mu: float, power: int = 3) -> float:
    """Mehrotra's rule, from the mean product now and after the longest step towards zero."""
    return mu * min(1.0, affine_mu / mu) ** power
