"""How many terms pay for themselves."""

# The factorizations that a QP needs at each order, relative to order 2. Measured on the
# Maros-Meszaros problems and their linear parts, where it hardly depends on the size.
FACTORIZATIONS = {2: 1.0, 3: 0.88, 4: 0.81, 6: 0.74, 8: 0.69, 12: 0.66, 16: 0.64}
# From this order on, one more solve is worth spending to put the target into the first term.
RESTARTS_FROM = 8


def choose_order(fixed_cost: float, term_cost: float, product_cost: float) -> int:
    """The order with the least predicted time, from the costs within one iteration.

    They are for the factorization and all else that is done once, for each term, and for each
    product of two terms.
    """
    best, least = 2, float("inf")
    for order, share in FACTORIZATIONS.items():
        solves = order + (order >= RESTARTS_FROM)
        cost = share * (fixed_cost + solves * term_cost + order * order * product_cost)
        if cost < least:
            best, least = order, cost
    return best
