"""One descent for means and medians: Newton's steps, in many groups of points at once."""

import abc
from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from siegel_manifolds.inputs import EPSILON, Array
from siegel_manifolds.means.batches import Pass, PointGroups, lengths_of
from siegel_manifolds.means.quasi_newton import QuasiNewton

_VISIBLE_GAIN = 1e-6
"""A gain below this share of the objective may be rounding, for ill-conditioned points."""
_SHORTEST_RETRY = 0.1
"""A step that failed is tried again with at least this fraction of its length."""
_STEADY_BASIS = 0.3
"""A chart's basis turns by about a step's length. Up to this one, that may be ignored."""
_NEARBY = 1e3
"""A resolution still holds after a step of this many times its length."""

NO_POINT = -1

Improver = Callable[[Array, Callable[[Array], Array] | None], Array]
"""Takes directions and a solver with an inexact Hessian, if any. Returns better steps."""


class Centers(NamedTuple):
    """The last iterate of each group. A second axis runs over the group's points."""

    points: Array
    residuals: Array
    """How far the gradient is from vanishing, in the objective's own relative measure."""
    distances: Array
    logarithms: Array | None
    """The points' normal coordinates at the iterate, if they were asked for."""
    n_steps: Array
    widths: tuple[int, ...]
    """How many coordinates each factor of the space has."""


class Proposal(NamedTuple):
    """The next step of some groups."""

    steps: Array
    landings: Array | None = None
    """The number of the group's point on which a step ends exactly, or `NO_POINT`."""
    bounds: Array | None = None
    """What the residual will be at most, after the step."""
    foresee: Callable[[Array, Array], Array] | None = None
    """Takes a mask of the groups and their steps' ends, and returns the logarithms there."""


class Objective(abc.ABC):
    """The weighted sum of the distances to some ``power``, over that power."""

    power: ClassVar[int]

    def __init__(self, groups: PointGroups, tol: float, keep_logarithms: bool = False) -> None:
        self.groups = groups
        self.tol = tol
        self.keep_logarithms = keep_logarithms

    @abc.abstractmethod
    def pulls(self, resolutions: Array, shares: Array, distances: Array) -> Array:
        """Return each logarithm's weight in the descent direction."""

    def held(self, found: Pass) -> Array:
        """Return the slope with which points at the iterate itself resist any step."""
        return np.zeros(len(found.shares))

    def are_smooth(self, shares: Array, distances: Array, lengths: Array) -> Array:
        """Tell which steps of these ``lengths`` stay clear of every corner of the objective."""
        return np.ones(len(lengths), bool)

    @abc.abstractmethod
    def residuals(self, found: Pass, resolutions: Array) -> Array:
        """Return what `tol` limits. A ``resolution`` is a move that rounding could hide."""

    @abc.abstractmethod
    def propose(self, chosen: Array, bases: Array, found: Pass, improve: Improver) -> Proposal:
        """Plan a step for the ``chosen`` groups, from a pass at their iterates."""


class _Iterates:
    """The groups share their passes, but each takes its own steps."""

    def __init__(self, objective: Objective, starts: Array) -> None:
        self._objective = objective
        self._groups = objective.groups
        self._points = starts.copy()
        count = len(starts)
        self._resolutions = np.zeros(count)
        """The length of a move in the last digits of each iterate, once that may matter."""
        everyone = np.arange(count)
        first = self._measure(everyone, starts)
        self._distances = first.distances.copy()
        self._directions = first.directions.copy()
        self._held = objective.held(first)
        self._logarithms = first.logarithms if objective.keep_logarithms else None
        self._residuals = objective.residuals(first, self._resolutions)
        self._n_steps = np.zeros(count, int)
        self._steps = np.zeros_like(first.directions)
        self._landings = np.full(count, NO_POINT)
        self._memory = None if first.axes else QuasiNewton(count)
        self._unplanned: tuple[Array, Pass] | None = everyone, first
        """The groups whose iterates are new, with the pass that was made there."""

    def centers(self) -> Centers:
        """Return the present iterates."""
        found = self._points, self._residuals, self._distances, self._logarithms, self._n_steps
        return Centers(*found, (self._steps.shape[1],))

    def advance(self) -> bool:
        """Try a step in every group that is not finished, and tell whether any is left."""
        unfinished = ~(self._residuals <= self._objective.tol)
        self._n_steps += unfinished
        try:
            if self._unplanned:
                self._plan(unfinished)
            chosen = np.flatnonzero(~(self._residuals <= self._objective.tol))
            if len(chosen):
                self._try_steps(chosen)
        except ValueError:  # A step has left the range of float64.
            if len(unfinished) > 1:  # The error does not say which group's step it was.
                raise
            self._steps /= 4
            self._landings[:] = NO_POINT
        return not (self._residuals <= self._objective.tol).all()

    def _measure(self, chosen: Array, bases: Array) -> Pass:
        pulls_of = partial(self._objective.pulls, self._resolutions[chosen])
        found = self._groups.measure(chosen, bases, pulls_of, self._objective.keep_logarithms)
        if np.isinf(found.distances).any():
            raise ValueError("float64 cannot hold the square of a distance. Rescale the data.")
        return found

    def _plan(self, unfinished: Array) -> None:
        """Choose the steps from new iterates. One that is sure to end the descent needs no pass."""
        assert self._unplanned
        chosen, found = self._unplanned
        self._unplanned = None
        found = found.of(unfinished[chosen])
        chosen = chosen[unfinished[chosen]]
        if not len(chosen):
            return
        improve = partial((self._memory or QuasiNewton(len(unfinished))).steps, chosen)
        proposal = self._objective.propose(chosen, self._points[chosen], found, improve)
        self._steps[chosen] = proposal.steps
        self._landings[chosen] = NO_POINT if proposal.landings is None else proposal.landings
        if proposal.bounds is None or proposal.foresee is None:
            return
        sure = proposal.bounds <= self._objective.tol
        if sure.any():
            finished = chosen[sure]
            ends = self._ends(finished)
            logarithms = proposal.foresee(sure, ends)
            self._distances[finished] = lengths_of(logarithms)
            self._keep(finished, logarithms)
            self._points[finished] = ends
            self._residuals[finished] = proposal.bounds[sure]

    def _ends(self, chosen: Array) -> Array:
        ends = self._groups.coordinates.decode(self._points[chosen], self._steps[chosen])
        lands = self._landings[chosen] != NO_POINT
        if lands.any():
            ends[lands] = self._groups.take(chosen[lands], self._landings[chosen[lands]])
        return ends

    def _keep(self, chosen: Array, logarithms: Array | None) -> None:
        if self._logarithms is None or logarithms is None:
            return
        if len(chosen) == len(self._logarithms):
            self._logarithms = logarithms
        else:
            self._logarithms[chosen] = logarithms

    def _try_steps(self, chosen: Array) -> None:
        """Make a pass at the steps' ends, and move the groups whose objective is lower there."""
        ends = self._ends(chosen)
        lengths = lengths_of(self._steps[chosen])
        self._resolutions[chosen] *= lengths < _NEARBY * self._resolutions[chosen]
        trial = self._measure(chosen, ends)
        held = self._objective.held(trial)
        smooth = self._objective.are_smooth(trial.shares, self._distances[chosen], lengths)
        taken, arrivals = self._judge(chosen, ends, trial, held, smooth)
        residuals = self._objective.residuals(trial, self._resolutions[chosen])
        unfinished = ~taken | (residuals > self._objective.tol)
        halved = 2 * residuals <= self._residuals[chosen]
        halved |= 2 * lengths_of(trial.directions) <= lengths_of(self._directions[chosen])
        stalled = unfinished & ~(taken & halved)
        if self._memory and unfinished.any():
            # A step by a corner says nothing of the Hessian, nor does one whose basis has turned.
            usable = taken & smooth & np.isfinite(arrivals[:, 0])
            self._memory.forget(chosen[taken & ~usable])
            numbers = chosen[usable]
            directions = self._directions[numbers], trial.directions[usable]
            self._memory.learn(numbers, self._steps[numbers], arrivals[usable], *directions)

        moved = chosen[taken]
        found = trial.of(taken)
        self._points[moved] = ends[taken]
        self._distances[moved] = found.distances
        self._directions[moved] = found.directions
        self._held[moved] = held[taken]
        self._residuals[moved] = residuals[taken]
        self._keep(moved, found.logarithms)
        self._unplanned = moved, found
        self._landings[chosen] = NO_POINT
        if stalled.any():
            self._find_resolutions(chosen[stalled])

    def _judge(
        self, chosen: Array, ends: Array, trial: Pass, held: Array, smooth: Array
    ) -> tuple[Array, Array]:
        """Tell which steps have lowered the objective, and shorten the others.

        Also return the steps in the coordinates of their ends, or NaN where none were needed.
        """
        power = self._objective.power
        steps = self._steps[chosen]
        lengths = lengths_of(steps)
        start_slopes = np.vecdot(self._directions[chosen], steps) - self._held[chosen] * lengths
        old_values = np.vecdot(trial.shares, self._distances[chosen] ** power)
        is_lower = np.vecdot(trial.shares, trial.distances**power) < old_values
        visible = start_slopes > _VISIBLE_GAIN * old_values

        # In a narrow valley, even a slight turn mixes the slope of a side with that of the floor.
        turned = lengths_of(trial.directions) * lengths**2 > _STEADY_BASIS * start_slopes
        turned |= lengths > _STEADY_BASIS
        arrivals = np.where(turned[:, None], np.nan, steps)
        wanted = turned & ~(visible & is_lower)
        wanted |= self._groups.description.chart is None
        if wanted.any():
            origins = self._points[chosen[wanted]]
            encode = self._groups.coordinates.encode
            arrivals[wanted] = -encode(ends[wanted], origins, np.arange(len(origins)))
        end_slopes = np.vecdot(trial.directions, arrivals) + held * lengths
        # Near the minimum the objective changes by less than its rounding, but its slopes do not.
        taken = np.where(visible, is_lower, start_slopes + end_slopes > 0)
        # By a corner the slope changes unevenly, and its two ends may hide a gain.
        taken |= is_lower & ~smooth
        if not taken.all():
            # A retry ends where the slope would vanish if it changed evenly, but at most halfway.
            falls = start_slopes + np.maximum(start_slopes, -end_slopes)
            fractions = np.clip(start_slopes / np.where(falls == 0, 1, falls), _SHORTEST_RETRY, 0.5)
            self._steps[chosen[~taken]] *= fractions[~taken, None]
        return taken, arrivals

    def _find_resolutions(self, chosen: Array) -> None:
        """Measure how far the last digits move these iterates, in case rounding has slowed them."""
        point_format = self._groups.description.point_format
        points = self._points[chosen]
        # Unequal nudges show what one common factor hides: how ill-conditioned a point is.
        # One may miss the weak direction by chance, so each step tries another.
        generator = np.random.default_rng(self._n_steps.max())
        nudges = EPSILON * generator.uniform(12, 20, point_format.shape)
        nudged = point_format.clean(points * (1 - nudges))
        moves = self._groups.coordinates.encode(points, nudged, np.arange(len(points)))
        resolutions = np.maximum(self._resolutions[chosen], lengths_of(moves))
        self._resolutions[chosen] = resolutions

        shares = self._groups.shares[chosen]
        distances = self._distances[chosen]
        pulls = self._objective.pulls(resolutions, shares, distances)
        here = Pass(shares, distances, pulls, self._directions[chosen], None, None)
        self._residuals[chosen] = self._objective.residuals(here, resolutions)


def descend(objective: Objective, starts: Array, max_iter: int) -> Centers:
    """Lower each group's objective until its residual is within the tolerance.

    If the metric `checks_input`, the first pass raises for any row that is not a point. With
    several groups, so does a step that leaves the range of float64. Alone, it is shortened.
    """
    iterates = _Iterates(objective, starts)
    for _ in range(max_iter):
        if not iterates.advance():
            break
    return iterates.centers()
