"""The state of a `Monitor` of format 4, the first that had one.

It keeps its parameters, its names, its healthy rows and its place in the live recording. All its
statistics are learnt again from those rows.
"""

import dataclasses
from collections import namedtuple
from types import SimpleNamespace
from typing import Any

import numpy as np

from siegel_manifolds.learning.common.old_pickles.recordings import schema_of
from siegel_manifolds.learning.common.records import as_plain


class _Statistics:
    """Stands for a tuple that is learnt again."""

    def __new__(cls, *_: Any) -> "_Statistics":
        return super().__new__(cls)


class _Attributes(SimpleNamespace):
    """Stands for an object of which some attributes are read."""


_Grid = namedtuple("_Grid", "width step")
_Baseline = namedtuple("_Baseline", "grid followed_rows sensors model drifting n_glitches")
_History = namedtuple("_History", "parts precision last_time before_change n_changed")

GONE: dict[str, dict[str, Any]] = {
    "monitoring.baseline": {"Baseline": _Baseline, "Model": _Statistics},
    "monitoring.calibration": dict.fromkeys(["Calibration", "Scales"], _Statistics),
    "monitoring.diagnosis": {"Diagnosis": _Statistics},
    "monitoring.grid": {"Grid": _Grid},
    "monitoring.history": {"History": _History},
    "monitoring.live": {"Live": _Attributes},
    "monitoring.predictor": {"Filter": _Statistics},
    "monitoring.sensors": {"Sensors": _Statistics},
    "monitoring.stream": {"Stream": _Attributes},
    "monitoring.verdicts": {"Verdicts": _Statistics},
}
"""By module, what stands for each private class that such a state names."""


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in the present format."""
    state = {"inputs": None, "time": None, "rate": None} | state
    if "_history" not in state:
        return state
    # Importing the package must not load the statistics.
    from siegel_manifolds.monitoring import training
    from siegel_manifolds.monitoring.plan import Plan
    from siegel_manifolds.monitoring.rows import Rows
    from siegel_manifolds.recordings import Schema

    history, baseline = state.pop("_history"), state.pop("_baseline")
    schema = Schema(**schema_of(state.pop("_layout")))
    width, step = baseline.grid
    is_complex = any(np.iscomplexobj(part) for part in history.parts)
    plan = Plan(
        width=width,
        step=min(step, width),
        most_rows=max(state["max_windows"] * width, sum(part.shape[1] for part in history.parts)),
        follows=baseline.followed_rows is not None,
        followed_rows=baseline.followed_rows or 0,
        inputs=np.zeros(len(schema.channels) * (1 + is_complex), bool),
        is_complex=is_complex,
        precision=history.precision,
    )
    gap = Rows.gap(len(plan.inputs), plan.reach)
    runs = [run for part in history.parts for run in (gap, Rows.of(part.T, None, is_complex))]
    normal = training.learn(Rows.joined(runs[1:]), gap[:0], plan, schema.channels)
    fitted = training.Training(normal, last_time=history.last_time, n_changed=history.n_changed)
    return state | {
        **training.described(normal, schema),
        "_schema": schema._asdict(),
        "_training": as_plain(fitted),
        "_live": as_plain(_listener(state["_live"], normal, state["false_alarm_rate"])),
    }


def _listener(live: Any, normal: Any, rate: float) -> Any:
    """Take up a live recording by judging its latest window again."""
    from siegel_manifolds.monitoring.listener import Listener
    from siegel_manifolds.monitoring.rows import Rows

    plan, stream = normal.plan, live.stream
    listener = Listener.begin(normal)
    watch, book = listener.watch, listener.book
    if not stream.n_rows:
        return listener
    rows = Rows.of(stream._latest_rows[-stream.n_rows :], None, plan.is_complex)
    n_again = min(plan.step, len(rows))
    watch.tail = Rows.joined([watch.tail, rows[: len(rows) - n_again]])[-len(watch.tail) :]
    watch.n_places = stream.n_rows - n_again
    n_flat = np.repeat(stream._flat_windows, plan.n_parts)
    watch.flat_levels = rows.values[:, -1]
    watch.flat_lengths = np.maximum(plan.width + plan.step * (n_flat - 1) - len(rows), 0)
    for verdicts in watch.take(rows[len(rows) - n_again :]):
        book.add(verdicts, verdicts.ends + live._n_rows - stream.n_rows, rate)

    last_stamp = live._n_rows - 1 if live._last_time is None else live._last_time
    start = last_stamp
    if live.alarm is not None:
        start, last_stamp = live.alarm.start, live.alarm.end
    book.open = [dataclasses.replace(each, start=start) for each in book.open]
    return dataclasses.replace(
        listener, n_rows=live._n_rows, last_time=live._last_time, last_stamp=last_stamp
    )
