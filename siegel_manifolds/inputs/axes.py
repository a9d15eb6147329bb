"""What labels say of an axis: its names, whether it is time, and at which rate."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

# "sample" and "window" are missing because they are as usual for trials as for times.
_USUAL_TITLES = {
    "time": r"t|(time_?(point|step|stamp|index)?|date|datetime|second)s?"
    r"|time[ _]\W?(?P<unit>[mun]?s|sec)\W?",
    "channel": r"(ch|chan|channel|sensor|electrode|lead|roi|region|variable|feature)(_?name)?s?",
    "trial": r"(trial|epoch|instance|case|segment|event|repetition|subject)s?",
}
_TITLE = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _USUAL_TITLES.items()), re.I)
_WRITTEN_TIME = re.compile(r"-?\d*\.\d+|-?[\d.]+ ?m?s|\d+:\d\d.*|(\d{4}|\d+[-/]\d+)[-/]\d+.*")
_COUNT = re.compile(r"((t|time|sample|step|lag)[ _]?)?-?[\d.]+")
"""Labels such as "7" and "t7", which are as usual for sensors as for times."""
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "milliseconds": 1e-3, "us": 1e-6}

_DRIFT = 0.01
"""Clocks differ from their nominal rate by less, and usual rates by more: 250 Hz and 256."""
_GAP = 1.9
"""Times the median step, one this long has lost a sample."""


class Rate(NamedTuple):
    """A sampling rate."""

    hertz: float
    error: float = 0.0
    """How far, relatively, the jitter and rounding of time stamps may have moved it."""
    has_unit: bool = True
    """If not, the stamps were taken for seconds, but may be milliseconds or less."""

    def agrees(self, other: "Rate") -> bool:
        """Tell whether the two may be the same rate."""
        gap = math.log(self.hertz / other.hertz)
        if not (self.has_unit and other.has_unit):
            gap = math.remainder(gap, math.log(1000))
        return abs(gap) <= max(_DRIFT, self.error + other.error)

    def __str__(self) -> str:
        return f"{self.hertz:.6g} Hz" + ("" if self.has_unit else " (if times are in seconds)")


class Axis(NamedTuple):
    """A frame's index or columns, or a dimension of a labelled array."""

    labels: np.ndarray = np.empty(0)
    title: str = ""
    unit: str = ""

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The labels if they are all text: strings, bytes, or a MultiIndex's tuples of strings."""
        named = len(self.labels) and all(map(_is_text, self.labels))
        return tuple(self.labels.tolist()) if named else None

    @property
    def has_stamps(self) -> bool:
        """Whether the labels are dates or durations."""
        return self.labels.dtype.kind in "mM"

    @property
    def role(self) -> str | None:
        """What its title or its stamps make it: "time", "channel" or "trial"."""
        if usual := _TITLE.fullmatch(self.title):
            return usual.lastgroup
        return "time" if self.has_stamps else None

    def names_channels(self, other: "Axis") -> bool:
        """Tell whether the labels are those of channels, beside a window's other axis."""
        names = list(map(str, self.names or ()))
        if all(key in (str(k), f"column_{k}") for k, key in enumerate(names)):
            return False  # A CSV file and polars number what has no name.
        if all(map(_WRITTEN_TIME.fullmatch, names)):
            return False
        if all(map(_COUNT.fullmatch, names)):
            return self.role != "time" and len(names) < len(other.labels)
        return True

    def rate(self) -> Rate | None:
        """Return the rate of evenly spaced times. Whole numbers without a unit only count."""
        times = self.labels
        if len(times) < 2 or times.dtype.kind not in "mMfiu":
            return None
        seconds = 1 if self.has_stamps else _SECONDS.get(self.unit or self._unit_in_title())
        if self.has_stamps:
            times = (times - times[0]) / np.timedelta64(1, "s")
        if not np.isfinite(times).all() or (seconds is None and (times == times.round()).all()):
            return None
        steps = np.diff(times.astype(float))
        if not 0 < steps.min() <= steps.max() < _GAP * np.median(steps):
            return None
        # Rounding may hide a whole step, and jitter may add up like a random walk.
        error = (steps.mean() + 4 * steps.std() * len(steps) ** 0.5) / steps.sum()
        return Rate(float(1 / (steps.mean() * (seconds or 1))), float(error), seconds is not None)

    def _unit_in_title(self) -> str:
        """Return that of "time_ms". It does not hold for 0, 1, 2, which stand in for no labels."""
        usual = _TITLE.fullmatch(self.title.lower())
        counts = np.array_equal(self.labels, np.arange(len(self.labels)))
        return usual["unit"] if usual and not counts else ""


def _is_text(key: object) -> bool:
    return all(map(_is_text, key)) if isinstance(key, tuple) else isinstance(key, str | bytes)
