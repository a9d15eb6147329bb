"""Cluster radar clutter and EMG without labels, and count the clusters by BIC.

The radar cells are simulated: 128 pulses of ground, sea or rain clutter, all of one power. Each
becomes an autoregressive point. The EMG is one session of geomstats' data, with five gestures.
Each second of it becomes a covariance. The labels only judge the result, by the adjusted Rand
index: 1 for the true clusters, and 0 for chance.

BIC finds the three kinds of clutter. A gesture is no Gaussian, so on the EMG it gives no such
answer: it falls steeply up to four components, and slowly from there to the most that is tried.

Prints the indices and saves clustering.png. With --quick, it fits few mixtures.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from geomstats.datasets.utils import load_emg
from scipy.linalg import toeplitz
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import siegel_manifolds as sm

QUICK = "--quick" in sys.argv
CLUTTER = {"ground": (0.0, 0.03), "sea": (0.04, 0.05), "rain": (0.12, 0.08)}  # Doppler, width.
PULSES, CELLS, NOISE_POWER = 128, 100, 0.05
rng, pulses = np.random.default_rng(0), np.arange(PULSES)


def clutter(doppler: float, width: float) -> np.ndarray:
    correlations = toeplitz(np.exp(-2 * (np.pi * width * pulses) ** 2))
    colouring = np.linalg.cholesky(correlations + NOISE_POWER * np.eye(PULSES))
    white = rng.normal(size=(CELLS, PULSES, 2)) @ [1, 1j] / np.sqrt(2)
    return white @ colouring.T * np.exp(2j * np.pi * doppler * pulses)


cells = np.vstack([clutter(*spectrum) for spectrum in CLUTTER.values()])
radar = sm.ReflectionCoefficients(2, whiten=False).fit_transform(cells[:, None])
session = load_emg().query("exp == 'mg_s2'").drop(columns=["exp", "time"])
windows = sm.cut_windows(session, width=250, labels="label")
emg = sm.SiegelFeatures("spd").fit_transform(windows)
TASKS = {
    "Simulated radar": ("autoregressive", radar, np.repeat(list(CLUTTER), CELLS), "wrapped"),
    "Real EMG": ("spd-affine", emg, windows.labels, "riemannian"),
}

figure, rows = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
print(f"{'data':<17}{'kind':<12}{'least BIC at':>13}{'true count':>12}{'mixture':>9}{'k-means':>9}")
for (title, (space, points, truth, kind)), axes in zip(TASKS.items(), rows, strict=True):
    names, codes = np.unique(truth, return_inverse=True)
    counts = [1, len(names)] if QUICK else range(1, len(names) + 4)
    model = sm.GaussianMixture(space, kind=kind, n_init=1 if QUICK else 4, random_state=0)
    bics = [model.set_params(n_components=count).fit(points).bic(points) for count in counts]
    found = model.set_params(n_components=len(names)).fit_predict(points)
    nearest = sm.KMeans(space, len(names), random_state=0).fit_predict(points)
    indices = [f"{adjusted_rand_score(truth, labels):9.2f}" for labels in (found, nearest)]
    print(f"{title:<17}{kind:<12}{counts[np.argmin(bics)]:>13}{len(names):>12}", *indices, sep="")

    plane = PCA(2).fit_transform(sm.TangentFeatures(space).fit_transform(points))
    for code, name in enumerate(names):
        axes[0].scatter(*plane[codes == code].T, s=6, label=name)
    axes[0].legend(markerscale=2)
    axes[0].set(title=f"{title}: the truth", xlabel="principal tangent axes")
    axes[1].scatter(*plane.T, s=6, c=plt.colormaps["Dark2"](found))
    axes[1].set(title=f"A mixture of {len(names)}, without labels", xlabel="principal tangent axes")
    axes[2].plot(counts, bics, "o-", color="0.2")
    axes[2].set(title=f"BIC of the {kind} kind", xlabel="components")
figure.savefig("clustering.png", dpi=100)
