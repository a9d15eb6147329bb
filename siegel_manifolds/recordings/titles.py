"""What titles and labels say: which axis is time, and in which unit."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from siegel_manifolds.inputs.arrays import Array, Axis
from siegel_manifolds.recordings.clock import runs_one_way

_UNITS = {
    "ns|nsecs?|nanos|nanoseconds?": 1e-9,
    "[uµμ]s|[uµμ]secs?|micros|microseconds?": 1e-6,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
    "weeks?": 604800.0,
}
"""The spellings of each unit of time, and its length in seconds."""
_TIME_WORDS = r"(elapsed[ _]?)?time([ _]?(point|step|stamp|index))?s?|date(time)?s?|elapsed"
_TIME_WITH_UNIT = re.compile(
    rf"({_TIME_WORDS}|t(?=[\W_]))[\W_]*(in[ _])?(?P<unit>{'|'.join(_UNITS)})\W?"
    r"|(?P<bare>(nano|micro|milli)?seconds|[mun]?sec|ms|millis|minutes|hours)([ _]elapsed)?",
    re.I,
)
_PLAIN = re.compile("time|date|second|elapsed", re.I)
# "sample" and "window" are missing because they are as usual for trials as for times.
_USUAL_TITLES = {
    "time": rf"t|second|{_TIME_WORDS}|{_TIME_WITH_UNIT.pattern}",
    "channel": r"(ch|chan|channel|sensor|electrode|lead|roi|region|variable|feature)(_?name)?s?",
    "trial": r"(trial|epoch|instance|case|segment|event|repetition|subject)s?",
}
_TITLE = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _USUAL_TITLES.items()), re.I)
_WRITTEN_TIME = re.compile(r"-?\d*\.\d+|-?[\d.]+ ?m?s|\d+:\d\d.*|(\d{4}|\d+[-/]\d+)[-/]\d+.*")
_COUNT = re.compile(r"((t|time|sample|step|lag)[ _]?)?-?[\d.]+")
"""Labels such as "7" and "t7", which are as usual for sensors as for times."""


def role_of(axis: Axis) -> str | None:
    """Return what its title or its dates make an axis: "time", "channel" or "trial"."""
    if usual := _TITLE.fullmatch(axis.title):
        return usual.lastgroup
    return "time" if axis.labels.dtype.kind in "mM" else None


def plainly_titles_time(label: Any) -> bool:
    """Tell whether nothing but times is called so."""
    return _may_title_time(label) and bool(_PLAIN.search(label))


def refuse_doubtful_time(label: Any, values: Array, name: str) -> None:
    """Raise for numbers that run one way, and have a title of both times and sensors."""
    if _may_title_time(label) and runs_one_way(values, 0.9):
        raise ValueError(
            f"{label!r} of {name} may hold times, or what a sensor measured. If times, pass "
            f"time={label!r}. If not, pass time=False, and name it in channels=[...] to keep it."
        )


def _may_title_time(label: Any) -> bool:
    return isinstance(label, str) and role_of(Axis(title=label)) == "time"


def seconds_per_unit(title: Any, unit: str = "") -> float | None:
    """Return the seconds in a unit such as "hours since 2024", or in that of "time_ms"."""
    # The "s" of "times" is no unit.
    if not unit and not re.fullmatch(_TIME_WORDS, str(title), re.I):
        found = _TIME_WITH_UNIT.fullmatch(str(title))
        unit = (found["unit"] or found["bare"]) if found else ""
    for spellings, seconds in _UNITS.items():
        if re.fullmatch(rf"({spellings})( since .*)?", unit, re.I):
            return seconds
    return None


def names_channels(axis: Axis, other: Axis) -> bool:
    """Tell whether an axis's labels are those of channels, beside the signal's other axis."""
    names = list(map(str, axis.names or ()))
    if all(key in (str(k), f"column_{k}") for k, key in enumerate(names)):
        return False  # A CSV file and polars number what has no name.
    if all(map(_WRITTEN_TIME.fullmatch, names)):
        return False
    if all(map(_COUNT.fullmatch, names)):
        return role_of(axis) != "time" and len(names) < len(other.labels)
    return True


def order_of(axes: Sequence[Axis], wanted: Sequence[str], name: str) -> tuple[int, ...]:
    """Return the axes that have the wanted roles. Those of which nothing tells keep their order."""
    roles = [role if role in wanted else None for role in map(role_of, axes)]
    orders = [
        order
        for order in itertools.permutations(range(len(axes)))
        if all(roles[k] in (None, role) for k, role in zip(order, wanted, strict=True))
    ]
    for order in orders:
        if order[:-2] != orders[0][:-2]:
            break  # Trials may have names too, so names decide only between the other two axes.
        channel, time = (axes[order[wanted.index(role)]] for role in ("channel", "time"))
        if channel.labels.dtype.kind in "mM":
            continue
        if not names_channels(time, channel):
            return order
        # A signal's rows are times by custom. The same names twice are a covariance's.
        is_titled = role_of(channel) or role_of(time)
        settled = is_titled or wanted[0] == "time" or channel.names == time.names
        if settled and names_channels(channel, time):
            return order
    told = "; ".join(
        f"axis {k} has the title {axis.title!r} and the labels {list(map(str, axis.labels[:2]))}"
        for k, axis in enumerate(axes)
    )
    raise ValueError(
        f"The labels of {name} contradict each other on which axis is time and which holds the "
        f"channels: {told}. Call one axis 'time' and one 'channel' (by rename_axis in pandas, or "
        f"rename in xarray), or pass a plain array with the axes ({', '.join(wanted)})."
    )
