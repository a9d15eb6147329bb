"""What MNE's objects say of their channels, and their annotations of their rows."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.inputs.arrays import is_instance

_SEAM = "edge boundary"
"""What MNE writes where it has joined two recordings."""


def is_epochs(value: Any) -> bool:
    """Tell whether this is MNE's stack of windows."""
    return is_instance(value, "mne.epochs", "BaseEpochs")


def is_raw(value: Any) -> bool:
    """Tell whether this is MNE's recording."""
    return is_instance(value, "mne.io", "BaseRaw")


def is_continuous(value: Any) -> bool:
    """Tell whether this is a ``Raw`` or an ``Evoked``."""
    return is_raw(value) or is_instance(value, "mne.evoked", "Evoked")


def unused_channels(value: Any) -> dict[str, str]:
    """Return the channels that are read only if they are named, and why.

    MNE's data channels are those of the brain. A recording without any, such as one of muscles,
    keeps all but its stimulus channels.
    """
    kinds = value.get_channel_types()
    places = sys.modules["mne"].pick_types(
        value.info, meg=True, eeg=True, csd=True, seeg=True, ecog=True, dbs=True, fnirs=True,
        ref_meg=False, exclude=(),
    )  # fmt: skip
    data_kinds = {kinds[place] for place in places} or set(kinds) - {"stim"}
    named = zip(value.ch_names, kinds, strict=True)
    causes = {name: f"{kind} channel" for name, kind in named if kind not in data_kinds}
    return causes | dict.fromkeys(value.info["bads"], "marked bad")


def bad_spans(raw: Any, annotations: Any, name: str) -> list[tuple[int, int]]:
    """Return the rows that a bad annotation touches, as (start, stop). An empty span is a seam."""
    return [
        (math.floor(start), math.ceil(stop) if stop > start else math.floor(start))
        for start, stop, text in _spans(raw, annotations, name)
        if _is_bad(text)
    ]


def annotated_labels(raw: Any, annotations: Any, name: str) -> Array:
    """Label the rows that lie under one description, and under no other."""
    labels = np.full(raw.n_times, None, object)
    contested = np.zeros(raw.n_times, bool)
    covered = np.zeros(raw.n_times, bool)
    for start, stop, text in _spans(raw, annotations, name):
        if not _is_bad(text):
            rows = slice(round(start), round(stop))
            contested[rows] |= covered[rows] & (labels[rows] != text)
            covered[rows] = True
            labels[rows] = text
    if not covered.any():
        raise ValueError(
            f"No annotation of {name} lasts for a row, so none can label one. Give events a "
            f"duration first, as by {name}.annotations.set_durations(2.0)."
        )
    labels[contested] = None
    return labels


def _is_bad(description: str) -> bool:
    return description.lower().startswith("bad") or description.lower() == _SEAM


def _spans(raw: Any, annotations: Any, name: str) -> Iterator[tuple[float, float, str]]:
    """Yield where each annotation starts and stops, in rows and their fractions, and its text."""
    onsets = annotations.onset + _origin(raw, annotations, name)
    seconds = np.stack([onsets, onsets + annotations.duration])
    # MNE rounds its onsets to microseconds.
    digits = math.floor(-math.log10(2e-6 * raw.info["sfreq"]))
    starts, stops = np.clip(seconds * raw.info["sfreq"], 0, raw.n_times).round(max(digits, 0))
    return zip(starts.tolist(), stops.tolist(), map(str, annotations.description), strict=True)


def _origin(raw: Any, annotations: Any, name: str) -> float:
    """Return the second, from the first row, at which the onsets are 0."""
    began = raw.info["meas_date"]
    if annotations.orig_time is not None and began is not None:
        return (annotations.orig_time - began).total_seconds() - raw.first_time
    if annotations.orig_time is not None:
        raise ValueError(
            f"labels has an orig_time, but {name} has no date to compare it with. Give it one by "
            f"{name}.set_meas_date."
        )
    # A Raw's own onsets count from the start of its acquisition, which cropping leaves behind.
    own = set(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    if raw.first_time and not own >= set(
        zip(annotations.onset, annotations.description, strict=True)
    ):
        raise ValueError(
            f"{name} begins {raw.first_time:g} s after its acquisition did, and the onsets of "
            f"labels may count from either. If from its first row, call "
            f"{name}.set_annotations(labels); if not, do so before you crop it. Then pass "
            "labels='annotations'."
        )
    return -raw.first_time
