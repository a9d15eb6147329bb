"""Choose the healthy rows to keep, and learn from them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.autoregression import count_glitches
from siegel_manifolds.monitoring.channels import Habits, usual
from siegel_manifolds.monitoring.normal import Healthy, Normal
from siegel_manifolds.monitoring.plan import Plan, TooFewRows
from siegel_manifolds.monitoring.rows import Rows
from siegel_manifolds.monitoring.watch import Watch
from siegel_manifolds.recordings import Recording, Schema

_WINDOWS_IN_A_RUN = 10
"""A long recording is sampled in runs of about this length."""
_WINDOWS_OF_A_NEW_NORMAL = 20
_FEW_WINDOWS = 10
_UNUSUAL = 0.01
"""Rows are a new normal if most of their p-values are below this."""
_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples scatter samples so that they keep step with no cycle."""
_N_BLOCKS = 20
_DRIFTING = 0.7
"""Among 20 independent means, so high a correlation comes about twice in 10,000 times."""


@dataclasses.dataclass(frozen=True, eq=False)
class Training:
    """The fitted normal, and what `partial_fit` must know to go on."""

    normal: Normal
    usual_gap: float = 0.0
    """The healthy recordings often lacked so many rows at once."""
    last_time: Any = None
    n_changed: int = 0
    """So many of the latest rows may be the start of a new normal."""

    @classmethod
    def of(cls, recordings: Sequence[Recording], plan: Plan, labels: Sequence[Any]) -> Self:
        """Learn from recordings. A plan that follows 0 rows follows as many as are kept."""
        if (n_rows := sum(len(each.values) for each in recordings)) < plan.least_rows:
            raise _too_few(n_rows, plan, "Pass a longer recording, or choose a smaller width.")
        if plan.most_rows < plan.least_rows:
            raise _too_few(plan.most_rows, plan, "Raise max_windows, so that more rows are kept.")
        rows, scattered = _sampled(recordings, plan)
        gaps = np.concatenate([absent_rows(each, each.gaps) for each in recordings])
        normal = learn(rows, scattered, plan, labels)
        return cls(normal, usual(gaps[np.isfinite(gaps)]), _last_time(recordings[-1]))

    def extended(
        self, recordings: Sequence[Recording], plan: Plan, labels: Sequence[Any]
    ) -> tuple["Training", bool]:
        """Learn from more rows. Also tell whether they have replaced the old normal.

        To learn from two normals would widen the scales over the change, and hide faults.
        """
        old = self.normal.healthy
        new, scattered = _sampled(recordings, plan)
        if len(recordings) > 1 or not self._is_continued_by(recordings[0]):
            new = Rows.joined([Rows.gap(len(plan.inputs), plan.reach), new])
        rows = Rows.joined([old.rows, new])
        unwanted = old.habits.in_stuck_runs(rows.values)
        unwanted[len(old.rows) :] |= new.repeats(old.rows)
        n_new = int(np.count_nonzero(~unwanted[len(old.rows) :] & ~new.absent))
        if not n_new:
            return self, False
        rows = rows.only(~unwanted, plan.reach)

        n_changed = min(self.n_changed + n_new, rows.n_present)
        first = np.r_[np.flatnonzero(~rows.absent), len(rows)][rows.n_present - n_changed]
        is_replaced = False
        if n_changed and not self._would_ring(rows[:first], rows[first:]):
            n_changed = 0
        elif n_changed >= max(_WINDOWS_OF_A_NEW_NORMAL * plan.width, plan.least_rows):
            rows, n_changed, is_replaced = rows[first:], 0, True
        if not len(scattered) and not is_replaced:
            scattered = old.scattered
        normal = learn(rows.latest(plan.most_rows, plan.reach), scattered, plan, labels)
        last_time = _last_time(recordings[-1])
        return Training(normal, self.usual_gap, last_time, n_changed), is_replaced

    def _is_continued_by(self, recording: Recording) -> bool:
        if recording.times is None or self.last_time is None or not len(recording.times):
            return True
        return bool(0 <= recording.steps_before([0], self.last_time)[0] <= recording.longest_step)

    def _would_ring(self, earlier: Rows, latest: Rows) -> bool:
        normal = self.normal
        if self.n_changed:
            try:
                normal = Normal.learn(dataclasses.replace(normal.healthy, rows=earlier), normal)
            except TooFewRows:
                return False
        if np.isnan(latest.clock[~latest.absent]).any():
            normal = normal.without_clock()
        fixed = dataclasses.replace(
            normal.healthy, plan=dataclasses.replace(normal.plan, follows=False)
        )
        watch = Watch.begin(dataclasses.replace(normal, healthy=fixed))
        unusual = [
            ((each.scored.p_values < _UNUSUAL) | each.scored.strayed.any(axis=0))[~each.empty]
            for start in range(0, len(latest), watch.batch_rows())
            for each in watch.take(latest[start : start + watch.batch_rows()])
        ]
        return not unusual or 2 * sum(map(np.sum, unusual)) >= sum(map(len, unusual))


def learn(rows: Rows, scattered: Rows, plan: Plan, labels: Sequence[Any]) -> Normal:
    """Learn from these rows without their stuck runs, or say why they are too few."""
    plan = dataclasses.replace(plan, followed_rows=plan.followed_rows or rows.n_present)
    counts = np.count_nonzero(~np.isnan(rows.values), axis=1)
    try:
        if counts.min() < plan.least_rows:
            raise TooFewRows(int(counts.min()))
        habits = Habits.learn(rows, plan)
        stuck = habits.in_stuck_runs(rows.values)
        if stuck.any() and rows.n_present - stuck.sum() >= 2 * plan.least_rows:
            rows = rows.only(~stuck, plan.reach)
            habits = Habits.learn(rows, plan)
        return Normal.learn(Healthy(plan, rows, habits, scattered))
    except TooFewRows as few:
        worst = int(counts.argmin())
        remedy = "A row that follows a gap does not count."
        if n_holes := rows.n_present - counts[worst]:
            remedy = (
                f"Channel {labels[worst // plan.n_parts]!r} lacks {n_holes} of its "
                f"{rows.n_present} values. Leave it out with channels=[...]. If it is only logged "
                "less often, repeat its last value."
            )
        raise _too_few(few.n_usable, plan, remedy) from None


def _too_few(n_usable: int, plan: Plan, remedy: str) -> ValueError:
    return ValueError(
        f"A monitor of {len(plan.inputs) // plan.n_parts} channels with a width of {plan.width} "
        f"needs {plan.least_rows} healthy rows without missing values, but X has {n_usable}. "
        f"{remedy}"
    )


def absent_rows(recording: Recording, gaps: Array, previous: Any = None) -> Array:
    """Return how many rows are absent before these. It is infinite at a seam."""
    counts = np.rint(recording.steps_before(gaps, previous) / recording.period) - 1
    return np.where(counts >= 1, counts, np.inf)


def warn_if_short(normal: Normal) -> None:
    """Say that few healthy rows make the monitor cautious. Its p-values allow for that."""
    width = normal.plan.width
    if (n_windows := normal.healthy.rows.n_present // width) < _FEW_WINDOWS:
        warn(
            f"The healthy rows fill only {n_windows} windows of {width} rows, so only large "
            "changes ring. About 50 windows are enough."
        )


def described(normal: Normal, schema: Schema) -> dict[str, Any]:
    """Return a monitor's fitted attributes."""
    plan, calendar = normal.plan, normal.expectation.calendar
    glitches = np.concatenate([np.zeros(0, int), *(model.glitches for model in normal.models)])
    cycles = {0: "day", 1: "weekend", 6: "week"}
    attributes: dict[str, Any] = {
        "width_": plan.width,
        "step_": plan.step,
        "order_": max((model.to_errors.order for model in normal.models), default=0),
        "cycle_": cycles[calendar.kinds.max()] if calendar.size > 1 else None,
        "drifting_": [schema.channels[k] for k in np.flatnonzero(_drifting(normal))],
        "n_glitches_": count_glitches(np.unique(glitches), plan.width),
        "left_out_columns_": dict(schema.left_out),
        "n_features_in_": len(schema.channels),
    }
    if schema.names is not None:
        attributes["feature_names_in_"] = np.fromiter(schema.names, object)
    return attributes


def _drifting(normal: Normal) -> Array:
    """Tell which channels' levels or powers moved too slowly to have shown their range."""
    healthy = normal.healthy
    signal = healthy.standard()[0][:, len(healthy.scattered) :]
    signal = signal[:, ~np.isnan(signal).all(axis=0)]
    signal = np.nan_to_num(np.clip(signal, -10, 10, out=signal), copy=False)
    starts = np.linspace(0, signal.shape[1] - 1, _N_BLOCKS + 1).astype(int)
    lengths = np.diff(starts)
    levels = np.add.reduceat(signal[:, 1:], starts[:-1], axis=1) / lengths
    powers = np.log(np.add.reduceat(np.abs(np.diff(signal)), starts[:-1], axis=1) / lengths + 1e-3)
    # A level that only follows a flag, a set point or an input does not drift.
    causes = np.vstack([levels[~healthy.noisy], np.ones(_N_BLOCKS)]).T
    unexplained = levels - (causes @ np.linalg.lstsq(causes, levels.T)[0]).T

    def correlation(series: Array) -> Array:
        steps = np.mean(np.diff(series) ** 2, axis=1)
        return 1 - (steps + 1e-12) / (2 * series.var(axis=1) + 1e-12)

    wanders = np.maximum(correlation(unexplained), correlation(powers)) > _DRIFTING
    moves = np.sign(np.diff(levels)) * (np.abs(np.diff(levels)) > 1e-6)
    climbs = np.abs(moves.sum(axis=1)) >= np.maximum(np.abs(moves).sum(axis=1), 0.4 * _N_BLOCKS)
    return normal.plan.by_channel((wanders & healthy.noisy) | (climbs & healthy.held))


def _last_time(recording: Recording) -> Any:
    return None if recording.times is None or not len(recording.times) else recording.times[-1]


def _copied(recording: Recording, start: int, stop: int, plan: Plan) -> Rows:
    """Return a run of a recording's rows, with its gaps."""
    span = slice(start, stop)
    rows = Rows.of(
        np.asarray(recording.values[span]), recording.wall_seconds(span), plan.is_complex
    )
    gaps = recording.gaps[(recording.gaps > start) & (recording.gaps < stop)]
    lengths = np.minimum(absent_rows(recording, gaps), plan.reach)
    return rows.spaced(gaps - start, lengths.astype(int))


def _sampled(recordings: Sequence[Recording], plan: Plan) -> tuple[Rows, Rows]:
    """Return the rows of recordings, or runs of them if they are too long, and scattered rows."""
    edges = np.cumsum([0, *(len(each.values) for each in recordings)])
    total = int(edges[-1])
    starts, length, scattered = np.zeros(1, int), total, np.zeros(0, int)
    if total > plan.most_rows:
        n_runs = max(plan.most_rows // (_WINDOWS_IN_A_RUN * plan.width), 1)
        length = plan.most_rows // n_runs
        starts = _scattered(total - plan.most_rows, n_runs) + length * np.arange(n_runs)
        starts[-1] = total - length
        scattered = np.unique(_scattered(total, plan.most_rows // 2))

    gap = Rows.gap(len(plan.inputs), plan.reach)
    runs, singles = [], [gap[:0]]
    for recording, first, stop in zip(recordings, edges, edges[1:], strict=False):
        for start in starts[(starts < stop) & (starts + length > first)]:
            span = max(start, first) - first, min(start + length, stop) - first
            runs += [gap, _copied(recording, *span, plan)]
        rows = scattered[(scattered >= first) & (scattered < stop)] - first
        if len(rows) and (clock := recording.wall_seconds(rows)) is not None:
            singles.append(Rows.of(np.asarray(recording.values[rows]), clock, plan.is_complex))
    return Rows.joined([gap[:0], *runs[1:]]), Rows.joined(singles)


def _scattered(total: int, count: int) -> Array:
    """Return one number from each of so many equal parts of a range."""
    parts = np.arange(count)
    return ((parts + parts * _GOLDEN % 1) * total / count).astype(int)
