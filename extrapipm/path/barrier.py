"""Rules for the next barrier parameter."""

PAPER_ORDER = 4


def monotone_target(mu: float, kappa: float) -> float:
    """The paper's decrease, taken once max |F_mu| <= mu."""
    return min(mu**kappa, mu / 4) if mu < 1 else mu / 4


def mehrotra_target(mu: float, affine_mu: float, power: int = 3) -> float:
    """Mehrotra's rule, from the mean product now and after the longest step towards zero."""
    return mu * min(1.0, affine_mu / mu) ** power
