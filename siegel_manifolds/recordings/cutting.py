"""Place windows in the unbroken stretches of recordings, and count the rows that none uses."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs.arrays import Array, spans
from siegel_manifolds.recordings.dates import as_rows
from siegel_manifolds.recordings.reading import surest
from siegel_manifolds.recordings.recording import Recording
from siegel_manifolds.recordings.windows import (
    Cut,
    Windows,
    common_times,
    describe_counts,
    plain_array,
)

MISSING, BAD, UNLABELLED, GAP, NEW_LABEL, END = range(1, 7)
"""Why a row cannot be used, or why a stretch ends."""
_UNUSABLE = {MISSING: "missing value", BAD: "marked bad", UNLABELLED: "no label"}
_TOO_FEW = {
    MISSING: "too few before a missing value",
    BAD: "too few before a bad span",
    UNLABELLED: "too few before a change of label",
    NEW_LABEL: "too few before a change of label",
    GAP: "too few before a gap",
    END: "too few before the end",
}


class Stretches(NamedTuple):
    """The runs of usable rows that have one label and no gap."""

    starts: Array
    lengths: Array
    endings: Array
    """Why each one ends."""
    unusable: Counter[str]
    """The rows outside them, by cause."""

    def count_windows(self, width: int, step: int) -> Array:
        """Return the number of windows in each."""
        return np.maximum((self.lengths - width) // step + 1, 0)

    def left_out(self, width: int, step: int) -> Counter[str]:
        """Count the rows that are in no window, by cause."""
        counts = self.count_windows(width, step)
        spanned = np.where(counts > 0, (counts - 1) * step + width, 0)
        found = self.unusable.copy()
        for ending, cause in _TOO_FEW.items():
            found[cause] += int((self.lengths - spanned)[self.endings == ending].sum())
        found["between windows"] = int(np.maximum(counts - 1, 0).sum()) * max(step - width, 0)
        return +found


def find_stretches(recording: Recording) -> Stretches:
    """Cut a recording wherever a window must not pass. It takes a few bytes a row."""
    n_rows = len(recording.values)
    unusable = np.zeros(n_rows + 1, np.int8)  # The extra row stands for the end.
    breaks = np.zeros(n_rows + 1, np.int8)  # Why a row does not continue the one before it.
    if recording.labels is not None and recording.unlabelled is not None:
        labelled = np.flatnonzero(~recording.unlabelled[1:] & ~recording.unlabelled[:-1])
        breaks[1:][labelled] = NEW_LABEL * (
            recording.labels[1:][labelled] != recording.labels[labelled]
        )
        unusable[:-1][recording.unlabelled] = UNLABELLED
    breaks[recording.gaps] = GAP
    for span in spans(n_rows, recording.values.shape[1]):
        unusable[span][~np.isfinite(recording.values[span]).all(axis=1)] = MISSING
    for start, stop in recording.bad_spans:
        unusable[start:stop] = BAD
    unusable[-1] = END

    usable = unusable == 0
    continues = usable[1:] & usable[:-1] & (breaks[1:] == 0)
    starts = np.flatnonzero(usable & ~np.append(False, continues))
    stops = np.flatnonzero(usable[:-1] & ~continues) + 1
    endings = np.where(usable[stops], breaks[stops], unusable[stops])
    counts = {cause: int(np.count_nonzero(unusable == code)) for code, cause in _UNUSABLE.items()}
    if recording.kept_rows is not None:
        counts["empty row"] = len(recording.kept_rows) - n_rows
    return Stretches(starts, stops - starts, endings, Counter(counts))


def cut(recordings: list[Recording], width: Any, step: Any) -> Windows:
    """Return the windows of recordings. Those of each stretch begin at its first row."""
    rate = surest(recordings).rate
    width = as_rows(width, "width", rate)
    step = width if step is None else as_rows(step, "step", rate)
    every = [find_stretches(recording) for recording in recordings]
    left_out = sum((stretches.left_out(width, step) for stretches in every), Counter[str]())
    _check_yield(recordings, every, width, left_out)

    starts = []
    counts = []
    owners = []
    labels = []
    for owner, (recording, stretches) in enumerate(zip(recordings, every, strict=True)):
        used = stretches.lengths >= width
        starts.append(stretches.starts[used])
        counts.append(stretches.count_windows(width, step)[used])
        owners.append(np.full(used.sum(), owner))
        if recording.labels is not None:
            labels += list(recording.labels[starts[-1]])
    times, zone = common_times([(each.times, each.zone, len(each.values)) for each in recordings])
    shared = Cut(
        values=[recording.values for recording in recordings],
        times=times,
        zone=zone,
        keys=[recording.key for recording in recordings],
        channels=recordings[0].channels,
        precision=max(recording.precision for recording in recordings),
        width=width,
        rate=None if rate is None else rate._asdict(),
        left_out=dict(left_out.most_common()),
        left_out_columns={key: why for each in recordings for key, why in each.left_out.items()},
        owners=np.concatenate(owners),
        labels=plain_array(labels) if labels else None,
    )
    return Windows(shared, *_place(np.concatenate(starts), np.concatenate(counts), step))


def _place(starts: Array, counts: Array, step: int) -> tuple[Array, Array]:
    """Return each window's stretch and first row, without a larger temporary array."""
    stretches = np.repeat(np.arange(len(starts), dtype=np.min_scalar_type(len(starts))), counts)
    first_rows = np.full(len(stretches), step)
    last_starts = starts + (counts - 1) * step
    first_rows[np.cumsum(counts) - counts] = starts - np.append(0, last_starts[:-1])
    return stretches, np.cumsum(first_rows, out=first_rows)


def _check_yield(
    recordings: list[Recording], every: list[Stretches], width: int, left_out: Counter[str]
) -> None:
    """Raise if no window fits, and warn if missing values and gaps cost most of the rows."""
    longest = max(int(stretches.lengths.max(initial=0)) for stretches in every)
    n_rows = sum(len(recording.values) for recording in recordings)
    lost = sum(count for cause, count in left_out.items() if "missing" in cause or "gap" in cause)
    if longest >= width and lost <= n_rows / 2:
        return
    causes = f"Rows left out: {describe_counts(left_out)}."
    if left_out["missing value"]:
        causes += f" {_most_missing(recordings)}"
    if left_out[_TOO_FEW[GAP]]:
        causes += (
            " If its rows only came in bursts, pass rate= in hertz. If its times or its index show "
            "other gaps that are none, pass time=False."
        )
    if longest < width:
        raise ValueError(
            f"No window of {width:,} rows fits: the longest stretch with one label, no gap and no "
            f"missing value has {longest:,}, which is the largest possible width. {causes}"
        )
    warn(f"Gaps and missing values leave most of the {n_rows:,} rows out of all windows. {causes}")


def _most_missing(recordings: list[Recording]) -> str:
    channels = recordings[0].channels
    missing = np.zeros(len(channels), int)
    for recording in recordings:
        for span in spans(len(recording.values), len(channels)):
            missing += (~np.isfinite(recording.values[span])).sum(axis=0)
    worst = int(missing.argmax())
    is_alone = len(channels) > 1 and missing[worst] > missing.sum() / 2
    remedy = ", or leave that channel out" if is_alone else " in every channel"
    return (
        f"Channel {channels[worst]!r} lacks {missing[worst]:,} values. Fill them in, as by "
        f"interpolate() in pandas{remedy}."
    )
