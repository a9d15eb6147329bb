"""The objective of a Fréchet mean, and the bound that spares its last pass.

Along a step s, a logarithm changes at the rate ``H s``, where H is its Hessian. In the axes of
`hessian`, the second derivative is a sum of two products of ``H s`` and s, whose terms are
weighted by half the slopes of ``x coth x``. Those slopes are below 1, so among positive matrices
its length is at most ``|H s| |s|``. Siegel's space lies among the positive matrices of twice the
order, where lengths are √2 times as large.
"""

import math
from collections.abc import Callable

import numpy as np

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.spectra import Axes, is_positive
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.linalg.matrices import adjoint
from siegel_manifolds.means.batches import Pass, lengths_of
from siegel_manifolds.means.descent import Improver, Objective, Proposal
from siegel_manifolds.means.hessian import (
    INEXACT_SOLVE,
    PRODUCT_ERROR,
    Bending,
    ExactBending,
    conjugate_gradients,
)

_LOOSEST_SOLVE = 0.1
"""Far from the mean, Newton's system is solved to this share of its right side."""
_USUAL_CONTRACTION = 0.01
"""Newton's step leaves about this many times the residual's square: curvatures mostly cancel."""
_SETTLED = 0.01
"""Within this distance of the mean, an inexact bending changes by less than its error."""
_BEYOND_REACH = 1.2
"""A step is shorter than its gradient, so one that seems a little too long may be the last."""


class Variance(Objective):
    """Half the mean squared distance."""

    power = 2
    _settled: tuple[Array, Bending] | None = None
    """Some groups, with an inexact bending that serves for the rest of their descent."""

    def pulls(self, resolutions: Array, shares: Array, distances: Array) -> Array:
        """Return the shares themselves."""
        return shares

    def residuals(self, found: Pass, resolutions: Array) -> Array:
        """Return the mean logarithm's length beyond rounding, over that of a typical one."""
        lengths = lengths_of(found.directions)
        spreads = _spreads(found)
        return np.maximum(lengths - resolutions, 0) / np.where(spreads == 0, 1, spreads)

    def propose(self, chosen: Array, bases: Array, found: Pass, improve: Improver) -> Proposal:
        """Take Newton's steps with the best Hessians at hand."""
        chart = self.groups.description.chart
        if chart is None:
            return Proposal(improve(found.directions, None))
        if found.axes:
            return self._exact_steps(chart, bases, found, found.axes)
        bending = self._inexact_bending(chosen, bases, found)

        def solve(directions: Array) -> Array:
            allowed = INEXACT_SOLVE * lengths_of(directions)
            return conjugate_gradients(_hessians(bending), directions, allowed)[0]

        return Proposal(improve(found.directions, solve))

    def _inexact_bending(self, chosen: Array, bases: Array, found: Pass) -> Bending:
        if self._settled and np.array_equal(chosen, self._settled[0]):
            return self._settled[1]
        sample = found if self.groups.fit_in_memory else self.groups.sample(bases, found)[0]
        bending = self.groups.bending(bases, sample, sample.pulls)
        assert bending
        is_near = lengths_of(found.directions).max() < _SETTLED
        self._settled = (chosen, bending) if is_near else None
        return bending

    def _exact_steps(self, chart: Chart, bases: Array, found: Pass, axes: Axes) -> Proposal:
        """Solve Newton's system only as closely as the step can profit, and bound what is left."""
        directions = found.directions
        lengths = lengths_of(directions)
        spreads = _spreads(found)
        # The variance is strongly convex, so it cannot fall by more than the gradient's square.
        least_spreads = np.sqrt(np.maximum(spreads**2 - lengths**2, 0))
        goals = self.tol * least_spreads
        # The mean of |H s|² is at most the stiffness times that of <s, H s>.
        drifts = np.sqrt(_stiffness(chart, axes, found.shares, lengths))
        drifts *= 0.5 if is_positive(chart) else math.sqrt(0.5)
        allowed = _allowed(lengths, goals, drifts, _USUAL_CONTRACTION / spreads)
        bending = ExactBending(chart, axes, found.shares)
        steps, remainders = conjugate_gradients(_hessians(bending), directions, allowed)
        reached = directions - remainders
        errors = (
            lengths_of(remainders)
            + PRODUCT_ERROR * lengths
            + drifts * np.sqrt(np.abs(np.vecdot(steps, reached)) * np.vecdot(steps, steps))
        )
        bounds = np.divide(errors, least_spreads, np.full(len(steps), np.inf), where=goals > 0)

        def foresee(chosen: Array, ends: Array) -> Array:
            """Return the logarithms at the steps' ends, or as much of them as distances need."""
            assert found.logarithms is not None
            logarithms = found.logarithms if chosen.all() else found.logarithms[chosen]
            logarithms -= steps[chosen, None]
            if self.keep_logarithms:
                start, end = (chart.frame(Input(x, "the mean")) for x in (bases[chosen], ends))
                # The cosh blocks of a short step are unitary to first order.
                turns = adjoint(start.left_cosh_to(end)), start.cosh_to(end)
                own = bending
                if not chosen.all():
                    own = ExactBending(chart, axes.of(chosen), found.shares[chosen])
                own.correct(logarithms, steps[chosen], turns)
            return logarithms

        return Proposal(steps, None, bounds, foresee)


def _hessians(bending: Bending) -> Callable[[Array], Array]:
    return lambda vectors: vectors + bending.times(vectors)


def _allowed(lengths: Array, goals: Array, drifts: Array, usual_drifts: Array) -> Array:
    """Return how much of Newton's systems may be left, for gradients of these lengths.

    A step that can be the last gets what its drift leaves of the goal. Another need only bring
    the next within reach of that, and gains nothing far below its own usual drift.
    """
    reach = np.sqrt(goals / drifts)
    for_last = 0.8 * np.maximum(goals - drifts * lengths**2, 0.1 * goals)
    for_others = np.maximum(0.4 * reach, usual_drifts * lengths**2)
    allowed = np.where(lengths < _BEYOND_REACH * reach, for_last, for_others)
    return np.clip(allowed, 0.1 * PRODUCT_ERROR * lengths, _LOOSEST_SOLVE * lengths)


def _spreads(found: Pass) -> Array:
    return np.sqrt(np.vecdot(found.shares, found.distances**2))


def _stiffness(chart: Chart, axes: Axes, shares: Array, reach: Array) -> Array:
    """Bound the weighted mean of the Hessians' largest eigenvalues, within reach of the bases."""
    lengths = axes.lengths.astype(float)
    widest = np.ptp(lengths, axis=2) / 2 if is_positive(chart) else lengths.max(axis=2)
    widest = np.maximum(widest + reach[:, None], 1e-4)
    return np.vecdot(shares, widest / np.tanh(widest))
