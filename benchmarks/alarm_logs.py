"""Public logs, each cut into rows to learn from and later rows to judge.

The folder holds the files as they were published, and faults.csv with the published spans of
BATADAL's attacks and NAB's anomalies. The other faults are planted or model-labelled.

- AirQualityUCI.csv: De Vito and others' gas sensors. An outage is logged as -200.
- ETTh1.csv: Zhou and others' transformer. Twelve equal rows in every channel are a fault.
- BATADAL_*.csv: Taormina and others' simulated water network.
- machine_temperature_system_failure.csv, nyc_taxi.csv: Lavin and Ahmad's NAB.
- serf_east_15min_ac_power.csv: NREL's solar array.
- ims_run2.csv: Lee and others' bearings. The first wears from row 533 on.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Log(NamedTuple):
    """Rows to learn from, rows to judge, and which of those are faulty."""

    name: str
    healthy: pd.DataFrame
    later: pd.DataFrame
    width: int
    faulty: np.ndarray
    counted: np.ndarray | None = None
    """The faulty rows that can show, if not all can."""

    @property
    def is_clear(self) -> np.ndarray:
        """The healthy rows that lie two windows or more after any fault."""
        return (
            pd.Series(self.faulty).rolling(2 * self.width + 1, min_periods=1).max().to_numpy() == 0
        )

    def figures(self, rings: np.ndarray) -> tuple[float, float]:
        """Return the shares of the clear rows and of the faulty ones that ring."""
        counted = self.faulty if self.counted is None else self.counted
        return rings[self.is_clear].mean(), rings[counted].mean() if counted.any() else np.nan


def _published_faults(folder: Path, file: str, times: pd.Index) -> np.ndarray:
    spans = pd.read_csv(folder / "faults.csv", parse_dates=["start", "end"]).query("file == @file")
    return np.any([(times >= span.start) & (times <= span.end) for span in spans.itertuples()], 0)


def _air(folder: Path) -> Iterator[Log]:
    table = pd.read_csv(folder / "AirQualityUCI.csv", sep=";", decimal=",", usecols=range(15))
    table = table.dropna(subset="Date")
    table.index = pd.to_datetime(table["Date"] + table["Time"], format="%d/%m/%Y%H.%M.%S")
    table = table.filter(regex="^(PT08|T$|RH|AH)").replace(-200, np.nan)
    later = table[2160:]
    yield Log("air quality", table[:2160], later, 24, later.isna().any(axis=1).to_numpy())


def _transformer(folder: Path) -> Iterator[Log]:
    table = pd.read_csv(folder / "ETTh1.csv", index_col="date", parse_dates=True)
    runs = table.diff().ne(0).any(axis=1).cumsum()
    frozen = (runs.map(runs.value_counts()) >= 12).to_numpy()
    later = slice(90 * 24, 90 * 24 + 6000)
    yield Log("transformer", table[: later.start], table[later], 24, frozen[later])

    later = slice(365 * 24, 365 * 24 + 6000)
    heat = np.zeros(900)
    heat[-120:] = np.minimum(np.arange(1, 121) / 72, 1) * 40
    heat = np.resize(heat, 6000)
    heated = table[later].assign(OT=table["OT"][later] + heat)
    yield Log(
        "heated transformer", table[: later.start], heated, 24, frozen[later] | (heat > 0), heat > 0
    )


def _water(folder: Path) -> Iterator[Log]:
    def read(file: str) -> pd.DataFrame:
        return pd.read_csv(folder / file, index_col=0, parse_dates=True, date_format="%d/%m/%y %H")

    healthy = read("BATADAL_dataset03.csv").drop(columns="ATT_FLAG")
    later = read("BATADAL_test_dataset.csv")
    faulty = _published_faults(folder, "BATADAL_test_dataset.csv", later.index)
    yield Log("BATADAL", healthy, later, 24, faulty)
    yield Log("BATADAL, equal digits", healthy.round(2), later, 24, faulty)


def _nab(folder: Path) -> Iterator[Log]:
    files = {
        "machine": ("machine_temperature_system_failure.csv", 72),
        "taxi": ("nyc_taxi.csv", 12),
    }
    for name, (file, width) in files.items():
        table = pd.read_csv(folder / file, index_col=0, parse_dates=True)
        table = table[~table.index.duplicated()].astype(float)
        faulty = _published_faults(folder, file, table.index)
        split = int(0.3 * len(table))
        yield Log(name, table[:split][~faulty[:split]], table[split:], width, faulty[split:])


def _solar(folder: Path) -> Iterator[Log]:
    table = pd.read_csv(folder / "serf_east_15min_ac_power.csv", index_col=0, parse_dates=True)
    power = table["ac_power"].to_numpy(copy=True)
    faulty = np.isin(np.arange(len(power)), range(5500, 5980))
    counted = faulty & (power > 200)
    nights = power[:4000][power[:4000] < 0]
    power[faulty] = nights[: faulty.sum()]
    table = table.assign(ac_power=power)
    yield Log("solar array", table[:4000], table[4000:], 8, faulty[4000:], counted[4000:])


def _bearings(folder: Path) -> Iterator[Log]:
    table = pd.read_csv(
        folder / "ims_run2.csv", index_col=1, parse_dates=True, date_format="%Y.%m.%d.%H.%M.%S"
    ).filter(like="Bearing")
    yield Log("worn bearing", table[:300], table[300:], 6, np.arange(300, len(table)) >= 533)


def logs(folder: Path) -> Iterator[Log]:
    """Yield the logs of a folder."""
    for read in _air, _transformer, _water, _nab, _solar, _bearings:
        yield from read(folder)


def healthy_pump(folder: Path) -> Iterator[Log]:
    """Yield SKAB's healthy record, learnt from few rows and from many."""
    file = folder / "anomaly-free" / "anomaly-free.csv"
    table = pd.read_csv(file, sep=";").drop(columns="datetime")
    for n_rows in 400, 2000:
        later = table[n_rows : n_rows + 3500]
        yield Log(f"healthy pump, {n_rows}", table[:n_rows], later, 20, np.zeros(3500, bool))
