"""Judge rows as they arrive, and learn from the quiet ones.

Memory does not grow, and no verdict depends on how the rows are split.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from siegel_manifolds._threads import blas_on_one_thread
from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.channels import Habits, flat_runs
from siegel_manifolds.monitoring.normal import Normal, Scored, equal_runs
from siegel_manifolds.monitoring.plan import GROUP_SIZE, Plan, TooFewRows
from siegel_manifolds.monitoring.ranges import LEAST_P_VALUE
from siegel_manifolds.monitoring.rows import Rows, last_marked

ORDINARY = 0.25
"""A score that only hovers near the rate ends no alarm. Its p-value must rise above this."""

_LOUD = 1e-3
"""Nothing is learnt from so low a p-value on, until one is `ORDINARY`."""
_SURPRISING = 0.1
_PATIENCE = 3
"""It learns again once over a quarter of the quiet windows surprise it, by so many windows."""
_LEAST_NEWS = 0.05
"""The new rows must also be this share of the old ones, since each lesson costs a fit."""
_FIRST_WINDOWS = 32
"""After a lesson it judges so many windows' worth at once, since the next may void the rest."""
_MOST_CHUNKS = 64
_BATCH_ENTRIES = 2**19
"""A batch then takes about 25 MB, and Python's share of its time is small."""


class Verdicts(NamedTuple):
    """Consecutive windows, along the last axis."""

    normal: Normal
    ends: Array
    """The place of each one's last row, counted with the absent rows."""
    p_values: Array
    empty: Array
    """The windows of absent rows alone. They keep the p-value of the window before."""
    missing: Array
    stuck: Array
    frozen: Array
    """The windows in which a stuck sensor is the logger's fault, since no column moves."""
    scored: Scored
    rows: Rows
    """From the context before the first window."""
    readings: Array
    fitted: Normal | None
    """The fitted normal, if another has been learnt since."""

    @property
    def n_channels(self) -> int:
        """The number of channels, with the inputs."""
        return len(self.missing) // self.normal.plan.n_parts


@dataclasses.dataclass(eq=False)
class Watch:
    """The state of one recording. Its fields are replaced, never changed, so a copy is cheap."""

    fitted: Normal
    normal: Normal
    """The fitted one, and the quiet rows that have been learnt since."""
    tail: Rows
    """The latest rows: a window and its context."""
    flat_levels: Array
    flat_lengths: Array
    """It and the levels are of each column's flat run before the tail, if that goes on."""
    n_places: int = 0
    """The rows so far, with the absent ones."""
    p_value: float = 1.0
    is_loud: bool = False
    n_quiet: int = 0
    """The windows since the last loud one."""
    surprise: int = 0
    news: list[Rows] = dataclasses.field(default_factory=list)
    """The quiet rows that are yet to be learnt."""
    n_news: int = 0
    """Their number of steps."""
    n_lessons: int = 0
    n_chosen: int = 0
    """The rows from which the calendar and the orders were chosen."""

    @classmethod
    def begin(cls, normal: Normal) -> Self:
        """Return the state before the first row."""
        plan = normal.plan
        n_columns = len(plan.inputs)
        tail = Rows.gap(n_columns, plan.context + plan.width)
        flat = np.zeros(n_columns), np.zeros(n_columns, int)
        news = [Rows.gap(n_columns, plan.reach)]
        return cls(normal, normal, tail, *flat, news=news, n_chosen=normal.healthy.rows.n_present)

    def batch_rows(self) -> int:
        """Return how many rows to take at once."""
        plan = self.normal.plan
        n_columns = len(plan.inputs)
        entries = max(n_columns * plan.step, min(n_columns, GROUP_SIZE) ** 2)
        return max(plan.step * (_BATCH_ENTRIES // entries), 2 * plan.context)

    def spacings(self, gaps: Array, n_absent: Array) -> Array:
        """Return how many absent rows stand for each gap in the next rows.

        After a long gap, the windows begin as they do in a new recording.
        """
        plan = self.normal.plan
        longest = plan.reach + plan.width
        lengths = np.minimum(n_absent, longest).astype(int)
        places = self.n_places + gaps + np.cumsum(lengths)
        long = lengths == longest
        lengths[long] += np.diff(-places[long], prepend=0) % plan.step
        return lengths

    def take(self, rows: Rows) -> Iterator[Verdicts]:
        """Take in rows, and yield the windows that they complete."""
        width, step = grid = self.normal.plan.grid
        n_earlier = len(self.tail)
        known = Rows.joined([self.tail, rows])
        origin = self.n_places - n_earlier
        ends = np.arange(
            self.n_places + (width - 1 - self.n_places) % step, origin + len(known), step
        )
        runs = self._flat_runs(known, len(rows))
        self.tail = Rows.joined([known[-n_earlier:]])
        self.n_places += len(rows)
        at_once = _FIRST_WINDOWS * grid.overlap if self.n_lessons else len(ends)
        while len(ends):
            n_lessons = self.n_lessons
            span = slice(ends[0] + 1 - n_earlier - origin, ends[:at_once][-1] + 1 - origin)
            some_runs = {column: lengths[span] for column, lengths in runs.items()}
            for verdicts in self._judge(known[span], some_runs, ends[:at_once]):
                ends = ends[len(verdicts.ends) :]
                yield verdicts
            at_once = 2 * at_once if n_lessons == self.n_lessons else _FIRST_WINDOWS * grid.overlap

    def adapt(self, change: Callable[[Normal], Normal]) -> None:
        """Change both normals to suit how the rows now come."""
        self.fitted = change(self.fitted)
        self.normal = change(self.normal) if self.n_lessons else self.fitted

    def refitted(self, fitted: Normal, is_replaced: bool) -> "Watch":
        """Return the same place in the recording, with another fitted normal.

        The quiet rows that it has followed are kept, unless that normal replaces the old one.
        """
        fresh = Watch.begin(fitted)
        if self.n_lessons and not is_replaced:
            plan, old = fitted.plan, self.normal.healthy.rows
            followed = Rows.joined([old, self.quiet_rows()])
            is_new = ~followed.repeats(fitted.healthy.rows)
            is_new &= ~followed.repeats(self.fitted.healthy.rows)
            fresh.news = [*fresh.news, followed.only(is_new, plan.reach)]
            if plan.follows:
                fresh._learn()
        place = "tail", "flat_levels", "flat_lengths", "n_places", "p_value"
        return dataclasses.replace(fresh, **{name: getattr(self, name) for name in place})

    def quiet_rows(self) -> Rows:
        """Return the latest quiet rows that are yet to be learnt, after any gap before them."""
        plan = self.normal.plan
        rows = Rows.joined(self.news)
        wanted = last_marked(~rows.absent, plan.most_rows)
        n_gap = min(int(wanted.argmax()) if wanted.any() else len(rows), plan.reach)
        return Rows.joined([Rows.gap(len(rows.values), n_gap), rows.only(wanted, plan.reach)])

    def compact(self, most_rows: int) -> None:
        """Copy the quiet rows together if their pieces are many, or hold more rows than this."""
        if len(self.news) > _MOST_CHUNKS or sum(map(len, self.news)) > most_rows:
            self.news = [self.quiet_rows()]

    def _flat_runs(self, known: Rows, n_new: int) -> dict[int, Array]:
        """Return `flat_runs` of the columns that may be flat for a window, and note the last."""
        width = self.normal.plan.width
        samples = known.values.take(np.flatnonzero(~known.absent)[:: max(width // 4, 1)], axis=1)
        still = ~(np.abs(samples[:, 1:] - samples[:, :-1]) > 0)
        for _ in range(min(width - 2, 2)):
            still = still[:, 1:] & still[:, :-1]
        suspects = still.any(axis=1) | (self.flat_lengths > 0) | (samples.shape[1] < 8)
        suspects &= self.normal.healthy.habits.noisy
        levels, lengths = self.flat_levels.copy(), np.zeros_like(self.flat_lengths)
        runs = {}
        for column in np.flatnonzero(suspects).tolist():
            signal = known.values[column]
            present = ~np.isnan(signal)
            repeats = self.flat_lengths[column] or (np.diff(signal[present]) == 0).any()
            if not repeats and present[n_new:].any():
                continue
            runs[column] = flat_runs(signal, levels[column], self.flat_lengths[column])
            length = self.flat_lengths[column]
            if len(before := np.flatnonzero(present[:n_new])):
                levels[column], length = signal[before[-1]], runs[column][before[-1]]
            following = signal[n_new:][present[n_new:]][:1]
            lengths[column] = length * np.all(following == levels[column])
        self.flat_levels, self.flat_lengths = levels, lengths
        return runs

    def _judge(self, rows: Rows, runs: dict[int, Array], ends: Array) -> Iterator[Verdicts]:
        """Yield the verdicts of the windows, up to the first after which it has learnt."""
        plan = self.normal.plan
        width, step = grid = plan.grid
        n_rows = plan.context + width - step
        habits = self.normal.healthy.habits
        if lost := habits.lost_digits(grid.windows(rows.values[:, plan.context :])):
            n_before, quanta = lost
            if not n_before:
                self.adapt(lambda normal: normal.with_digits(quanta))
                return
            ends = ends[:n_before]
            rows = rows[: n_rows + n_before * step]

        readings, missing, stuck, frozen, left_out, empty = _failures(habits, plan, rows, runs)
        lacking = left_out & plan.inputs[:, None] & ~left_out.all(axis=0)
        for start, stop in equal_runs(lacking):
            span = slice(start * step, n_rows + stop * step)
            normal = self.normal.without_inputs(lacking[:, start])
            n_lessons = self.n_lessons
            fitted = self.fitted.without_inputs(lacking[:, start]) if n_lessons else None
            scored = normal.score(readings[:, span], rows.clock[span], left_out[:, start:stop])
            failed = missing[:, start:stop] | stuck[:, start:stop] | scored.strayed
            count = self._follow(scored, readings[:, span], rows[span], failed)

            some = slice(start, start + count)
            p_values = np.where(failed.any(axis=0), LEAST_P_VALUE, scored.p_values)[:count]
            p_values = _held_over(p_values, ~empty[some], self.p_value)
            self.p_value = float(p_values[-1])
            yield Verdicts(
                normal=normal,
                ends=ends[some],
                p_values=p_values,
                empty=empty[some],
                missing=missing[:, some],
                stuck=stuck[:, some],
                frozen=frozen[some],
                scored=scored.first(count),
                rows=rows[span],
                readings=readings[:, span],
                fitted=fitted,
            )
            if self.n_lessons > n_lessons:
                return

    def _follow(self, scored: Scored, readings: Array, rows: Rows, failed: Array) -> int:
        """Keep the quiet rows, and learn if it is time. Return the windows that came before that.

        A window hands over its first step, once no loud window can hold those rows.
        """
        plan = self.normal.plan
        p_values = scored.p_values
        if not plan.follows:
            return len(p_values)
        overlap = plan.grid.overlap
        windows = np.arange(len(p_values))
        judged = ~scored.left_out[~plan.inputs].all(axis=0)
        judged &= ~rows.absent[plan.context + plan.width - 1 :: plan.step]
        # Few healthy windows cannot give a low p-value, however large a fault is.
        n_rows = self.normal.healthy.rows.n_present
        level = min(max(0.1 * plan.width / n_rows, _LOUD), 10 * _LOUD)
        decisive = (p_values < level) | ((p_values > ORDINARY) & judged)
        loud = _held_over(p_values < level, decisive, self.is_loud)
        n_quiet = windows - np.maximum.accumulate(np.where(loud, windows, -1 - self.n_quiet))
        given = (n_quiet >= overlap) & ~rows.absent[plan.context :: plan.step][: len(windows)]

        # Page's test, in whole numbers, so that no rounding depends on the batch.
        totals = np.cumsum(
            np.where((p_values < _SURPRISING) | scored.is_novel, 3, -1) * (~loud & judged)
        )
        surprise = totals - np.minimum(np.minimum.accumulate(totals), -self.surprise)
        n_news = self.n_news + np.cumsum(given)
        is_due = surprise > 4 * _PATIENCE * overlap
        is_due &= (n_news * plan.step >= _LEAST_NEWS * min(n_rows, 5 * plan.followed_rows)) & given
        last = int(is_due.argmax()) if is_due.any() else len(windows) - 1

        self.is_loud = bool(loud[last])
        self.n_quiet = int(n_quiet[last])
        self.surprise = int(surprise[last])
        self.n_news = int(n_news[last])
        span = slice(plan.context, plan.context + (last + 1) * plan.step)
        new = Rows(readings[:, span], rows.clock[span], rows.absent[span])
        unusable = (failed & scored.left_out)[:, : last + 1]
        if unusable.any():
            values = np.where(np.repeat(unusable, plan.step, axis=1), np.nan, new.values)
            new = dataclasses.replace(new, values=values)
        unwanted = np.repeat(n_quiet[: last + 1] < overlap, plan.step)
        if (np.isnan(new.values[0]) & ~new.absent).any():
            unwanted |= np.isnan(new.values).all(axis=0)
        self._keep(Rows(new.values, new.clock, new.absent | unwanted))
        if is_due[last]:
            self._learn()
        return last + 1

    def _keep(self, new: Rows) -> None:
        """Add quiet rows, among which others are marked as absent, and forget the oldest."""
        plan = self.normal.plan
        news = [*self.news, new]
        if sum(map(len, news)) > plan.most_rows:
            from_each_on = np.cumsum([each.n_present for each in reversed(news)])
            news = news[-1 - np.count_nonzero(from_each_on < plan.most_rows + plan.reach) :]
        self.news = news
        self.compact(2 * (len(new) + plan.most_rows))

    def _learn(self) -> None:
        old, plan = self.normal.healthy, self.normal.plan
        rows = Rows.joined([old.rows, self.quiet_rows()]).latest(plan.most_rows, plan.reach)
        like: Normal | None = self.normal
        if rows.n_present >= 2 * self.n_chosen:
            like, self.n_chosen = None, rows.n_present
        with contextlib.suppress(TooFewRows), blas_on_one_thread():
            self.normal = Normal.learn(dataclasses.replace(old, rows=rows, is_changing=True), like)
        self.news = [rows[:0]]
        self.n_news = self.surprise = 0
        self.n_lessons += 1


def _failures(habits: Habits, plan: Plan, rows: Rows, runs: dict[int, Array]) -> tuple[Array, ...]:
    """Find what needs no statistics, in the windows that begin after the context.

    Return the readings without the stuck ones, the columns that are missing and stuck, the frozen
    windows, the columns that lack too much to help the others, and the empty windows.
    """
    grid, first = plan.grid, plan.context
    readings = habits.readings(rows.values)
    n_present = plan.width - grid.sums(rows.absent[first:])
    missing, stuck, left_out = np.zeros((3, len(readings), len(n_present)), bool)
    frozen = np.zeros(len(n_present), bool)
    marks = {k: habits.stuck(k, rows.values[k], each[: len(rows)]) for k, each in runs.items()}
    if any(marked.any() for marked in marks.values()):
        readings = readings.copy()
        for column, marked in marks.items():
            stuck[column] = grid.sums(marked[first:]) > 0
            readings[column, marked] = np.nan
        flat = [
            each[first : len(rows)] >= plan.width for k, each in runs.items() if habits.noisy[k]
        ]
        if len(flat) == habits.noisy.sum():
            frozen = (grid.sums(np.all(flat, axis=0)) > 0) & stuck.any(axis=0)

    holes = np.isnan(readings[:, first:]) & ~rows.absent[first:]
    if holes.any():
        n_holes = grid.sums(holes)
        missing = (n_holes >= np.clip(n_present, 1, habits.missing_rows)) & ~stuck
        n_blank = grid.sums(holes.min(axis=0))
        left_out = stuck | (n_holes - n_blank >= np.maximum((n_present - n_blank) / 2, 1))
        left_out |= n_holes == np.maximum(n_present, 1)
    missing[plan.inputs] = stuck[plan.inputs] = False
    return readings, missing, stuck, frozen, left_out, n_present == 0


def _held_over(values: Array, known: Array, before: float) -> Array:
    """Return the values, with the latest known one in the place of each that is not."""
    if known.all():
        return values
    places = np.maximum.accumulate(np.where(known, np.arange(1, len(known) + 1), 0))
    return np.concatenate([[before], values])[places]
