"""Which outputs depend on which variables, from far fewer evaluations than there are variables.

This is group testing. The columns are numbered with two or three digits, and all those that share
a digit are moved at once. An output that stays put depends on none of them. What is left is a list
of candidates, which groups chosen at random thin out.
"""

import math
from collections.abc import Callable

import numpy as np

from extrapipm.arrays import Mask
from extrapipm.derivatives.colouring import group_columns
from extrapipm.derivatives.pattern import Integers, Pattern, ranges, split_by

# Takes the columns to move, and says which outputs change.
Probe = Callable[[Mask], Mask]

FEW_COLUMNS = 24  # are moved one by one
LARGEST_BASE = 90  # of the digits
SAMPLES = 3  # columns that are tried alone first, so that a dense matrix costs no more
CANDIDATES = 5  # may be held for each entry that is allowed,
MOST_CANDIDATES = 2 * 10**7  # but beyond the entries allowed, no more than these
EXCESS = 1.5  # of candidates over the entries known to exist, which is not worth another round
GAIN = 0.9  # a round that leaves more of the candidates than this is the last


def find_candidates(probe: Probe, shape: tuple[int, int], most: int) -> Pattern | None:
    """All the entries and a few more, or None if there seem to be more than `most`."""
    m, n = shape
    column, random = np.arange(n), np.random.default_rng(0)
    digits = 1
    if n > FEW_COLUMNS:
        digits = max(2, math.ceil(math.log(n, LARGEST_BASE)))
        counts = (probe(column == j).sum() for j in random.integers(n, size=SAMPLES))
        if all(count * n > most for count in counts):
            return None
    base = math.ceil(n ** (1 / digits))

    def changes(labels: Integers) -> Mask:
        table = np.zeros((base, m), bool)
        for label in range(labels.max() + 1):
            table[label] = probe(labels == label)
        return table

    rows, blocks, known = np.arange(m), np.zeros(m, np.intp), np.zeros(m, np.intp)
    for place in reversed(range(digits)):
        block = column // base**place
        changed = changes(block % base)
        counts = changed.sum(axis=0)
        if (lengths := counts[rows]).sum() > max(most, min(CANDIDATES * most, MOST_CANDIDATES)):
            return None
        found = np.nonzero(changed.T)[1][ranges((np.cumsum(counts) - counts)[rows], lengths)]
        rows, blocks = np.repeat(rows, lengths), np.repeat(blocks, lengths) * base + found
        rows, blocks = rows[blocks <= block[-1]], blocks[blocks <= block[-1]]
        known, before = np.maximum(known, counts), np.inf
        while EXCESS * known.sum() < rows.size < GAIN * before:
            labels = random.permutation(block[-1] + 1) % base
            changed, before = changes(labels[block]), rows.size
            kept = changed[labels[blocks], rows]
            rows, blocks, known = rows[kept], blocks[kept], np.maximum(known, changed.sum(axis=0))
    return Pattern.of(shape, rows, blocks) if rows.size <= most else None


def find_pattern(probe: Probe, shape: tuple[int, int], most: int) -> Pattern | None:
    """As `find_candidates`, with the false ones removed from all but very long rows."""
    if (candidates := find_candidates(probe, shape, most)) is None or shape[1] <= FEW_COLUMNS:
        return candidates
    is_long = (candidates.lengths > 2 * math.sqrt(shape[1]))[candidates.rows]
    groups = group_columns(candidates, ~is_long)
    kept = is_long.copy()
    labels = np.where(is_long, -1, groups[candidates.columns])
    for group, entries in enumerate(split_by(labels, groups.max() + 1)):
        kept[entries] = probe(groups == group)[candidates.rows[entries]]
    return Pattern(shape, candidates.keys[kept])
