"""All that a monitor learns from healthy rows, and how it scores windows by that."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import special

from siegel_manifolds._threads import for_each_range
from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.channels import Habits
from siegel_manifolds.monitoring.cycles import Calendar, Expectation, Surprises, choose_calendar
from siegel_manifolds.monitoring.plan import Plan, grouped
from siegel_manifolds.monitoring.ranges import Ranges, balances, changes, window_means
from siegel_manifolds.monitoring.rows import Rows
from siegel_manifolds.monitoring.scores import Columns, GroupModel
from siegel_manifolds.monitoring.sums import CONTEXT, WindowGrid

_Derived = TypeVar("_Derived")

_RANGES_SHARE = 0.5
"""Of the false alarms, the ranges may cause at most this share."""
_UNSEEN = 0.05
"""The p-value of a level that training has not shown, but that is not far out."""
_MOST_DERIVED = 256
_MOST_PRODUCTS = 45_000
"""A thread takes the windows with so many products of errors at a time. They fit its cache."""


class Scored(NamedTuple):
    """Consecutive windows, along the last axis."""

    p_values: Array
    """They leave out the columns that have failed."""
    is_novel: Array
    """The windows with a level that is new, even if a slow column is allowed it."""
    strayed: Array
    """The held columns that are far outside their range."""
    left_out: Array
    """The columns without which the others were judged."""
    range_p_values: Array
    """One for each column."""
    is_unbalanced: Array
    """The columns whose lowest such p-value is that of a complex channel's balance."""
    signal: Array
    """What is left of the rows, from `CONTEXT` before the first window."""

    def first(self, count: int) -> "Scored":
        """Return so many of the first windows."""
        return Scored._make([*(each[..., :count] for each in self[:-1]), self.signal])


@dataclasses.dataclass(frozen=True, eq=False)
class Healthy:
    """What a normal is learnt from."""

    plan: Plan
    rows: Rows
    habits: Habits
    scattered: Rows
    """Single rows from all over a recording that was too long to keep. They show its cycles."""
    is_changing: bool = False
    """Whether the latest rows were learnt because they were surprising."""

    @functools.cached_property
    def noisy(self) -> Array:
        """The columns that statistics watch."""
        return self.habits.noisy & ~self.plan.inputs

    @functools.cached_property
    def held(self) -> Array:
        """The columns of which only the range is watched."""
        return ~self.habits.noisy & ~self.plan.inputs

    @functools.cached_property
    def paired(self) -> Array:
        """The columns of the complex channels of which both parts are noisy."""
        plan = self.plan
        return np.repeat(~plan.by_channel(~self.noisy), plan.n_parts) & plan.is_complex

    def standard(self) -> tuple[Array, Array]:
        """Return the scattered rows, a context and the others, in deviations, and their clock."""
        rows = Rows.joined([self.scattered, Rows.gap(len(self.noisy), CONTEXT), self.rows])
        return self.habits.standardised(self.habits.readings(rows.values)), rows.clock

    def model(
        self, signal: Array, columns: Array, complexity: tuple[int, Array] | None
    ) -> GroupModel:
        """Learn the statistics of some columns, from what `expect` has left of the rows."""
        roles = Columns.of(self.noisy[columns], np.flatnonzero(columns) // self.plan.n_parts)
        grid = self.plan.grid.for_learning()
        return GroupModel.learn(signal[columns], roles, grid, complexity, self.is_changing)

    def expect(
        self, standard: Array, clock: Array, calendar: Calendar
    ) -> tuple[Expectation, Surprises]:
        """Return `Expectation.learn` of the `standard` rows."""
        plan, n_scattered = self.plan, len(self.scattered)
        inputs = np.flatnonzero(plan.inputs & (self.habits.deviations > 0))
        if len(inputs):
            plan.require_rows(standard[inputs, n_scattered:])
        lengths = plan.reach, plan.followed_rows
        return Expectation.learn(standard, clock, n_scattered, calendar, inputs, *lengths)


@dataclasses.dataclass(frozen=True, eq=False)
class Normal:
    """What is normal."""

    healthy: Healthy
    expectation: Expectation
    groups: Array
    """Each column's group. It is -1 for inputs and constants."""
    models: list[GroupModel]
    ranges: Ranges
    """Of the noisy columns' changes, levels and, if there is a cycle, activities."""
    balance_ranges: Ranges
    """Of the complex channels' balances."""
    slow: Array
    """The noisy columns whose level has much to do with that of the window before."""
    held_limits: Array
    """For each held column: its lowest and highest window mean, and how far beyond it may go."""

    @property
    def plan(self) -> Plan:
        """The monitor's parameters."""
        return self.healthy.plan

    @classmethod
    def learn(cls, healthy: Healthy, like: "Normal | None" = None) -> Self:
        """Learn. What is slow to choose may be taken from a normal of the same columns."""
        plan, noisy = healthy.plan, healthy.noisy
        standard, clock = healthy.standard()
        grid = plan.grid.for_learning()
        held_limits = _held_limits(standard[healthy.held, len(healthy.scattered) :], plan.width)
        calendar = like.expectation.calendar if like else choose_calendar(standard[noisy], clock)
        expectation, (signal, activity) = healthy.expect(standard, clock, calendar)
        del standard
        used = (healthy.habits.deviations > 0) & ~plan.inputs
        groups = like.groups if like else grouped(signal, used, noisy, plan)
        models = []
        for group in range(groups.max() + 1):
            columns = groups == group
            plan.require_rows(signal[columns])
            earlier = like.models[group].complexity() if like else None
            models.append(healthy.model(signal, columns, earlier))
            signal[np.ix_(columns, models[-1].glitches)] = np.nan

        means, filled = window_means(_with_activity(signal, activity, noisy), grid)
        means[filled < 0.75 * filled.max(axis=1, keepdims=True)] = np.nan
        levels = means[: noisy.sum()]
        lag = round(plan.lag * plan.step / grid.step)
        ranges = Ranges.learn(np.vstack([changes(levels, lag), means]))
        # Independent levels would differ by √2 deviations.
        steps = Ranges.learn(changes(levels, grid.overlap)).deviations
        slow = (steps < ranges.deviations[len(levels) : 2 * len(levels)])[:, 0]
        of_pairs = Ranges.learn(balances(signal[healthy.paired], grid)[1])
        return cls(healthy, expectation, groups, models, ranges, of_pairs, slow, held_limits)

    def with_digits(self, quanta: Array) -> "Normal":
        """Return what is normal if the columns are rounded to these quanta."""

        def learn() -> Normal:
            old = self.healthy
            habits = old.habits.coarsened(old.rows, quanta, self.plan)
            return Normal.learn(dataclasses.replace(old, habits=habits))

        return self.derived(("digits", quanta.tobytes()), learn)

    def without_clock(self) -> "Normal":
        """Return what is normal when the time is not known."""

        def learn() -> Normal:
            rows = self.healthy.rows
            rows = dataclasses.replace(rows, clock=np.full(len(rows), np.nan))
            return Normal.learn(dataclasses.replace(self.healthy, rows=rows, scattered=rows[:0]))

        return self.derived("clock", learn) if self.expectation.calendar.size > 1 else self

    def without_inputs(self, columns: Array) -> "Normal":
        """Return what is normal when these inputs are not known."""

        def learn() -> Normal:
            old = self.healthy.habits
            habits = dataclasses.replace(old, deviations=np.where(columns, 0, old.deviations))
            return Normal.learn(dataclasses.replace(self.healthy, habits=habits))

        return self.derived(("inputs", columns.tobytes()), learn) if columns.any() else self

    def model(self, group: int, left_out: Array) -> tuple[GroupModel | None, Array]:
        """Return a group's model without some columns, if a noisy one is left, and its columns.

        It is learnt anew, so that its p-values hold whatever those columns had explained.
        """
        whole = self.models[group]
        members = self.groups == group
        columns = members & ~left_out
        kept = columns[members]
        if kept.all():
            return whole, columns
        if not whole.noisy[kept].any():
            return None, columns

        def learn() -> GroupModel:
            complexity = whole.complexity(kept[whole.noisy])
            return self.healthy.model(self.healthy_signal(), columns, complexity)

        return self.derived(("model", columns.tobytes()), learn), columns

    def healthy_signal(self) -> Array:
        """Return what was left of the healthy rows, without their glitches."""

        def compute() -> Array:
            calendar = self.expectation.calendar
            signal = self.healthy.expect(*self.healthy.standard(), calendar)[1].signal
            for group, model in enumerate(self.models):
                signal[np.ix_(self.groups == group, model.glitches)] = np.nan
            return signal

        return self.derived("signal", compute)

    def derived(self, key: object, compute: Callable[[], _Derived]) -> _Derived:
        """Return something that follows from the fields alone, and keep it for a while."""
        found = self._derived.pop(key, None)
        self._derived[key] = found = compute() if found is None else found
        for old in list(self._derived)[:-_MOST_DERIVED]:
            self._derived.pop(old, None)
        return found

    @functools.cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    def among_groups(self, p_values: Array) -> Array:
        """Return the chance that any group has so low a p-value, by Šidák's rule."""
        if len(self.models) == 1:
            return p_values
        return -special.expm1(special.xlog1py(len(self.models), -p_values))

    def score(self, readings: Array, clock: Array, left_out: Array) -> Scored:
        """Score the windows that begin after the context, each without some columns."""
        plan, noisy, held = self.plan, self.healthy.noisy, self.healthy.held
        standard = self.healthy.habits.standardised(readings)
        range_p_values = np.ones(left_out.shape)
        strayed = np.zeros_like(left_out)
        if held.any():
            lowest, highest, margin = self.held_limits
            means = plan.grid.sums(np.nan_to_num(standard[held, plan.context :])) / plan.width
            beyond = np.maximum(means - highest, lowest - means)
            strayed[held] = beyond > margin
            left_out = left_out | strayed
            range_p_values[held] = np.where(beyond > 1e-9, _UNSEEN, 1)

        signal, activity = self.expectation.surprises(standard, clock)
        is_novel = np.zeros(left_out.shape[1], bool)
        if noisy.any():
            watched = _with_activity(signal, activity, noisy)
            range_p_values[noisy], sizes = self._range_p_values(watched)
            limit = -special.ndtri(_UNSEEN / 2 / len(sizes))
            is_novel = ((sizes > limit) & ~left_out[noisy]).any(axis=0)
        is_unbalanced = np.zeros_like(left_out)
        if (parts := self.healthy.paired).any():
            of_parts = np.repeat(self._balance_p_values(signal), 2, axis=0)
            is_unbalanced[parts] = of_parts < range_p_values[parts]
            range_p_values[parts] = np.minimum(range_p_values[parts], of_parts)
        range_p_values[left_out] = 1

        signal = signal[:, plan.context - CONTEXT :]
        p_values = range_p_values.min(axis=0)
        for group in range(len(self.models)):
            p_values = np.minimum(p_values, self._p_values(group, signal, left_out))
        return Scored(p_values, is_novel, strayed, left_out, range_p_values, is_unbalanced, signal)

    def _range_p_values(self, watched: Array) -> tuple[Array, Array]:
        """Return each noisy column's p-value by its ranges, and how far out its level is."""
        plan, slow, centers = self.plan, self.slow, self.ranges.centers
        n = len(slow)
        n_earlier = 2 * plan.lag * bool(slow.any())
        first = plan.context - n_earlier * plan.step
        means, filled = window_means(watched[:, first:], plan.grid)
        weights = np.sqrt(filled[:, n_earlier:])
        values = np.empty((len(centers), weights.shape[1]))
        values[:n] = centers[:n]
        values[n:] = centers[n:] + (means[:, n_earlier:] - centers[n:]) * weights
        sizes = np.abs(values[n : 2 * n] - centers[n : 2 * n]) / self.ranges.deviations[n : 2 * n]
        n_tests = 2 * slow.sum() + len(means) - n
        if not n_tests:
            return np.ones_like(sizes), sizes
        if slow.any():
            # The way back from an excursion is no change, since the level was there before.
            levels = np.where(filled[:n] > 0.5, means[:n], np.nan)[slow]
            both = changes(levels, plan.lag), changes(levels, 2 * plan.lag)
            lesser = np.clip(0, np.minimum(*both), np.maximum(*both))[:, n_earlier:]
            values[:n][slow] = np.where(np.isnan(lesser), centers[:n][slow], lesser)
        # The models see a fast level well enough, and more activity as power.
        values[n : 2 * n][~slow] = centers[n : 2 * n][~slow]
        values[2 * n :] = np.minimum(values[2 * n :], centers[2 * n :])
        p_values = self.ranges.p_values(values).reshape(-1, *sizes.shape).min(axis=0)
        return np.minimum(p_values * n_tests / _RANGES_SHARE, 1), sizes

    def _balance_p_values(self, signal: Array) -> Array:
        """Return each pair's p-value. An imbalance counts while the latest window shows half."""
        plan, ranges = self.plan, self.balance_ranges
        both = balances(signal[self.healthy.paired, plan.reach :], plan.grid)
        latest, mean = (np.nan_to_num(each[:, 2 * plan.lag :] - ranges.centers) for each in both)
        lesser = np.clip(0, np.minimum(2 * latest, mean), np.maximum(2 * latest, mean))
        return np.minimum(ranges.p_values(ranges.centers + lesser) * len(mean) / _RANGES_SHARE, 1)

    def _p_values(self, group: int, signal: Array, left_out: Array) -> Array:
        width, step = grid = self.plan.grid
        p_values = np.ones(left_out.shape[1])
        tasks = []
        for start, stop in equal_runs(left_out[self.groups == group]):
            model, columns = self.model(group, left_out[:, start])
            if model is not None:
                at_once = max(_MOST_PRODUCTS // len(model.ridges) ** 2, grid.overlap, 64)
                edges = np.linspace(start, stop, 1 - (start - stop) // at_once).astype(int)
                tasks += [(model, columns, *span) for span in itertools.pairwise(edges)]

        def score(task: int, _: int) -> None:
            model, columns, start, stop = tasks[task]
            rows = signal[:, start * step : (stop - 1) * step + CONTEXT + width]
            shares = model.shares(rows if columns.all() else rows[columns], grid)
            p_values[start:stop] = model.odds.p_values(shares)

        for_each_range(score, len(tasks), 1)
        return self.among_groups(p_values)


def equal_runs(marked: Array) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each run of windows in which the same columns are marked."""
    starts = np.flatnonzero((marked[:, 1:] != marked[:, :-1]).any(axis=0)) + 1
    return itertools.pairwise([0, *starts.tolist(), marked.shape[1]])


def _with_activity(signal: Array, activity: Array | None, noisy: Array) -> Array:
    signal = signal if noisy.all() else signal[noisy]
    return signal if activity is None else np.vstack([signal, activity[noisy]])


def _held_limits(standard: Array, width: int) -> Array:
    """Return `Normal.held_limits`. Each column's two most extreme values are accidents."""
    standard = np.nan_to_num(standard)
    ranked = np.sort(standard)
    smallest, largest = ranked[:, [2]], ranked[:, [-3]]
    means = WindowGrid(width, 1).sums(np.clip(standard, smallest, largest)) / width
    lowest, highest = means.min(axis=1, keepdims=True), means.max(axis=1, keepdims=True)
    # A rare count may well come once more in a window than it ever has.
    return np.stack([lowest, highest, (highest - lowest) / 2 + (largest - smallest) / width + 1e-9])
