"""Rest against any hand sign, beside pyRiemann's Potato: ``python -m benchmarks.anomalies``.

Per recording, each detector learns from the resting windows of the first half and scores
the second half. Windows that span two signs are left out.
"""

import numpy as np
from geomstats.datasets.utils import load_emg
from pyriemann.artifact_detection import Potato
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


if __name__ == "__main__":
    header("recording", "ball, contamination 0", "ball, contamination 0.1", "Potato")
    table = []
    for name, (early, early_signs, test, test_signs) in emg_halves().items():
        train = early[early_signs == "rest"]
        balls = (sm.MinimaxCenter(contamination=share) for share in (0, 0.1))
        scores = [
            make_pipeline(sm.SiegelFeatures(), b).fit(train).score_samples(test) for b in balls
        ]
        covariances = sm.SiegelFeatures("spd", whiten=False).fit(train).transform
        scores.append(-Potato().fit(covariances(train)).transform(covariances(test)))
        table.append([roc_auc_score(test_signs == "rest", score) for score in scores])
        row(name, *(f"{auc:.4f}" for auc in table[-1]))
    row("mean", *(f"{auc:.4f}" for auc in np.mean(table, axis=0)))
