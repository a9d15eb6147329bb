"""Probabilities from the distances to class centres: ``p ∝ exp(-distance / temperature)``."""

import numpy as np

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.solvers.measuring import distance_matrix, distances_from

_FEWEST_DRAWS, _MOST_DRAWS = 128, 4096
_SEARCHED = 1e-3, 1e3
"""The range of temperatures, in margins of the class that is hardest to tell apart."""
_LARGEST_COUNT = 1e100
_LEAST_REST = 1e-6


def log_probabilities(distances: np.ndarray, temperature: float) -> np.ndarray:
    """Return the logarithm of each class's probability, which does not underflow."""
    logits = (distances.min(axis=1, keepdims=True) - distances) / temperature
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))


def with_nearest_ahead(scores: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Undo, in the last digit, the ties that rounding made with the nearest centre's score."""
    best = scores.max(axis=1, keepdims=True)
    farther = distances > distances.min(axis=1, keepdims=True)
    return np.where(farther, np.minimum(scores, np.nextafter(best, -np.inf)), best)


def learn_temperature(
    metric: Description,
    samples: np.ndarray,
    members: list[np.ndarray],
    weights: np.ndarray,
    centers: np.ndarray,
) -> float:
    """Return the temperature of least log loss; ``members`` are the rows of each class.

    A sample has drawn its own centre toward itself, so that in many dimensions even noise
    looks separable. Its distance is therefore stretched to what it would be, from a mean
    in a flat space, had it been left out.
    """
    if len(centers) == 1:
        return 1.0
    counts, parts = _as_counts(weights), []
    for code, rows in enumerate(members):
        rest = 1 - np.minimum(counts[rows], 1) / counts[rows].sum()
        rows, rest = rows[rest > _LEAST_REST], rest[rest > _LEAST_REST]
        own = distances_from(metric, centers[code], samples, rows) / rest
        order = np.argsort(own)
        parts.append((rows[order], own[order], np.full(len(rows), code)))
    rows, own, codes = map(np.concatenate, zip(*parts, strict=True))
    if not len(rows):
        return temperature_of_centers(metric, centers)
    draws = _even_draws(counts[rows], len(centers))
    rows, own, codes, draws = (column[draws > 0] for column in (rows, own, codes, draws))
    chunks = (samples[rows[span]] for span in metric.points.spans(len(rows)))
    distances = np.concatenate([distance_matrix(metric, chunk, centers) for chunk in chunks])
    distances[np.arange(len(rows)), codes] = own
    return _least_log_loss(distances, codes, draws)


def temperature_of_centers(metric: Description, centers: np.ndarray) -> float:
    """Return a cautious temperature without data: each centre is its class's one sample."""
    if len(centers) == 1:
        return 1.0
    codes = np.arange(len(centers))
    return _least_log_loss(metric.dist_pairwise(centers), codes, np.ones(len(codes)))


def _as_counts(weights: np.ndarray) -> np.ndarray:
    """Read weights as numbers of repeats. Shares are scaled up to an average of one."""
    relative = weights / weights.max()
    largest = np.clip(weights.max(), 1 / relative[weights > 0].mean(), _LARGEST_COUNT)
    return weights if largest == weights.max() else largest * relative


def _even_draws(counts: np.ndarray, n_classes: int) -> np.ndarray:
    """Return how often evenly spaced draws hit each sample. They cost about one pass.

    The samples come sorted by class and distance, so the draws depend neither on the order
    of the data nor on whether a repeat is a row or a weight.
    """
    ends = np.cumsum(counts)
    n_draws = int(np.clip(ends[-1] / n_classes, _FEWEST_DRAWS, _MOST_DRAWS))
    if ends[-1] <= n_draws:
        return counts
    hits = np.searchsorted(ends, (np.arange(n_draws) + 0.5) * (ends[-1] / n_draws))
    return np.bincount(hits, minlength=len(counts)).astype(float)


def _least_log_loss(distances: np.ndarray, codes: np.ndarray, counts: np.ndarray) -> float:
    """Minimise the log loss of the samples and of one imagined mistake.

    The mistake is as large as the mean margin of the hardest class. As in Laplace's rule of
    succession, m samples without an error then give odds of about m to 1, not certainty.
    """
    from scipy.optimize import brentq

    is_own = codes[:, None] == np.arange(distances.shape[1])
    leads = distances - distances[is_own][:, None]
    margins = np.abs(np.where(is_own, np.inf, leads).min(axis=1))
    present = np.unique(codes)
    by_class = np.bincount(codes, counts * margins)[present] / np.bincount(codes, counts)[present]
    # Classes with one centre have margins of rounding alone, which say nothing of the unit.
    told_apart = by_class[by_class > 1e-9 * distances.max()]
    unit = float(told_apart.min() if len(told_apart) else distances.max()) or 1.0
    leads /= unit

    def slope(log_temperature: float) -> float:
        """Return the derivative of the loss by the inverse temperature; the loss is convex."""
        temperature = np.exp(log_temperature)
        expected_leads = (np.exp(log_probabilities(leads, temperature)) * leads).sum(axis=1)
        return 1 / (1 + np.exp(-1 / temperature)) - counts @ expected_leads

    coldest, hottest = np.log(_SEARCHED)
    if slope(hottest) >= 0:  # The centres do no better than chance.
        return unit * _SEARCHED[1]
    if slope(coldest) <= 0:
        return unit * _SEARCHED[0]
    return unit * float(np.exp(brentq(slope, coldest, hottest)))
