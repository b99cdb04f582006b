"""The bundle: tangent planes of the functions, taken at earlier points."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.nonsmooth.oracle import ROUNDINGS, Oracle, Point, Sample

SAME_SLOPE = 1e-5  # relative: two cuts this alike are from one linear piece
SAME_PIECE = 0.2  # how far the two errors of a pair of cuts may differ on one smooth piece
CUT_ERROR = 1e-5  # of the change along a cut, below which it shows no concavity
CONCAVITY_MEMORY = 0.9  # the fraction of a function's concavity that outlasts a move of the centre


class Cuts:
    """Cut k touches the function `owner[k]` at `site[k]`, where that has the value `level[k]`."""

    def __init__(self, n: int, functions: int) -> None:
        self.concavity = np.zeros(functions)  # the most that each has lately bent below a cut
        self.owner, self.idle = np.zeros(0, np.intp), np.zeros(0, np.intp)
        self.site, self.slope, self.level = np.zeros((0, n)), np.zeros((0, n)), np.zeros(0)
        self.is_central = np.zeros(0, bool)
        self.capacity = 2 * n + 20  # for the idle ones

    def keep(self, kept: Mask) -> None:
        self.owner, self.idle, self.level = self.owner[kept], self.idle[kept], self.level[kept]
        self.site, self.slope = self.site[kept], self.slope[kept]
        self.is_central = self.is_central[kept]

    def add(self, sample: Sample, chosen: Mask, is_central: bool = False) -> None:
        owners = np.flatnonzero(chosen)
        self.owner = np.append(self.owner, owners)
        self.idle = np.append(self.idle, np.zeros_like(owners))
        self.level = np.append(self.level, sample.point.levels[owners])
        self.site = np.vstack((self.site, np.tile(sample.point.x, (owners.size, 1))))
        self.slope = np.vstack((self.slope, sample.slopes[owners]))
        self.is_central = np.append(self.is_central, np.full(owners.size, is_central))

    def recentre(self, sample: Sample, size: Array) -> None:
        """Take every function's cut at a new centre, and drop those that it makes useless.

        These are its copies, and the cuts of a smooth concave piece, which only block the way.
        """
        point, slopes = sample
        change = slopes[self.owner] - self.slope
        is_copy = np.abs(change) @ size <= SAME_SLOPE * (np.abs(self.slope) @ size)
        error = self.errors(point)
        both_ways = np.sum(change * (point.x - self.site), axis=1)
        is_concave = np.abs(2 * error - both_ways) < -SAME_PIECE * both_ways
        is_unused = self.is_central & (self.idle > 0) & (self.owner > 0)
        self.keep(~(is_copy | is_concave | is_unused))
        self.is_central[:] = False
        self.concavity *= CONCAVITY_MEMORY
        self.add(sample, np.ones(point.levels.size, bool), is_central=True)

    def errors(self, point: Point) -> Array:
        """How far each function lies above its cut at `point`."""
        rise = np.sum(self.slope * (point.x - self.site), axis=1)
        return point.levels[self.owner] - self.level - rise

    def drops(self, point: Point, size: Array) -> Array:
        """Kiwiel's measure of locality: how far each cut may be from a tangent at `point`.

        The error of a far cut of a function that is not convex can vanish by chance.
        """
        bend = self.concavity[self.owner] * self.distances(point.x, size) ** 2
        return np.maximum(np.abs(self.errors(point)), bend)

    def note_concavity(self, sample: Sample, oracle: Oracle) -> None:
        """See whether an old cut passes above the new point, or a new cut above an old point."""
        (point, slopes), owner = sample, self.owner
        rise = np.sum(slopes[owner] * (self.site - point.x), axis=1)
        overshoot = np.maximum(-self.errors(point), point.levels[owner] + rise - self.level)
        distance = self.distances(point.x, oracle.size)
        change = np.linalg.norm((np.abs(self.slope) + np.abs(slopes[owner])) * oracle.size, axis=1)
        overshoot -= max(CUT_ERROR, oracle.slope_error) * change * distance
        overshoot -= ROUNDINGS * oracle.uncertainty(point, slopes)[owner]
        # A concave kink shows a curvature without bound.
        np.fmax.at(self.concavity, owner, np.minimum(overshoot / distance**2, change))

    def distances(self, x: Array, size: Array) -> Array:
        return np.linalg.norm((self.site - x) / size, axis=1)

    def age(self, is_used: Mask) -> None:
        """Note which cuts the last subproblem used, and drop the longest idle if there are many."""
        self.idle = np.where(is_used, 0, self.idle + 1)
        spare = np.flatnonzero(~(is_used | self.is_central))
        if (surplus := spare.size - self.capacity) > 0:
            kept = np.ones(self.idle.size, bool)
            kept[spare[np.argsort(-self.idle[spare], kind="stable")[:surplus]]] = False
            self.keep(kept)
