"""Simulated recordings for the monitor's tests."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def plant(rng, n_rows, n_channels=4, noise=None):
    """Return mixed autoregressive sensors whose deviations are 1."""
    shape = n_rows + 100, n_channels
    shocks = rng.normal(size=shape) if noise is None else noise(shape)
    poles = rng.uniform(0, 0.8, n_channels)
    sources = np.stack([lfilter([1], [1, -p], x) for p, x in zip(poles, shocks.T, strict=True)], 1)
    mixing = np.eye(n_channels) + 0.4 * rng.normal(size=(n_channels, n_channels)) / n_channels**0.5
    signal = sources[100:] @ mixing
    return signal / signal.std(axis=0)


def ringing(monitor, signal, rows=slice(None)):
    """Return the share of these rows that ring."""
    return np.mean(monitor.predict(signal)[rows] == -1)


def causes(monitor, signal):
    return [(alarm.channel, alarm.change) for alarm in monitor.alarms(signal)]


def coloured(rng, n_rows=12_000, freq="min", pole=0.7):
    """Return a dated log of three coupled channels whose deviations are 1."""
    sources = lfilter([1], [1, -pole], rng.normal(size=(n_rows, 3)), axis=0)
    signal = sources @ (np.eye(3) + 0.3 * rng.normal(size=(3, 3)))
    times = pd.date_range("2024-01-01", periods=n_rows, freq=freq)
    return pd.DataFrame(signal / signal.std(axis=0), times, list("abc"))


def hours(log):
    return (log.index.hour + log.index.minute / 60).to_numpy()
