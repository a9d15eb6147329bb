"""Detectors that `Monitor` is compared with. Each learns healthy rows, and scores later ones.

A row's score never depends on a later row. Scores are scaled so that the healthy rows' median is 0
and their 99th percentile 1, which lets several records share one threshold.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from pyriemann.artifact_detection import Potato
from pyriemann.estimation import Covariances
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest
from sklearn.preprocessing import StandardScaler

import siegel_manifolds as sm

Detector = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""It takes healthy rows, later rows and a width, and returns how odd each later row is."""


def scaled(of_healthy: np.ndarray, of_later: np.ndarray, averaged: int = 1) -> np.ndarray:
    """Average both scores over so many rows, and put the later ones on the common scale."""
    of_healthy = pd.Series(of_healthy).rolling(averaged).mean().dropna()
    of_later = pd.Series(of_later).rolling(averaged, min_periods=1).mean().to_numpy()
    median, high = np.quantile(of_healthy, [0.5, 0.99])
    return (of_later - median) / (high - median)


def with_lags(rows: np.ndarray, n_lags: int) -> np.ndarray:
    times = np.arange(len(rows))
    return np.hstack([rows[np.maximum(times - lag, 0)] for lag in range(n_lags + 1)])


def pca(
    healthy: np.ndarray, later: np.ndarray, width: int, *, n_lags: int, averages: bool
) -> np.ndarray:
    """Return the larger of T² and Q, with the components that hold 85% of the variance."""
    healthy = with_lags(healthy, n_lags)
    scaler = StandardScaler().fit(healthy)
    model = PCA(0.85, whiten=True).fit(scaler.transform(healthy))

    def statistics(rows: np.ndarray) -> list[np.ndarray]:
        standard = scaler.transform(rows)
        components = model.transform(standard)
        residuals = standard - model.inverse_transform(components)
        return [np.sum(components**2, axis=1), np.sum(residuals**2, axis=1)]

    pairs = zip(statistics(healthy), statistics(with_lags(later, n_lags)), strict=True)
    return np.max([scaled(*pair, width if averages else 1) for pair in pairs], axis=0)


def forest(healthy: np.ndarray, later: np.ndarray, width: int) -> np.ndarray:
    model = IsolationForest(random_state=0).fit(healthy)
    return scaled(-model.score_samples(healthy), -model.score_samples(later), width)


def potato(healthy: np.ndarray, later: np.ndarray, width: int) -> np.ndarray:
    """Score shrunk second moments about the healthy mean, so that a level shows too."""
    step = max(width // 4, 1)
    scaler = StandardScaler().fit(healthy)
    moments = Covariances("oas", assume_centered=True)

    def points(rows: np.ndarray) -> np.ndarray:
        return moments.transform(sm.sliding_windows(scaler.transform(rows), width, step))

    model = Potato().fit(points(healthy))
    scores = scaled(model.transform(points(healthy)), model.transform(points(later)))
    return np.concatenate([np.zeros(width - 1), np.repeat(scores, step)])[: len(later)]


def z_score(healthy: np.ndarray, later: np.ndarray, width: int, *, rolls: bool) -> np.ndarray:
    """Return the largest z-score of a window's mean, by the healthy rows or the last 20 windows."""
    rows = pd.DataFrame(np.vstack([healthy, later]))
    centers, deviations = rows[: len(healthy)].mean(), rows[: len(healthy)].std()
    if rolls:
        before = rows.shift(width).rolling(20 * width, min_periods=4 * width)
        centers, deviations = before.mean(), before.std()
    sizes = ((rows.rolling(width).mean() - centers) / (deviations + 1e-9)).abs()
    scores = sizes.max(axis=1).to_numpy()
    return scaled(scores[: len(healthy)], scores[len(healthy) :])


PEERS: dict[str, Detector] = {
    "pyRiemann's `Potato`": potato,
    "PCA's T² and Q": partial(pca, n_lags=0, averages=False),
    "with two lags": partial(pca, n_lags=2, averages=False),
    "averaged": partial(pca, n_lags=0, averages=True),
    "with two lags, averaged": partial(pca, n_lags=2, averages=True),
    "isolation forest, averaged": forest,
    "z-score": partial(z_score, rolls=False),
    "rolling z-score": partial(z_score, rolls=True),
}
