"""Filter an image of structure tensors by each pixel's centre and median.

A pixel's structure tensor T is the local covariance of the image's gradient. It is the point iT
of the upper space, and has an image in the Klein disk. Each pixel is replaced by the centre of
the smallest ball of its 3 × 3 neighbours, or by their median. The ball's radius is large where the
texture changes, like the gradient of mathematical morphology.

Two kinds of noise are added to the tensors of a photograph, matplotlib's portrait of Grace
Hopper. The centre sits between the extremes, so a single wild tensor draws it far off, where the
median ignores it. On bounded noise both help, and the median more. The Klein disk's Hilbert metric
has centres of its own. A median needs the Riemannian metric, which gives the same one in both.

Prints the errors and saves structure_tensors.png. With --quick, it filters few pixels.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.colors import hsv_to_rgb
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter

import siegel_manifolds as sm

STRIDE = 30 if "--quick" in sys.argv else 4
UPPER = sm.SiegelUpperSpace(2)
RIEMANNIAN = {
    "upper": UPPER,
    "klein": sm.SiegelKleinDisk(2).equip_with_metric(sm.SiegelRiemannianMetric),
}


def structure_tensors(image: np.ndarray) -> np.ndarray:
    """Return points iT, scaled to lie around iI: the Hilbert metric depends on where they sit."""
    gradient = np.stack(np.gradient(gaussian_filter(image, 1.5)), axis=-1)
    tensors = gaussian_filter(gradient[..., None] * gradient[..., None, :], 6, axes=(0, 1))
    return 1j * (tensors / np.median(tensors.trace(0, 2, 3)) + 0.1 * np.eye(2))


def neighbours(points: np.ndarray) -> np.ndarray:
    """Return shape (rows, columns, 9, 2, 2). The border's pixels are repeated."""
    padded = np.pad(points, [(1, 1), (1, 1), (0, 0), (0, 0)], mode="edge")
    windows = sliding_window_view(padded, (3, 3), axis=(0, 1))
    return np.moveaxis(windows.reshape(*points.shape, 9), -1, 2)


def displaced(points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Move each tensor this far, in a random direction."""
    noise = rng.normal(size=points.shape)
    root = np.linalg.cholesky(points.imag)
    directions = UPPER.metric.normalize(1j * root @ (noise + noise.mT) @ root.mT, points)
    return UPPER.metric.exp(lengths[..., None, None] * directions, points)


def colours(points: np.ndarray) -> np.ndarray:
    """Show the orientation as hue, its clarity as saturation, and the strength as brightness."""
    (a, b), (_, c) = np.moveaxis(points.imag, (2, 3), (0, 1))
    slant = (a - c + 2j * b) / (a + c)
    brightness = np.clip(0.4 + 0.15 * np.log(a + c), 0, 1)
    return hsv_to_rgb(np.dstack([np.angle(slant) / (2 * np.pi) % 1, np.abs(slant), brightness]))


rng = np.random.default_rng(0)
with get_sample_data("grace_hopper.jpg") as file:
    photograph = plt.imread(file).mean(axis=2)
clean = structure_tensors(photograph)[20:380:STRIDE, 80:440:STRIDE]
pixels = clean.shape[:2]
noises = {
    "bounded noise": rng.uniform(0, 1.5, pixels),
    "5% wild": 5.0 * (rng.random(pixels) < 0.05),
}

figure, rows = plt.subplots(2, 6, figsize=(15, 5.6), layout="constrained")
print("Root mean square of the Riemannian distances to the clean tensors\n")
for (kind, lengths), axes in zip(noises.items(), rows, strict=True):
    noisy = displaced(clean, lengths)
    images = {"noisy": noisy}
    for model, riemannian in RIEMANNIAN.items():
        sets = neighbours(sm.convert(noisy, "upper", model))
        balls = sm.minimax_center(model, sets, tol=1e-3)
        images[f"centre, {model}"] = sm.convert(balls.center, model, "upper")
        medians = sm.geometric_median(riemannian, sets, tol=1e-3)
        images[f"median, {model}"] = sm.convert(medians, model, "upper")
    for ax, (name, image) in zip(axes, images.items(), strict=False):
        error = np.sqrt(np.mean(UPPER.metric.squared_dist(image, clean)))
        print(f"{kind:<16}{name:<16}{error:.2f}")
        ax.imshow(colours(image))
        ax.set_title(f"{name}: {error:.2f}")
    axes[0].set_ylabel(kind)

rows[0, -1].imshow(colours(clean))
rows[0, -1].set_title("clean")
rows[1, -1].imshow(sm.minimax_center(UPPER, neighbours(clean), tol=1e-3).radius, cmap="gray")
rows[1, -1].set_title("radius of the clean balls")
plt.setp(rows, xticks=[], yticks=[])
figure.savefig("structure_tensors.png", dpi=90)
