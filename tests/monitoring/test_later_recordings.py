"""Later recordings that come in another form than the fit's."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest
from dateutil import tz

import siegel_manifolds as sm
from tests.monitoring.signals import coloured, hours


def test_machines_may_have_the_names_of_channels(rng):
    log = coloured(rng, 2400)
    for rows, keys in (log, "ab"), (log.to_numpy(), [1, 2]):
        monitor = sm.Monitor(30).fit(rows[:2000])
        machines = dict(zip(keys, [rows[2000:], 3 * rows[2000:]], strict=True))
        found = monitor.alarms(machines)
        assert list(found) == list(keys)
        assert repr(found[keys[1]]) == repr(monitor.alarms(machines[keys[1]]))


@pytest.mark.parametrize("zone", ["UTC", ZoneInfo("UTC"), tz.tzutc(), "Asia/Tokyo"])
def test_the_same_instants_get_the_same_answers_in_any_zone(rng, zone):
    log = coloured(rng, 2400, "15min").tz_localize("UTC").tz_convert("Europe/Berlin")
    log["a"] += 10 * np.sin(2 * np.pi * hours(log) / 24)
    monitor, new = sm.Monitor(12).fit(log[:2000]), log[2000:]
    assert monitor.cycle_ == "day"
    np.testing.assert_array_equal(monitor.p_values(new.tz_convert(zone)), monitor.p_values(new))
