"""The objective of a geometric median, which has a corner at every point.

Newton's step is blind to corners. So a long one is revised in a *model*: the sum of the flat
distances to the logarithms, plus the bending. The step ends where the model is lowest along it,
or on the nearest point if the model is no higher there.
"""

import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.means.batches import Pass, PointGroups, lengths_of
from siegel_manifolds.means.descent import NO_POINT, Improver, Objective, Proposal
from siegel_manifolds.means.hessian import INEXACT_SOLVE, PRODUCT_ERROR, conjugate_gradients

_LOOSEST_SOLVE = 0.03
"""Far from the median, Newton's system is solved to this share of its right side."""
_DAMPING = 0.01
"""Collinear points give no Hessian along their line. This keeps a step within 100 distances."""
_SHORT_STEP = 0.25
"""A step of less than this share of the distance to the nearest point meets no corner."""
_FLAT = 1e-3
"""A nearer point bends by less than single precision would err, given how hard it pulls."""
_HALVINGS = 14
"""They place the end of a step to about four digits."""


class DistanceSum(Objective):
    """The mean distance."""

    power = 1

    def __init__(self, groups: PointGroups, tol: float) -> None:
        super().__init__(groups, tol)
        self._tried = np.zeros(groups.shares.shape, bool)
        """The points that each group has stepped to. If the descent goes on, none is its median."""

    def pulls(self, resolutions: Array, shares: Array, distances: Array) -> Array:
        """Turn the logarithms into unit vectors. A point at the iterate does not pull."""
        apart = distances > resolutions[:, None]
        return np.divide(shares, distances, np.zeros(shares.shape), where=apart)

    def held(self, found: Pass) -> Array:
        """Return the weight at the iterate."""
        return np.vecdot(found.shares, found.pulls == 0)

    def are_smooth(self, shares: Array, distances: Array, lengths: Array) -> Array:
        """Compare the steps with the distance to the nearest point."""
        return lengths <= _SHORT_STEP * np.where(shares > 0, distances, np.inf).min(axis=1)

    def residuals(self, found: Pass, resolutions: Array) -> Array:
        """Return the length of the shortest subgradient."""
        # Rounding turns the direction to a point by its resolution over its distance.
        blur = resolutions * found.pulls.sum(axis=1)
        return np.maximum(lengths_of(found.directions) - self.held(found) - blur, 0)

    def propose(self, chosen: Array, bases: Array, found: Pass, improve: Improver) -> Proposal:
        """Take Newton's steps, and revise the long ones."""
        held = self.held(found)
        members = np.broadcast_to(np.arange(found.shares.shape[1]), found.shares.shape)
        if not self.groups.fit_in_memory:
            found, members = self.groups.sample(bases, found)
        model = _Model(self.groups, bases, found, held)
        lengths = lengths_of(found.directions)
        subgradients = found.directions * (1 - held / lengths)[:, None]
        steps = improve(subgradients, lambda directions: model.solve(directions, self.tol))

        landings = np.full(len(steps), NO_POINT)
        long = ~self.are_smooth(found.pulls, found.distances, lengths_of(steps))
        if long.any():
            if not long.all():
                model = _Model(self.groups, bases, found.of(long), held[long])
            shortened = model.lowest_along(steps[long])
            corners, to_corners, are_lower = model.nearest_corners(shortened)
            points = members[np.flatnonzero(long), corners]
            lands = are_lower & ~self._tried[chosen[long], points]
            self._tried[chosen[long], points] |= lands
            steps[long] = np.where(lands[:, None], to_corners, shortened)
            landings[long] = np.where(lands, points, NO_POINT)
        return Proposal(steps, landings)


class _Model:
    """The objective around the iterates of some groups, to second order and with its corners."""

    def __init__(self, groups: PointGroups, bases: Array, found: Pass, held: Array) -> None:
        assert found.logarithms is not None
        self._logarithms = found.logarithms
        self._distances = found.distances
        self._pulls = found.pulls
        self._shares = found.pulls * found.distances
        self._held = held
        self._directions = found.directions
        bent = found.distances > _FLAT
        if found.axes is None:
            bent &= ~self._are_collinear()[:, None]
        self._bending = groups.bending(bases, found, found.pulls * bent)
        # Only a sample's pulls fall short of the direction.
        self._tilts = found.directions - self._combined(found.pulls)

    def _are_collinear(self) -> Array:
        """Tell which groups lie on one line through the iterate, as far as a chord can see.

        Nothing bends along that line, and the chord's rounding would be all of the Hessian.
        """
        groups = np.arange(len(self._pulls))
        hardest = self._pulls.argmax(axis=1)
        distances = np.where(self._pulls > 0, self._distances, 1)
        lines = self._logarithms[groups, hardest] / distances[groups, hardest, None]
        squared_sines = 1 - (self._projected(lines) / distances) ** 2
        return np.vecdot(self._pulls, squared_sines) < PRODUCT_ERROR * self._pulls.sum(axis=1)

    def _combined(self, weights: Array) -> Array:
        return (weights[:, None] @ self._logarithms)[:, 0]

    def _projected(self, vectors: Array) -> Array:
        return (self._logarithms @ vectors[:, :, None])[:, :, 0]

    def _bent(self, vectors: Array) -> Array:
        return self._bending.times(vectors) if self._bending else np.zeros_like(vectors)

    def solve(self, directions: Array, tol: float) -> Array:
        """Return Newton's steps. Away from a corner, only the steepest way is sure to descend."""
        lengths = lengths_of(directions)
        total_pulls = self._pulls.sum(axis=1)
        damping = _DAMPING * lengths / np.vecdot(self._shares, self._distances)
        distances = np.where(self._pulls > 0, self._distances, 1)

        def times(moves: Array) -> Array:
            along = self._combined(self._pulls * (self._projected(moves) / distances / distances))
            flat = total_pulls[:, None] * moves - along
            return flat + self._bent(moves) + damping[:, None] * moves

        # Along a line of points the flat part cancels, and its rounding must not turn the sign.
        damping = np.maximum(damping, 1e-14 * total_pulls)
        allowed = np.maximum(np.clip(lengths, INEXACT_SOLVE, _LOOSEST_SOLVE) * lengths, 0.1 * tol)
        return conjugate_gradients(times, directions, np.where(self._held > 0, np.inf, allowed))[0]

    def lowest_along(self, steps: Array) -> Array:
        """Shorten the steps to where the model stops falling."""
        lengths = lengths_of(steps)
        units = steps / lengths[:, None]
        along = self._projected(units)
        across = np.maximum(self._distances**2 - along**2, np.finfo(float).tiny)
        bends = np.vecdot(units, self._bent(units))
        steady = np.vecdot(self._tilts, units) - self._held

        # Weiszfeld's step minimises a function above the model, so the model falls at least so far.
        first_slopes = np.vecdot(self._directions, units) - self._held
        low = np.clip(first_slopes / (self._pulls.sum(axis=1) + bends), 1e-15 * lengths, lengths)
        high = lengths
        for _ in range(_HALVINGS):
            middle = np.sqrt(low) * np.sqrt(high)
            ahead = along - middle[:, None]
            flat_slopes = np.vecdot(self._shares, ahead / np.sqrt(ahead**2 + across))
            falls = flat_slopes + steady > middle * bends
            low = np.where(falls, middle, low)
            high = np.where(falls, high, middle)
        return np.where(high == lengths, lengths, low)[:, None] * units

    def nearest_corners(self, steps: Array) -> tuple[Array, Array, Array]:
        """Return the point nearest each step's end, its logarithm, and if the model prefers it."""
        from_ends = self._logarithms - steps[:, None]
        end_gaps = lengths_of(from_ends)
        corners = np.where(self._shares > 0, end_gaps, np.inf).argmin(axis=1)
        to_corners = self._logarithms[np.arange(len(steps)), corners]
        from_corners = self._logarithms - to_corners[:, None]
        corner_gaps = lengths_of(from_corners)

        # Differences of squares over sums keep their digits, however near the two places are.
        moves = to_corners - steps
        sums = np.maximum(end_gaps + corner_gaps, np.finfo(float).tiny)
        nearer = np.vecdot(from_ends + from_corners, moves[:, None]) / sums
        farther = lengths_of(to_corners) - lengths_of(steps)
        smooth = np.vecdot(moves, 0.5 * self._bent(to_corners + steps) - self._tilts)
        rises = smooth + self._held * farther - np.vecdot(self._shares, nearer)
        return corners, to_corners, rises <= 0
