"""`Monitor` beside other detectors: ``python -m benchmarks.alarms``.

A cell is the share of faulty rows that ring, at a threshold that gives every detector the same
false alarms on the test's own healthy rows. Every row counts by itself: there is no point
adjustment. All detectors get the same width.

SKAB (Katser and Kozitsin; ``--skab`` is the folder ``data`` of the repository waico/SKAB): as on
its leaderboard, each record's first 400 rows are learnt, and the other rows of all are pooled.

Tennessee Eastman (Downs and Vogel; ``--tennessee`` has Braatz's files): d00.dat is learnt. The
healthy rows are d00_te.dat and the 160 rows before each fault.

Logs (``--logs``; `benchmarks.alarm_logs` names their files and sources): the monitor gets their
stamps and holes. The peers get each hole filled with the value before it.

Planted faults: five kinds go into one channel of a simulated plant, and of the resting hand in
each of geomstats' EMG recordings. The later rows are judged as they are, and
then again with each fault, so that a drift cannot pass for one.
"""

import argparse
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from geomstats.datasets.utils import load_emg
from pyriemann.artifact_detection import Potato
from pyriemann.estimation import Covariances
from scipy.signal import lfilter
from sklearn.metrics import f1_score

import siegel_manifolds as sm
from benchmarks.alarm_logs import Log, healthy_pump, logs
from benchmarks.alarm_peers import PEERS, Detector
from benchmarks.common import CHANNELS, best_time, describe_machine, duration, header, row
from siegel_manifolds import kernels


class Record(NamedTuple):
    """Rows to learn from, rows to judge, and which of those are faulty."""

    healthy: np.ndarray
    later: np.ndarray
    faulty: np.ndarray
    channel: int | None = None
    """The faulty one, if it is known."""


class DataSet(NamedTuple):
    """Records whose verdicts are pooled, and the false alarms at which they are compared."""

    records: list[Record]
    width: int
    false_alarms: float


def skab(folder: Path) -> Iterator[Record]:
    for file in sorted(folder.glob("*/*.csv")):
        log = pd.read_csv(file, sep=";")
        if "anomaly" in log:
            rows = log.drop(columns=["datetime", "anomaly", "changepoint"]).to_numpy()
            yield Record(rows[:400], rows[400:], log["anomaly"].to_numpy(bool)[400:])


def tennessee(folder: Path) -> Iterator[Record]:
    healthy = np.loadtxt(folder / "d00.dat").T
    for file in sorted(folder.glob("d??_te.dat")):
        later = np.loadtxt(file)
        yield Record(healthy, later, (np.arange(len(later)) >= 160) & (file.stem != "d00_te"))


def simulated(seed: int, n_rows: int, n_channels: int = 8, degrees: float = np.inf) -> np.ndarray:
    """Return mixed autoregressive sources, whose shocks follow Student's law."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(min(degrees, 1e9), size=(n_channels, n_rows))
    sources = [lfilter([1], [1, -rng.uniform(0, 0.9)], each) for each in shocks]
    mixing = np.eye(n_channels) + rng.normal(size=(n_channels,) * 2) / (2 * np.sqrt(n_channels))
    return np.transpose(sources) @ mixing


def planted(signal: np.ndarray, size: float) -> Iterator[Record]:
    """Learn the first half of a signal, and spoil the second in five ways."""
    healthy, later = np.array_split((signal - signal.mean(axis=0)) / signal.std(axis=0), 2)
    yield Record(healthy, later, np.zeros(len(later), bool))
    times = np.arange(len(later))
    changes = [
        np.ones(len(later)),
        later[:, 1],
        later[:, 6],
        np.sqrt(2) * np.sin(times / 2),
        np.roll(later[:, 4], 1) - later[:, 4],
    ]
    for channel, change in enumerate(changes):
        spoilt = later.copy()
        spoilt[:, channel] += size * change
        yield Record(healthy, spoilt, np.ones(len(later), bool), channel)


def resting_hands() -> Iterator[np.ndarray]:
    emg = load_emg()
    for _, recording in emg[emg["label"] == "rest"].groupby("exp"):
        yield recording[CHANNELS].to_numpy(float)


def ours(
    healthy: np.ndarray, later: np.ndarray, width: int, follow: str | None = "auto"
) -> np.ndarray:
    return -sm.Monitor(width, follow=follow).fit(healthy).score_samples(later)


def pooled(detector: Detector, data: DataSet) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores of all later rows, and which of them are faulty."""
    scores = [detector(record.healthy, record.later, data.width) for record in data.records]
    return np.concatenate(scores), np.concatenate([record.faulty for record in data.records])


def found(detector: Detector, data: DataSet) -> str:
    scores, faulty = pooled(detector, data)
    threshold = np.quantile(scores[~faulty], 1 - data.false_alarms)
    return f"{np.mean(scores[faulty] > threshold):.1%}"


def at_its_own_rate(data: DataSet) -> list[str]:
    """Return the false alarms, the faults found, F1, and how often the right channel is named."""
    scores, faulty = pooled(ours, data)
    rings = scores > -np.log(0.01)
    is_right = []
    for record in data.records:
        if record.channel is not None:
            monitor = sm.Monitor(data.width).fit(record.healthy)
            caught = record.faulty & (monitor.predict(record.later) == -1)
            named = monitor.channel_shares(record.later)[caught].argmax(axis=1)
            is_right.extend(named == record.channel)
    shares = f"{rings[~faulty].mean():.1%}", f"{rings[faulty].mean():.1%}"
    right = f"{np.mean(is_right):.0%}" if is_right else ""
    return [*shares, f"{f1_score(faulty, rings):.3f}", right]


def show_logs(every: list[Log]) -> None:
    """Compare at each detector's own 1%, and then at 5% false alarms on the later rows."""
    peers = "z-score", "rolling z-score", "isolation forest, averaged"
    names = "`Monitor`", "with `follow=None`", *peers
    scores = {}
    for log in every:
        monitors = (sm.Monitor(log.width, follow=each).fit(log.healthy) for each in ("auto", None))
        healthy, later = (rows.ffill().bfill().to_numpy(float) for rows in (log.healthy, log.later))
        scores[log.name] = [each.score_samples(log.later) / each.offset_ for each in monitors]
        scores[log.name] += [PEERS[name](healthy, later, log.width) for name in peers]

    header("false alarms; found", *names)
    for log in every:
        figures = (log.figures(each > 1) for each in scores[log.name])
        row(log.name, *(f"{100 * a:.1f}; {100 * b:.0f}".removesuffix("; nan") for a, b in figures))
    header("found at 5% false alarms", *names)
    for log in every:
        if log.faulty.any():
            rings = (each > np.quantile(each[log.is_clear], 0.95) for each in scores[log.name])
            row(log.name, *(f"{100 * log.figures(each)[1]:.0f}" for each in rings))


def show_rates() -> None:
    """Learn 50 windows of 40 rows, and count the alarms in 200 more. A row is the mean of 40."""
    header("channels", "noise", "a nominal 1%", "a nominal 5%")
    for n_channels in 1, 8, 30:
        for noise, degrees in ("normal", np.inf), ("Student's, 3 degrees", 3):
            p_values = []
            for seed in range(40):
                healthy, later = np.split(simulated(seed, 10_000, n_channels, degrees), [2000])
                p_values.append(sm.Monitor(40).fit(healthy).p_values(later)[39:])
            row(n_channels, noise, *(f"{np.less(p_values, p).mean():.1%}" for p in (0.01, 0.05)))


def show_speed() -> None:
    """Score 8 channels at a width of 100 and a step of 25. The peer gets its windows for free."""
    healthy, later = np.split(simulated(0, 1_010_000), [10_000])
    monitor = sm.Monitor(100, step=25).fit(healthy)
    potato = Potato().fit(Covariances().transform(sm.sliding_windows(healthy, 100, 25)))

    def times(rows: np.ndarray) -> tuple[float, float, float]:
        windows = sm.sliding_windows(rows, 100, 25)
        peers = best_time(lambda: potato.predict(Covariances().transform(windows)))
        with kernels.forced(False):
            in_numpy = best_time(lambda: monitor.predict(rows))
        return best_time(lambda: monitor.predict(rows)), in_numpy, peers

    header("rows", "`predict`", "`Covariances` and `Potato` over it", "without kernels")
    for n_rows in 10_000, 100_000, 1_000_000:
        with_kernels, in_numpy, peers = times(later[:n_rows])
        ratios = f"{peers / with_kernels:.1f}×", f"{peers / in_numpy:.1f}×"
        row(f"{n_rows:,}", duration(with_kernels), *ratios)
    print("\nfit:", duration(best_time(lambda: sm.Monitor(100).fit(healthy))))
    steps = np.split(later[:5000], 200)
    seconds = best_time(lambda: [monitor.update(rows) for rows in steps])
    print("update of one step:", duration(seconds / len(steps)))


def show_sizes() -> None:
    """Fit 8,000 rows of many channels at a width of 30. Then score 4 channels at every row."""
    header("channels", "`fit`", "its peak memory")
    for n_channels in 100, 1000:
        healthy = simulated(0, 8000, n_channels)
        tracemalloc.start()
        start = time.perf_counter()
        sm.Monitor(30).fit(healthy)
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(n_channels, duration(seconds), f"{peak / 1e6:.0f} MB")
    healthy, later = np.split(simulated(0, 100_000, 4), [40_000])
    header("width", "`predict` of 60,000 rows, with `step=1`")
    for width in 20, 200, 2000:
        monitor = sm.Monitor(width, step=1, follow=None).fit(healthy)
        row(width, duration(best_time(partial(monitor.predict, later))))


def show_peers(skab_folder: Path | None, tennessee_folder: Path | None) -> None:
    sets = {}
    if skab_folder:
        sets["SKAB"] = DataSet(list(skab(skab_folder)), 20, 0.14)
    if tennessee_folder:
        sets["Tennessee Eastman"] = DataSet(list(tennessee(tennessee_folder)), 20, 0.01)
    plants = [simulated(seed, 20_000) for seed in range(4)]
    sets["simulated"] = DataSet([r for each in plants for r in planted(each, 0.5)], 100, 0.01)
    sets["EMG"] = DataSet([r for each in resting_hands() for r in planted(each, 0.5)], 100, 0.05)

    header("detector", *(f"{name}, {data.false_alarms:.0%}" for name, data in sets.items()))
    detectors = {"`Monitor`": ours, "with `follow=None`": partial(ours, follow=None), **PEERS}
    for name, detector in detectors.items():
        row(name, *(found(detector, data) for data in sets.values()))

    header("data", "width", "false alarms at a nominal 1%", "found", "F1", "the right channel")
    for name, data in sets.items():
        for width in (10, 20, 40) if name == "SKAB" else [data.width]:
            row(name, width, *at_its_own_rate(data._replace(width=width)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compare Monitor with other detectors.")
    parser.add_argument("--skab", type=Path)
    parser.add_argument("--tennessee", type=Path)
    parser.add_argument("--logs", type=Path)
    parser.add_argument("--only", choices=["peers", "logs", "rates", "speed", "sizes"])
    options = parser.parse_args()
    describe_machine("pyriemann", "scikit-learn")
    if options.only in (None, "peers"):
        show_peers(options.skab, options.tennessee)
    if options.only in (None, "logs") and options.logs:
        show_logs([*logs(options.logs), *(healthy_pump(options.skab) if options.skab else ())])
    for name, show in {"rates": show_rates, "speed": show_speed, "sizes": show_sizes}.items():
        if options.only in (None, name):
            show()
