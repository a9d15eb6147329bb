"""The `Windows` of format 4, and what its monitors knew of their recordings."""

import math
from collections import namedtuple
from typing import Any

_Axis = namedtuple("_Axis", "labels title unit zone")
_Rate = namedtuple("_Rate", "hertz error has_unit")
_Recording = namedtuple(
    "_Recording",
    "values name key channels time time_column rate longest_step labels bad_spans precision",
)
_Cut = namedtuple("_Cut", "recordings width rate left_out owners labels stamp_format")
_Layout = namedtuple("_Layout", "n_channels columns names time_column rate longest_step has_unit")


def _windows(cut: Any, *places: Any) -> Any:
    """Stand for the class, which such a pickle calls with these arguments."""
    from siegel_manifolds.recordings.windows import Cut, Windows, common_times

    recordings = cut.recordings
    times, zone = None, None
    if cut.stamp_format is not None:
        timed = [
            (each.time.labels, each.time.zone, 1) if each.time else (None, None, 0)
            for each in recordings
        ]
        times, zone = common_times(timed)
    n_channels = recordings[0].values.shape[1]
    shared = Cut(
        values=[recording.values for recording in recordings],
        times=times,
        zone=zone,
        keys=[recording.key for recording in recordings],
        channels=tuple(recordings[0].channels.labels.tolist() or range(n_channels)),
        precision=max(recording.precision for recording in recordings),
        width=cut.width,
        rate=None if cut.rate is None else cut.rate._asdict(),
        left_out=cut.left_out,
        left_out_columns={},
        owners=cut.owners,
        labels=cut.labels,
    )
    return Windows(shared, *places)


def schema_of(layout: Any) -> dict[str, Any]:
    """Return the fields of the `Schema` that reads later rows as a monitor's ``Layout`` did."""
    clock = None
    if math.isfinite(layout.longest_step):
        rate = layout.rate
        period = 1 / rate.hertz if rate else layout.longest_step / 5.5
        error = rate.error if rate else math.inf
        clock = {
            "period": period,
            "error": error,
            "longest_step": layout.longest_step,
            "is_even": True,
        }
    return {
        "channels": layout.columns or tuple(range(layout.n_channels)),
        "has_header": bool(layout.columns),
        "left_out": {},
        "time": layout.time_column,
        "time_kind": None,
        "zone": None,
        "day_first": None,
        "rate_fields": None if layout.rate is None else layout.rate._asdict(),
        "clock_fields": clock,
        "seconds": 1.0 if layout.has_unit else None,
    }


GONE: dict[str, dict[str, Any]] = {
    "inputs.axes": {"Axis": _Axis, "Rate": _Rate},
    "inputs.recordings": {},
    "inputs.recordings.layout": {"Layout": _Layout},
    "inputs.recordings.recording": {"Recording": _Recording},
    "inputs.recordings.windows": {"Cut": _Cut, "Windows": _windows},
}
"""By module, what stands for each class that such a pickle names."""
