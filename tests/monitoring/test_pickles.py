"""A monitor is stored as named values, and those of format 4 are learnt again."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import siegel_manifolds as sm
from tests.monitoring.signals import causes, coloured
from tests.released.cases import as_log

FORMAT_4 = Path(__file__).parents[1] / "released" / "format-4" / "objects.pickle"


def test_a_pickle_names_no_private_class_and_no_position(rng):
    log = coloured(rng, 3000, "h").tz_localize("UTC")
    log.iloc[2500:, 1] += 8
    monitor = sm.Monitor(24, inputs=["c"]).fit(log[:2000])
    monitor.update(log[2000:2700])
    named = []

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.append((module.partition(".")[0], name))
            return super().find_class(module, name)

    opened = Reader(io.BytesIO(pickle.dumps(monitor))).load()
    assert [name for package, name in named if package == "siegel_manifolds"] == ["Monitor"]

    def reordered(value):
        if isinstance(value, list):
            return [reordered(item) for item in value]
        if isinstance(value, dict):
            return {key: reordered(value[key]) for key in reversed(value)}
        return value

    opened.__setstate__(reordered(monitor.__getstate__()))
    assert opened.current_alarm_ == monitor.current_alarm_ is not None
    np.testing.assert_array_equal(opened.p_values(log), monitor.p_values(log))
    np.testing.assert_array_equal(opened.update(log[2700:]), monitor.update(log[2700:]))
