"""Pass a recording to a watch, whole or as it arrives, and give the answers for its rows."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from siegel_manifolds._dask import as_task
from siegel_manifolds.data.dask_blocks import is_dask
from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.channels import ALLOWANCE
from siegel_manifolds.monitoring.episodes import LOGGER, Alarm, AlarmBook, Episode, shares_of_blame
from siegel_manifolds.monitoring.normal import Normal
from siegel_manifolds.monitoring.ranges import LEAST_P_VALUE
from siegel_manifolds.monitoring.rows import Rows
from siegel_manifolds.monitoring.training import Training, absent_rows
from siegel_manifolds.monitoring.watch import Verdicts, Watch
from siegel_manifolds.recordings import Recording, Schema
from siegel_manifolds.recordings.recording import Source

Answer = Callable[[Array], Array]
"""Turns p-values into what a method returns."""

_STAMPS_FOR_A_RATE = 64
_GAPS_KEPT = 16


def the_only(recordings: Sequence[Recording]) -> Recording:
    """Return the recording, for an answer that could not tell several apart."""
    if len(recordings) > 1:
        raise ValueError(
            f"X holds {len(recordings)} recordings. Pass one at a time, or a dict to alarms."
        )
    return recordings[0]


def _batches(
    watch: Watch, recording: Recording, values: Array, first: int, gaps: Array, n_absent: Array
) -> Iterator[tuple[Verdicts, Array]]:
    """Yield the verdicts on ``values``, and the row among those from which each holds.

    They are the recording's rows from ``first`` on. So many rows are absent before its ``gaps``.
    """
    plan = watch.normal.plan
    if len(values) and recording.wall_seconds(slice(1)) is None:
        watch.adapt(Normal.without_clock)
    if (quanta := watch.normal.healthy.habits.quanta_in(recording.precision)) is not None:
        watch.adapt(lambda normal: normal.with_digits(quanta))
    start = 0
    while start < len(values):
        stop = min(start + watch.batch_rows(), len(values))
        low, high = np.searchsorted(gaps, [first + start, first + stop])
        if high - low > (most := max(watch.batch_rows() // plan.reach, 1)):
            high = low + most
            stop = int(gaps[high]) - first
        clock = recording.wall_seconds(slice(first + start, first + stop))
        rows = Rows.of(np.asarray(values[start:stop]), clock, plan.is_complex)
        own = gaps[low:high] - first - start
        rows = rows.spaced(own, watch.spacings(own, n_absent[low:high]))
        origin = watch.n_places
        n_skipped = np.cumsum(rows.absent) - rows.absent if len(own) else None
        for verdicts in watch.take(rows):
            places = verdicts.ends - origin
            yield verdicts, start + (places if n_skipped is None else places - n_skipped[places])
        start = stop


def _whole(watch: Watch, recording: Recording) -> Iterator[tuple[Verdicts, Array]]:
    gaps = recording.gaps
    return _batches(watch, recording, recording.values, 0, gaps, absent_rows(recording, gaps))


def _spread(found: Iterator[tuple[Array, Array]], before: Any, out: Array) -> Array:
    """Give each window's answer to the rows from its own on, until the next has one."""
    done = 0
    for answers, rows in found:
        out[done : rows[0]] = before
        out[rows[0] : rows[-1]] = np.repeat(answers[:-1], np.diff(rows), axis=0)
        before, done = answers[-1], rows[-1]
    out[done:] = before
    return out


def _answer_chunk(
    watch: Watch, recording: Recording, values: Array, first: int, answer: Answer
) -> tuple[Watch, Array]:
    watch = copy.copy(watch)
    before = answer(np.array([watch.p_value]))
    gaps = recording.gaps
    batches = _batches(watch, recording, values, first, gaps, absent_rows(recording, gaps))
    found = ((answer(verdicts.p_values), rows) for verdicts, rows in batches)
    return watch, _spread(found, before[0], np.empty(len(values), before.dtype))


def answer_rows(normal: Normal, recording: Recording, answer: Answer) -> Array:
    """Answer for each row as given: an empty one rings. The answer for a Dask array is lazy."""
    if is_dask(recording.values):
        return _answer_lazily(normal, recording, answer)
    answers = _answer_chunk(Watch.begin(normal), recording, recording.values, 0, answer)[1]
    return recording.per_given_row(answers, answer(np.array([LEAST_P_VALUE]))[0])


def _answer_lazily(normal: Normal, recording: Recording, answer: Answer) -> Any:
    """Let each chunk hand its watch to the next."""
    import dask.array as da

    values: Any = recording.values
    meta = answer(np.ones(0))
    without_values = recording._replace(values=meta)
    step = as_task(
        lambda watch, rows, first: _answer_chunk(watch, without_values, rows, first, answer)
    )
    watch = as_task(lambda: Watch.begin(normal))()
    chunks, first = [], 0
    for length in values.chunks[0]:
        result = step(watch, values[first : first + length], first)
        watch, first = result[0], first + length
        chunks.append(da.from_delayed(result[1], (length,), meta=meta))
    return da.concatenate(chunks)


def channel_shares(normal: Normal, recording: Recording, rate: float) -> Array:
    """Return each channel's share of the blame at each row."""

    def found() -> Iterator[tuple[Array, Array]]:
        for verdicts, rows in _whole(Watch.begin(normal), recording):
            if (judged := ~verdicts.empty).any():
                yield shares_of_blame(verdicts, rate).T[judged], rows[judged]

    return recording.per_given_row(_spread(found(), 0, np.empty(recording.values.shape)), 0)


def find_alarms(
    training: Training, recording: Recording, rate: float, labels: Sequence[Any]
) -> list[Alarm]:
    """Return the alarms of a recording."""
    normal = training.normal
    book = AlarmBook()
    for verdicts, rows in _whole(Watch.begin(normal), recording):
        book.add(verdicts, rows, rate)
    book.extend(len(recording.values) - 1)

    n_absent = absent_rows(recording, recording.gaps)
    allowed = max(ALLOWANCE * training.usual_gap, normal.healthy.habits.missing_rows - 1)
    watched = np.flatnonzero(~normal.plan.by_channel(normal.plan.inputs))
    channel = LOGGER if len(watched) > 1 else int(watched[0])
    outages = recording.gaps[np.isfinite(n_absent) & (n_absent > allowed)].tolist()
    book.closed += [Episode("missing", channel, row - 1, row) for row in outages]

    episodes = book.episodes(normal)
    stamps = (
        _stamps(recording, [each.first_row for each in episodes]),
        _stamps(recording, [each.last_row for each in episodes]),
    )
    return [
        episode.alarm(start, end, _label(labels, episode))
        for episode, start, end in zip(episodes, *stamps, strict=True)
    ]


def _stamps(recording: Recording, rows: list[int]) -> list[Any]:
    return rows if recording.times is None else list(recording.stamps(rows))


def _label(labels: Sequence[Any], episode: Episode) -> Any:
    return None if episode.channel == LOGGER else labels[episode.channel]


@dataclasses.dataclass(frozen=True, eq=False)
class Listener:
    """A live recording. Rows give a new listener, so an interruption changes nothing."""

    watch: Watch
    book: AlarmBook
    n_rows: int = 0
    time_kind: str | None = None
    last_time: Any = None
    last_stamp: Any = None
    skipped: list[Array] = dataclasses.field(default_factory=list)
    """The times before and after each of the latest gaps."""
    unchecked: Array | None = None
    """The times of small batches, which one by one show no rate."""

    @classmethod
    def begin(cls, normal: Normal) -> Self:
        """Return the state before the first row."""
        return cls(Watch.begin(normal), AlarmBook())

    def after(self, batch: Recording, rate: float) -> tuple["Listener", Array]:
        """Return the state after these rows, and their p-values."""
        n_rows = len(batch.values)
        if not n_rows:
            return self, np.ones(0)
        gaps, n_absent, skipped = self._gaps(batch)
        watch, book = copy.copy(self.watch), copy.copy(self.book)
        timed = self._timed(batch)

        def found() -> Iterator[tuple[Array, Array]]:
            for verdicts, rows in _batches(watch, timed, batch.values, 0, gaps, n_absent):
                book.add(verdicts, self.n_rows + rows, rate)
                yield verdicts.p_values, rows

        p_values = _spread(found(), self.watch.p_value, np.empty(n_rows))
        watch.compact(2 * watch.normal.plan.most_rows)

        def stamp(row: int) -> Any:
            return row if batch.times is None else batch.stamps([row - self.n_rows])[0]

        book.closed = []
        book.open = [
            dataclasses.replace(each, start=stamp(each.first_row)) if each.start is None else each
            for each in book.open
        ]
        last_time = None if batch.times is None else batch.times[-1]
        times = batch.time_kind or self.time_kind, last_time, stamp(self.n_rows + n_rows - 1)
        unchecked = self._gathered(batch)
        return Listener(watch, book, self.n_rows + n_rows, *times, skipped, unchecked), p_values

    def checked(self, batch: Recording, schema: Schema) -> tuple["Listener", ValueError | None]:
        """Check the kind of a batch's times, and the rate of the times that have gathered."""
        if batch.time_kind and self.time_kind and batch.time_kind != self.time_kind:
            raise ValueError(
                f"The times of {batch.name} are {batch.time_kind}, but those before them were "
                f"{self.time_kind}. Give them alike, or call reset() to begin a new recording."
            )
        times = self._gathered(batch)
        if times is None or len(times) < _STAMPS_FOR_A_RATE:
            return self, None
        gathered = batch._replace(times=times)
        fresh = dataclasses.replace(self, unchecked=None)
        if abs(gathered.steps_before([len(times) - 1])[0] / batch.period - 1) > 0.02:
            try:
                schema.require_rate(gathered)
            except ValueError as error:
                return fresh, error
        return fresh, None

    def alarms(self, labels: Sequence[Any]) -> list[Alarm]:
        """Return the alarms that ring at the latest row, and the drifts that last."""
        return [
            each.alarm(each.start, self.last_stamp, _label(labels, each))
            for each in self.book.episodes(self.watch.fitted)
            if each.is_ringing or each.kind == "drift"
        ]

    def _timed(self, batch: Recording) -> Recording:
        """Let rows without stamps follow on from those with, so that the cycle is kept."""
        latest = self.watch.tail.clock[-1]
        if batch.times is not None or batch.rate is None or np.isnan(latest):
            return batch
        times = latest + np.arange(1, len(batch.values) + 1) / batch.rate.hertz
        return batch._replace(times=times, source=Source(seconds=1))

    def _gathered(self, batch: Recording) -> Array | None:
        if batch.times is None or len(batch.times) >= _STAMPS_FOR_A_RATE:
            return None
        earlier = [] if self.unchecked is None else [self.unchecked]
        return np.concatenate([*earlier, batch.times])

    def _gaps(self, batch: Recording) -> tuple[Array, Array, list[Array]]:
        """Return the rows that follow a gap, the rows absent before each, and the next `skipped`.

        Time may go back into a gap, since no row has been seen there. The stamps after that gap
        were then wrong. So were the very first, if they fill no window and time goes far back.
        """
        gaps, skipped, previous = batch.gaps, self.skipped, self.last_time
        if batch.times is not None and previous is not None:
            first = batch.times[0]
            step = batch.steps_before([0], previous)[0]
            if step < 0 and not step > -batch.period / 2:
                inside = [k for k, (start, stop) in enumerate(skipped) if start < first < stop]
                plan = self.watch.normal.plan
                is_far = self.n_rows < plan.width and -step > plan.most_rows * batch.period
                if not (inside or is_far):
                    raise ValueError(
                        f"Time runs backwards: {batch.name} begins at {batch.stamps([0])[0]}, but "
                        f"the last row was at {self.last_stamp}. Pass only the rows after that, "
                        "or call reset() to begin a new recording."
                    )
                skipped = skipped[: max(inside, default=0)]
                gaps = np.r_[0, gaps]
            elif step > batch.longest_step:
                gaps = np.r_[0, gaps]
        if batch.times is not None:
            for row in gaps[-_GAPS_KEPT:]:
                earlier = batch.times[row - 1] if row else previous
                if earlier < batch.times[row]:
                    skipped = [*skipped[1 - _GAPS_KEPT :], np.array([earlier, batch.times[row]])]
        return gaps, absent_rows(batch, gaps, previous) if len(gaps) else np.zeros(0), skipped
