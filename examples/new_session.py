"""Carry a model of hand signs to another day, when the electrodes sit elsewhere.

The recordings are the two sessions of one person in geomstats' EMG data; the other person gains
less. A classifier learns from the first session. Sixty unlabelled windows from the first half of
the second calibrate it, and the other half is the test. Prints the accuracy, and saves
new_session.png: both sessions before and after re-centring. With --quick, it uses few windows.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from geomstats.datasets.utils import load_emg
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm

WIDTH, SPACE = 100, "spd-affine"
EVERY = 12 if "--quick" in sys.argv else 3
emg = load_emg()


def session(name: str) -> sm.Windows:
    """Return some windows of a recording. Each holds one sign."""
    recording = emg[emg["exp"] == name].drop(columns=["exp", "time"]).reset_index(drop=True)
    return sm.cut_windows(recording, WIDTH, step=EVERY * WIDTH, labels="label")


old_windows, new_windows = session("rr_s1"), session("rr_s2")
old_signs, new_signs = old_windows.labels, new_windows.labels
features = sm.SiegelFeatures("spd").fit(old_windows)
old, new = features.transform(old_windows), features.transform(new_windows)
classifier = make_pipeline(sm.TangentFeatures(SPACE), LogisticRegression(max_iter=1000))
classifier.fit(old, old_signs)

half = len(new) // 2
recentering = sm.Recentering(SPACE).fit(old, old_signs, sample_domain="first")
recentering.partial_fit(new[np.linspace(0, half - 1, 60, dtype=int)], sample_domain="second")
moved = recentering.transform(new[half:], sample_domain="second")

# The only training session is the reference, so it stays where it is.
plane = make_pipeline(sm.TangentFeatures(SPACE), PCA(2)).fit(np.concatenate([old, new]))
figure, axes = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(11, 5), layout="constrained")
for ax, title, test in zip(axes, ["As recorded", "Re-centred"], [new[half:], moved], strict=True):
    title += f": {classifier.score(test, new_signs[half:]):.0%} right in the second session"
    print(title)
    for k, sign in enumerate(np.unique(old_signs)):
        first = plane.transform(old[old_signs == sign])
        second = plane.transform(test[new_signs[half:] == sign])
        ax.scatter(*first.T, s=28, color=f"C{k}", alpha=0.25, linewidths=0, label=sign)
        ax.scatter(*second.T, s=22, color=f"C{k}", marker="x", linewidths=1)
    ax.set(title=title, xlabel="first principal direction")
axes[0].set_ylabel("second principal direction")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", markerscale=2)
figure.suptitle("Windows of the first session (dots) and of the second (crosses)")
figure.savefig("new_session.png", dpi=100)
