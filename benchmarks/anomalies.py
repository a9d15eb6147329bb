"""Detectors beside pyRiemann's Potato and Hotelling's T²: ``python -m benchmarks.anomalies``.

EMG: rest against any hand sign. Per recording, each detector learns from the resting windows
of the first half and scores the second half. Windows that span two signs are left out.

Level shifts: each detector learns from normal windows, and scores new ones against faulty ones.
The plant is simulated: 6 mixed autoregressive sensors, 300 windows of 200 samples a set. The
smartwatch is seglearn's: an exercise is learnt from five people and scored on the other five,
as recorded and with an offset added to one accelerometer axis; a cell is the mean of 7 exercises.

Every cell is an area under the ROC curve.
"""

from collections.abc import Callable

import numpy as np
from geomstats.datasets.utils import load_emg
from pyriemann.artifact_detection import Potato
from scipy.signal import lfilter
from seglearn.datasets import load_watch
from sklearn.covariance import EmpiricalCovariance
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from benchmarks.common import CHANNELS, header, row


def emg_halves() -> dict[str, tuple[np.ndarray, ...]]:
    """Return each recording's early windows and signs, then its late ones."""
    halves = {}
    for name, recording in load_emg().groupby("exp"):
        windows = sm.sliding_windows(recording[CHANNELS], 100)
        signs = recording["label"].to_numpy(str)[: 100 * len(windows)].reshape(-1, 100)
        early, late = np.array_split(np.flatnonzero((signs == signs[:, :1]).all(axis=1)), 2)
        halves[name] = windows[early], signs[early, 0], windows[late], signs[late, 0]
    return halves


def smartwatch() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return windows of four seconds, with the exercise and the person of each."""
    watch = load_watch()
    cut = [sm.sliding_windows(signal, 200) for signal in watch["X"]]
    counts = [*map(len, cut)]
    return np.concatenate(cut), np.repeat(watch["y"], counts), np.repeat(watch["subject"], counts)


def ball(features: object, space: str = "multiscale") -> Callable:
    """Return a function from training windows to the function that scores how odd others are."""

    def learn(train: np.ndarray) -> Callable:
        model = make_pipeline(features, sm.MinimaxCenter(space, contamination=0.1, tol=1e-3))
        model.fit(train)
        return lambda windows: -model.score_samples(windows)

    return learn


def hotelling(train: np.ndarray) -> Callable:
    spread = EmpiricalCovariance().fit(train.mean(axis=2))
    return lambda windows: spread.mahalanobis(windows.mean(axis=2))


DETECTORS = {
    "Hotelling's T² of the means": hotelling,
    "ball, `ReflectionCoefficients()`": ball(sm.ReflectionCoefficients(), "autoregressive"),
    "ball, `MultiscaleFeatures()`": ball(sm.MultiscaleFeatures()),
    "the same, `mean_weight=1`": ball(sm.MultiscaleFeatures(mean_weight=1)),
    "the same, `mean_weight=1, lags=1`": ball(sm.MultiscaleFeatures(3, (1,), 1)),
    "the same, `mean_weight=30, lags=1`": ball(sm.MultiscaleFeatures(3, (1,), 30)),
}


def plant(rng: np.random.Generator, pole: float = 0.7) -> np.ndarray:
    """Return windows of sensors whose deviation is 1."""
    mixing = np.random.default_rng(0).normal(size=(6, 6)) + 3 * np.eye(6)
    sources = lfilter([(1 - pole**2) ** 0.5], [1, -pole], rng.normal(size=(300, 6, 250)))
    return mixing / np.linalg.norm(mixing, axis=1, keepdims=True) @ sources[..., 50:]


def level_shifts() -> None:
    rng, first = np.random.default_rng(1), np.eye(6)[:, :1]
    train, normal = plant(rng), plant(rng)
    faults = {
        "plant: a level moves by 0.3 σ": plant(rng) + 0.3 * first,
        "by 1 σ": plant(rng) + first,
        "a gain rises by half": plant(rng) * (1 + 0.5 * first),
        "all respond faster": plant(rng, 0.5),
    }
    cases = {name: [(train, normal, faulty)] for name, faulty in faults.items()}
    windows, exercises, people = smartwatch()
    known = people <= np.median(np.unique(people))
    halves = [
        (windows[(exercises == k) & known], windows[(exercises == k) & ~known]) for k in range(7)
    ]
    cases["smartwatch: 0.5 g"] = [(old, new, new + 0.5 * first) for old, new in halves]

    def area(learn: Callable, train: np.ndarray, *sets: np.ndarray) -> float:
        return roc_auc_score(np.repeat([0, 1], list(map(len, sets))), learn(train)(np.vstack(sets)))

    header("detector", *cases)
    for name, learn in DETECTORS.items():
        row(name, *(f"{np.mean([area(learn, *x) for x in case]):.2f}" for case in cases.values()))


def hand_signs() -> None:
    header(
        "recording",
        "ball, contamination 0",
        "ball, contamination 0.1",
        "multiscale ball, 0.1",
        "Potato",
    )
    table = []
    for name, (early, early_signs, test, test_signs) in emg_halves().items():
        train = early[early_signs == "rest"]
        balls = (sm.MinimaxCenter(contamination=share) for share in (0, 0.1))
        scores = [
            make_pipeline(sm.SiegelFeatures(), b).fit(train).score_samples(test) for b in balls
        ]
        scores.append(-ball(sm.MultiscaleFeatures())(train)(test))
        covariances = sm.SiegelFeatures("spd", whiten=False).fit(train).transform
        scores.append(-Potato().fit(covariances(train)).transform(covariances(test)))
        table.append([roc_auc_score(test_signs == "rest", score) for score in scores])
        row(name, *(f"{auc:.4f}" for auc in table[-1]))
    row("mean", *(f"{auc:.4f}" for auc in np.mean(table, axis=0)))


if __name__ == "__main__":
    hand_signs()
    level_shifts()
