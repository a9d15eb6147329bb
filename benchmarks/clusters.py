"""Sampling, k-means and mixtures of covariances, beside pyRiemann.

Both k-means get ten restarts; pyRiemann's mixture has none. pyRiemann divides its sampler's
``sigma`` by the root of the order, so it is given that much more. Name parts to run only those:
``python benchmarks/clusters.py sampling kmeans mixtures``.
"""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
from common import best_time, describe_machine, duration, header, recording, row
from geomstats.datasets.utils import load_emg
from pyriemann import clustering
from pyriemann.datasets import sample_gaussian_spd
from scipy.special import logsumexp
from sklearn import cluster, mixture
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm

SCALE = 0.3
SPACE = "spd-affine"


def timed(function: Callable[..., object], *arguments: object, **options: object) -> tuple:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def sessions() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the covariances of each second of EMG, with their gestures."""
    found = {}
    for name, frame in load_emg().groupby("exp"):
        windows = sm.cut_windows(frame.drop(columns=["exp", "time"]), width=250, labels="label")
        found[f"EMG {name}"] = sm.SiegelFeatures("spd").fit_transform(windows), windows.labels
    return found


def sampling() -> None:
    header("order", "samples", "ours", "pyRiemann", "ratio")
    for n, count in (2, 1000), (3, 100), (8, 10):
        mean = np.eye(n)

        def draw(mean: np.ndarray = mean, count: int = count) -> None:
            sm.RiemannianGaussian(SPACE, mean, SCALE).sample(count, random_state=0)

        ours = best_time(draw, 0.2)
        theirs = timed(sample_gaussian_spd, count, mean, float(SCALE * n**0.5), random_state=0)[1]
        row(n, count, duration(ours), duration(theirs), f"{theirs / ours:.0f}")


def kmeans() -> None:
    windows, labels = recording(16, 600)
    data = sessions() | {
        "simulated, order 16": (sm.SiegelFeatures("spd").fit_transform(windows), labels)
    }
    header("data", "ours", "pyRiemann", "ratio", "inertia over theirs", "ARI", "theirs", "tangent")
    for name, (points, truth) in data.items():
        count = len(set(truth))
        ours = sm.KMeans(SPACE, count, random_state=0)
        seconds = best_time(lambda model=ours, points=points: model.fit(points), 0)
        theirs, their_seconds = timed(clustering.Kmeans(count, random_state=0).fit, points)
        inertia = (theirs.transform(points).min(axis=1) ** 2).sum()
        flat = cluster.KMeans(count, n_init=10, random_state=0)
        tangent = make_pipeline(sm.TangentFeatures(SPACE), flat).fit(points)
        indices = [adjusted_rand_score(truth, x.predict(points)) for x in (ours, theirs, tangent)]
        times = duration(seconds), duration(their_seconds), f"{their_seconds / seconds:.1f}"
        row(name, *times, f"{ours.inertia_ / inertia:.4f}", *(f"{x:.2f}" for x in indices))


def known_mixture() -> tuple[np.ndarray, np.ndarray, float]:
    """Return samples of three wrapped laws, and the true log-likelihood of every other one."""
    rng = np.random.default_rng(0)
    means = sm.RiemannianGaussian(SPACE, np.eye(3), 0.5).sample(3, rng)
    roots = rng.normal(size=(3, 6, 6)) / 6
    laws = [sm.WrappedGaussian(SPACE, m, r @ r.T) for m, r in zip(means, roots, strict=True)]
    points = np.concatenate([law.sample(1000, rng) for law in laws])
    truth = logsumexp([law.logpdf(points[1::2]) for law in laws], axis=0) - np.log(3)
    return points, np.repeat(range(3), 1000), truth.mean()


def mixtures() -> None:
    """Fit on every other point, and judge on the rest. Only ours have densities on the space."""
    *known, truth = known_mixture()
    header("data", "model", "fit", "ARI", "log-likelihood")
    row("known mixture", "the truth", "", "", f"{truth:.2f}")
    for name, (points, labels) in ({"known mixture": known} | sessions()).items():
        count = len(set(labels))
        flat = mixture.GaussianMixture(count, n_init=4, random_state=0)
        nearest = sm.KMeans(SPACE, count, random_state=0)
        centers = nearest.fit(points[::2]).cluster_centers_
        models = {
            "ours, wrapped": sm.GaussianMixture(SPACE, count, random_state=0),
            "ours, riemannian": sm.GaussianMixture(SPACE, count, kind="riemannian", random_state=0),
            "pyRiemann": clustering.GaussianMixture(count, random_state=0),
            "pyRiemann, from k-means": clustering.GaussianMixture(count, means_init=centers),
            "our KMeans": nearest,
            "tangent features": make_pipeline(sm.TangentFeatures(SPACE), flat),
        }
        for title, model in models.items():
            try:
                seconds = timed(model.fit, points[::2])[1]
            except (ValueError, np.linalg.LinAlgError) as error:
                row(name, title, f"raises: {str(error)[:40]}", "", "")
                continue
            index = adjusted_rand_score(labels[1::2], model.predict(points[1::2]))
            score = f"{model.score(points[1::2]):.2f}" if title.startswith("ours") else ""
            row(name, title, duration(seconds), f"{index:.2f}", score)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="pyriemann")
    describe_machine("pyriemann")
    parts = {"sampling": sampling, "kmeans": kmeans, "mixtures": mixtures}
    for part in sys.argv[1:] or parts:
        parts[part]()
