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


@pytest.fixture(scope="module")
def old_monitors():
    return pickle.loads(FORMAT_4.read_bytes())


@pytest.mark.parametrize("title", ["plain", "zoned", "chosen"])
def test_a_fitted_monitor_of_format_4(old_monitors, title):
    code, data, (_, old_verdicts, *_), attributes = old_monitors[f"monitor fitted {title}"]
    monitor, log = pickle.loads(code), as_log(*data)
    assert monitor.get_params()["follow"] == ("4h" if title == "zoned" else None)
    assert list(monitor.feature_names_in_) == list(attributes["feature_names_in_"])
    assert (monitor.predict(log.iloc[:, ::-1])[200:400] == -1).all()
    assert (old_verdicts[200:280] == -1).all()
    assert causes(monitor.set_params(false_alarm_rate=1e-4), log) == [("hum", "level")]
    with pytest.raises(ValueError, match="sampled at"):
        monitor.predict(log[::3])
    assert monitor.partial_fit(log[450:]).current_alarm_ is None


@pytest.mark.parametrize("title", ["plain", "zoned", "chosen"])
def test_a_live_monitor_of_format_4_goes_on_where_it_was(old_monitors, title):
    code, data, (since, *_), _ = old_monitors[f"monitor live {title}"]
    monitor, log = pickle.loads(code), as_log(*data)
    alarm = monitor.current_alarm_
    assert f"{alarm.start} {alarm.channel}" == since
    with pytest.raises(ValueError, match="backwards"):
        monitor.update(log.assign(when=log["when"] - np.timedelta64(1, "h")))
    whole = as_log(*old_monitors[f"monitor fitted {title}"][1])
    np.testing.assert_array_equal(monitor.update(log[:100]), -1)
    assert monitor.current_alarm_.start == alarm.start
    np.testing.assert_array_equal(monitor.update(log[100:]), monitor.predict(whole)[333:])
