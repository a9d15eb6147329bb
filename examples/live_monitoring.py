"""Watch a live signal, and accept a new normal.

The signal is simulated: four mixed channels. Channel 3 creeps, and the monitor follows it and
reports a drift. Channel 1 is dead for a while, and a leak into channel 2 is found all the same.
Then the machine is serviced, and channel 0 changes for good. That rings until an operator gives
the monitor the rows after the service.

Prints each alarm as it begins, and saves live_monitoring.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import siegel_manifolds as sm

BATCH = 50
DEAD = slice(1500, 3000)
LEAK = slice(2000, 2400)
SERVICE = 16_000
TRUSTED = range(SERVICE, SERVICE + 2500)  # An operator says that these rows are healthy.

rng = np.random.default_rng(0)
mixing = np.eye(4) + 0.3 * rng.normal(size=(4, 4))
healthy = rng.normal(size=(8000, 4)) @ mixing
signal = rng.normal(size=(20_000, 4)) @ mixing
signal[LEAK, 2] += signal[LEAK, 3]
signal[DEAD, 1] = np.nan
signal[:, 3] += np.interp(np.arange(len(signal)), [4000, SERVICE], [0, 1])
signal[SERVICE:, 0] += 1.5

monitor = sm.Monitor(100, false_alarm_rate=0.0001).fit(healthy)
verdicts = []
told = set()
for start in range(0, len(signal), BATCH):
    verdicts.append(monitor.update(signal[start : start + BATCH]))
    for alarm in monitor.current_alarms_:
        if (alarm.start, alarm.channel) not in told:
            told.add((alarm.start, alarm.channel))
            print(f"row {alarm.start}: {alarm.change} of channel {alarm.channel}")
    if start + BATCH == TRUSTED.stop:
        monitor.partial_fit(signal[TRUSTED])
        print(f"row {TRUSTED.stop}: learnt the new normal")

figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
ax.plot(signal - 10 * np.arange(4), color="0.3", linewidth=0.3)
rings = np.concatenate(verdicts) == -1
ax.fill_between(np.arange(len(signal)), -36, 7, where=rings, color="C3", alpha=0.25, label="rings")
ax.axvline(TRUSTED.stop, color="C0", label="partial_fit")
ax.set_yticks(-10 * np.arange(4), [f"channel {k}" for k in range(4)])
ax.set(xlabel="row", xlim=(0, len(signal)), ylim=(-36, 7))
figure.legend(loc="outside upper right", ncols=2)
figure.savefig("live_monitoring.png", dpi=100)
