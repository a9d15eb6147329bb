"""Take off a signal what is expected of it: its cycles, its inputs' effect and its slow level."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, sparse

from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.autoregression import N_FOLDS, thinned
from siegel_manifolds.monitoring.ranges import quantiles

_DAY = 86_400
_KINDS_OF_DAYS = np.array([[0] * 7, [0] * 5 + [1] * 2, range(7)])
"""From Monday on: all days alike, weekdays and weekends, and each day for itself."""
_THURSDAY = 3
"""The weekday on which 1970 began."""
_SLOTS = 24, 96, 288
_LEAST_DAYS = 3
_TRUSTED_DAYS = 14
_LEAST_GAINS = 0.1, 1.0
"""The log-likelihood that a cycle must add for each value, with and without so many days.

A shorter log has hardly seen a weekend, so a cycle is believed only if it leaves little else, or
if it adds the lower figure on every day of a whole week.
"""
_LEAST_SPREAD = 0.25
"""Of a column's mean one. Dawn comes a little earlier each day, into rows that were all dark."""


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """Cuts the week into slots. Without a cycle there is one."""

    kinds: Array
    """The kind of each day from Monday on."""
    n_slots: int
    """Of one day."""
    origin: float
    """The middle of a day's first slot, in seconds."""

    @property
    def size(self) -> int:
        """The number of slots of all kinds of days."""
        return (int(self.kinds.max()) + 1) * self.n_slots

    def slots(self, clock: Array) -> tuple[Array, Array, Array]:
        """Return the slots before and after each time, and how near it is to the second."""
        places = (np.nan_to_num(clock) - self.origin) * self.n_slots / _DAY
        before = np.floor(places).astype(int)
        days, slots = np.divmod([before, before + 1], self.n_slots)
        slots += self.kinds[(days + _THURSDAY) % 7] * self.n_slots
        return slots[0], slots[1], places - before

    def look_up(self, table: Array, clock: Array) -> Array:
        """Interpolate a table of shape (n_columns, size) at these times."""
        if self.size == 1:
            return table
        before, after, nearness = self.slots(clock)
        return table.take(before, axis=1) * (1 - nearness) + table.take(after, axis=1) * nearness

    def means(self, values: Array, clock: Array) -> tuple[Array, Array]:
        """Return the table of each slot's mean, and for each row that of other days."""
        before, after, nearness = self.slots(clock)
        n_rows = len(clock)
        days, ranks = np.unique(np.nan_to_num(clock) // _DAY, return_inverse=True)
        folds = ranks * N_FOLDS // len(days)
        places = folds * self.size + np.where(nearness < 0.5, before, after)
        shape = n_rows, N_FOLDS * self.size
        gather = sparse.csr_array((np.ones(n_rows), places, np.arange(n_rows + 1)), shape)
        present = ~np.isnan(values)
        by_fold = np.stack([np.where(present, values, 0) @ gather, present @ gather])
        by_fold = by_fold.reshape(2, len(values), N_FOLDS, self.size)
        totals = by_fold.sum(axis=2, keepdims=True)
        others = self._table(*(totals - by_fold)).reshape(len(values), -1)
        held_out = others.take(folds * self.size + before, axis=1) * (1 - nearness)
        held_out += others.take(folds * self.size + after, axis=1) * nearness
        return self._table(*totals)[:, 0], held_out

    def least_nearby(self, table: Array) -> Array:
        """Return the least entry within an hour of each slot. Dusk moves with the season."""
        by_day = table.reshape(len(table), -1, self.n_slots)
        size = 2 * (self.n_slots // 24) + 1
        return ndimage.minimum_filter1d(by_day, size, mode="wrap").reshape(table.shape)

    def _table(self, sums: Array, counts: Array) -> Array:
        """Divide. An empty slot takes that time of all days, or else the whole mean."""
        shape = *sums.shape[:-1], -1, self.n_slots
        table = np.zeros(1)
        for axes in (-2, -1), (-2,), ():
            total, count = (each.reshape(shape).sum(axes, keepdims=True) for each in (sums, counts))
            table = np.where(count > 0.5, total / np.maximum(count, 1), table)
        return table.reshape(sums.shape)


NO_CYCLE = Calendar(_KINDS_OF_DAYS[0], 1, 0.0)


def choose_calendar(signal: Array, clock: Array) -> Calendar:
    """Return the calendar whose means predict held-out rows best, if one clearly helps."""
    present = ~np.isnan(signal).all(axis=0)
    times = clock[present]
    if not len(times) or np.isnan(times).any():
        return NO_CYCLE
    n_days = len(np.unique(times // _DAY)) - 1
    if n_days < _LEAST_DAYS or (period := np.quantile(np.abs(np.diff(times)), 0.25)) > _DAY:
        return NO_CYCLE
    signal = _tamed(signal[:, present])

    is_short = n_days < _TRUSTED_DAYS
    days = (times - times.min() + period) // _DAY
    whole_days = [days == day for day in np.unique(days)[:-1]] if is_short else []

    def losses(calendar: Calendar) -> Array:
        """Return those of all rows, and then of each whole day of a short log."""
        errors = np.abs(signal - calendar.means(signal, times)[1])
        parts = [errors, *(errors[:, day] for day in whole_days)]
        return np.log([np.nansum(part, axis=1) + 1e-6 * part.shape[1] for part in parts])

    plain = losses(NO_CYCLE)
    best, most = NO_CYCLE, 0.0
    for kinds in _KINDS_OF_DAYS[: 1 if is_short else None]:
        for n_slots in sorted({min(n, round(_DAY / max(period, 1))) for n in _SLOTS}):
            calendar = Calendar(kinds, n_slots, float(times[0] % (_DAY / n_slots)))
            gains, *daily = plain - losses(calendar)
            is_clear = gains > _LEAST_GAINS[is_short]
            if len(daily) >= len(kinds):
                is_clear |= np.min(daily, axis=0) > _LEAST_GAINS[0]
            clear = gains[is_clear].sum()
            if clear > 1.02 * most:
                best, most = calendar, clear
    return best


class Surprises(NamedTuple):
    """What is left of some rows."""

    signal: Array
    activity: Array | None
    """How much more each column moves than it does about that time. None without a cycle."""


@dataclasses.dataclass(frozen=True, eq=False)
class Expectation:
    """The centre and the spread of each column, given the time and the inputs."""

    calendar: Calendar
    centers: Array
    """It and the next two are tables of the calendar."""
    spreads: Array
    activities: Array
    inputs: Array
    """The numbers of the columns that explain the others."""
    spans: Array
    """The inputs enter by their means over so many of the latest rows."""
    effects: Array
    """Shape (n_columns, n_spans * n_inputs)."""

    @classmethod
    def learn(
        cls,
        signal: Array,
        clock: Array,
        n_scattered: int,
        calendar: Calendar,
        inputs: Array,
        longest_span: int,
        followed_rows: int,
    ) -> tuple[Self, Surprises]:
        """Return what to expect next, and what was left of each row when it was new.

        Every column gets the same linear treatment, so the relations between columns stay exact.
        The first ``n_scattered`` rows do not follow each other, and serve only for the cycle.
        """
        all_tame, all_clock = _tamed(signal), clock
        signal, tame, clock = (each[..., n_scattered:] for each in (signal, all_tame, clock))
        centers = np.zeros((len(signal), 1))
        activities = centers
        activity = None
        if calendar.size > 1:
            activity = _activity(signal)
            activities = calendar.least_nearby(calendar.means(activity, clock)[0])
            activity -= calendar.look_up(activities, clock)
            centers, expected = calendar.means(all_tame, all_clock)
            expected = expected[:, n_scattered:]
            signal, tame = signal - expected, tame - expected

        spans, effects, expected = _regression(tame, inputs, longest_span)
        if len(inputs):
            signal, tame = signal - expected, tame - expected
        if followed_rows < signal.shape[1] and (slow := _slow_levels(tame, followed_rows)):
            latest, expected = slow
            signal, tame = signal - expected, tame - expected
            latest[inputs] = 0
            centers = centers + latest

        spreads = np.ones_like(centers)
        if calendar.size > 1:
            table, expected = _spreads(calendar, tame, clock)
            scaled = _gain_by_scaling(tame, expected)
            spreads[scaled] = table[scaled]
            signal[scaled] /= expected[scaled]
        medians, deviations = _medians_and_deviations(signal)
        medians[inputs] = 0
        centers = centers + medians * spreads
        tables = centers, spreads * deviations, activities
        surprises = Surprises((signal - medians) / deviations, activity)
        return cls(calendar, *tables, inputs, spans, effects), surprises

    def surprises(self, signal: Array, clock: Array) -> Surprises:
        """Take off the signal what is expected, and divide by the spread. It is overwritten."""
        look_up = self.calendar.look_up
        activity = None
        if self.calendar.size > 1:
            activity = _activity(signal) - look_up(self.activities, clock)
        signal -= look_up(self.centers, clock)
        if len(self.inputs):
            signal -= self.effects @ _latest_means(signal[self.inputs], self.spans)
        signal *= 1 / look_up(self.spreads, clock)
        return Surprises(signal, activity)


def _tamed(signal: Array) -> Array:
    """Clip the few values that are so far out that they alone would decide a mean."""
    lowest, highest = quantiles(signal, [0.005, 0.995])
    reach = np.where(highest > lowest, highest - lowest, 1)
    return np.clip(signal, lowest - reach, highest + reach)


def _medians_and_deviations(signal: Array) -> tuple[Array, Array]:
    medians = quantiles(signal, [0.499, 0.501]).mean(axis=0)
    distances = np.abs(signal - medians)
    distances[distances < 1e-9] = np.nan
    (deviations,) = quantiles(distances, [0.68])
    return medians, np.where(deviations > 0, deviations, 1)


def _activity(signal: Array) -> Array:
    """Return the logarithm of each row's move. A plant that is dead by day has a low one."""
    return np.log(np.abs(np.diff(signal, prepend=np.nan)) + 1e-3)


def _spreads(calendar: Calendar, residuals: Array, clock: Array) -> tuple[Array, Array]:
    """Return `Calendar.means` of the sizes, of which a few days give only a rough idea."""
    sizes = np.abs(residuals)
    table, held_out = calendar.means(sizes, clock)
    least = _LEAST_SPREAD * table.mean(axis=1, keepdims=True) + 1e-9
    return table + least, held_out + least


def _gain_by_scaling(residuals: Array, spreads: Array) -> Array:
    """Tell which columns to divide by a spread that depends on the time.

    That bends the linear relations between columns. So it must raise the likelihood of a column's
    moves, and must not double what the other columns leave unexplained of any.
    """
    moves = np.diff(residuals)
    complete = ~np.isnan(moves).any(axis=0)
    if np.count_nonzero(complete) < 2:
        return np.zeros(len(moves), bool)
    relative = spreads[:, 1:][:, complete]
    relative /= np.exp(np.log(relative).mean(axis=1, keepdims=True))
    moves = moves[:, complete]
    scaled = moves / relative
    gains = np.abs(scaled).mean(axis=1) < 0.95 * np.abs(moves).mean(axis=1)

    def unexplained(values: Array) -> Array:
        values = thinned(values, 4000)
        ridge = 1e-8 * values.shape[1] * np.eye(len(values))
        return 1 / np.diagonal(np.linalg.inv(values @ values.T + ridge))

    return gains & np.all(
        unexplained(np.where(gains[:, None], scaled, moves)) < 2 * unexplained(moves)
    )


def _latest_means(values: Array, spans: Array) -> Array:
    """Return the mean of each row's latest values, for each span. Holes are left out."""
    present = ~np.isnan(values)
    both = np.stack([np.where(present, values, 0), present])
    means = []
    for span in spans:
        sums, counts = ndimage.uniform_filter1d(both, span, mode="constant", origin=(span - 1) // 2)
        means.append(np.where(present, sums / np.maximum(counts, 0.5 / span), np.nan))
    return np.vstack(means)


def _regression(signal: Array, inputs: Array, longest_span: int) -> tuple[Array, Array, Array]:
    """Return the spans that explain held-out rows best, their effects, and what those explain."""
    if not len(inputs):
        return np.ones(1, int), np.zeros((len(signal), 0)), np.zeros(1)
    spans = np.union1d([1, 2, 3], 2 ** np.arange(int(longest_span).bit_length()))
    causes = _latest_means(signal[inputs], spans)
    targets = signal.copy()
    targets[inputs] = 0
    rows = np.flatnonzero(~np.isnan(causes).any(axis=0))
    design = causes[:, rows] - causes[:, rows].mean(axis=1, keepdims=True)
    targets = targets[:, rows]
    present = ~np.isnan(targets)
    targets = np.nan_to_num(targets - np.nanmean(targets, axis=1, keepdims=True))
    folds = np.array_split(np.arange(len(rows)), N_FOLDS)

    def solve(size: int, rows: Array) -> Array:
        some = design[:size, rows]
        effects = targets[:, rows] @ np.linalg.pinv(some, 1e-6)
        for column in np.flatnonzero(~present.all(axis=1)):
            known = present[column, rows]
            effects[column] = np.linalg.lstsq(some.T[known], targets[column, rows[known]], 1e-6)[0]
        return effects

    def loss(size: int) -> float:
        errors = np.empty_like(targets)
        for k, fold in enumerate(folds):
            effects = solve(size, np.concatenate(folds[:k] + folds[k + 1 :]))
            errors[:, fold] = targets[:, fold] - effects @ design[:size, fold]
        return np.log(np.mean((errors * present) ** 2, axis=1) + 1e-12).sum()

    losses = np.array([loss(len(inputs) * (k + 1)) for k in range(len(spans))])
    n_spans = 1 + int(np.argmax(losses < losses.min() + 0.02))
    size = len(inputs) * n_spans
    effects = solve(size, np.arange(len(rows)))
    return spans[:n_spans], effects, effects @ causes[:size]


def _slow_levels(signal: Array, length: int) -> tuple[Array, Array] | None:
    """Return each column's mean over its latest values, and over those before each row.

    The first values have none before them, and are measured from their own mean. Return None
    if no level has moved by a deviation. The latest levels stand still until the next lesson, which
    a controller's nearly exact equation would notice.
    """
    latest = np.zeros((len(signal), 1))
    levels = np.zeros_like(signal)
    farthest = 0.0
    for column, values in enumerate(signal):
        present = ~np.isnan(values)
        totals = np.r_[0, np.cumsum(values[present])]
        span = min(length, len(totals) - 1)
        means = (totals[span:] - totals[: len(totals) - span]) / max(span, 1)
        levels[column, present] = np.r_[np.full(span, means[0]), means[:-1]]
        latest[column] = means[-1]
        farthest = max(farthest, np.ptp(means))
    return (latest, levels) if farthest > 1 else None
