"""Probabilities from the distances to class centres: ``p ∝ exp(-distance / temperature)``."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from siegel_manifolds.data.measuring import BORDERLINE, distance_matrix, distances_from
from siegel_manifolds.geometry.descriptions import Description

_FEWEST_DRAWS, _MOST_DRAWS, _FEWEST_OF_A_CLASS = 128, 2048, 8
"""One number is fitted: so few quantiles place it roughly, and more change no probability."""
_REACH = 1e3
"""The temperature is within this factor of the range of the classes' mean margins."""
_LARGEST_COUNT = 1e100
"""Counts are kept within this factor of 1, so that their sums and products stay finite."""
_LEAST_REST = 1e-6
"""A sample that is all of its class but this share cannot be imagined away."""
_TIE = 2e-6
"""A ball's boundary samples are at one distance to the solvers' default ``tol``, either way."""
_SAME_CENTER = 1e-9
"""Margins below this share of the distances are what the means' default ``tol`` leaves."""
_GRID = np.log(10) * np.linspace(-5, 5, 101)
"""Log temperatures about a stream's first unit. Interpolation between them errs by under 1%."""


class Draws(NamedTuple):
    """Some samples' distances to all the centres, their classes, and how many each stands for."""

    distances: np.ndarray
    codes: np.ndarray
    counts: np.ndarray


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
    description: Description,
    samples: np.ndarray,
    members: list[np.ndarray],
    weights: np.ndarray,
    centers: np.ndarray,
    *,
    radii: np.ndarray,
) -> float:
    """Return the temperature of least log loss for the centres of balls; see `measure_draws`."""
    draws = measure_draws(description, samples, members, weights, centers, radii=radii)
    return least_log_loss(draws) if draws else guess_temperature(description, centers)


def measure_draws(
    description: Description,
    samples: np.ndarray,
    members: list[np.ndarray],
    weights: np.ndarray,
    centers: np.ndarray,
    *,
    radii: np.ndarray | None = None,
    own_distances: list[np.ndarray] | None = None,
    portions: np.ndarray | None = None,
) -> Draws | None:
    """Measure samples that stand for all, if any can; ``members`` are the rows of each class.

    A sample has drawn its own centre toward itself, so that in many dimensions even noise
    looks separable. Its distance is therefore stretched to what it would be, from a mean
    in a flat space, had it been left out. Samples beyond the ``radii`` were left out.
    Known distances of the members to their own centres save a pass. ``portions`` are the
    members' shares of their classes' weights, if earlier samples have the rest.
    """
    if len(centers) == 1:
        return None
    counts = _as_counts(weights)
    # Each draw is measured to every centre, so that all of them cost about one pass.
    n_draws = int(np.clip(counts.sum() / len(centers), _FEWEST_DRAWS, _MOST_DRAWS))
    per_class = max(n_draws // len(centers), _FEWEST_OF_A_CLASS)
    parts = []
    for code, rows in enumerate(members):
        portion = 1 if portions is None else portions[code]
        rest = 1 - portion * np.minimum(counts[rows], 1) / counts[rows].sum()
        if own_distances is None:
            own = distances_from(description, centers[code], samples, rows)
        else:
            own = own_distances[code]
        rows, own, rest = (column[rest > _LEAST_REST] for column in (rows, own, rest))
        reach = np.inf if radii is None else (1 + BORDERLINE) * radii[code]
        own = np.where(own <= reach, own / rest, own)
        drawn, stands_for = _draw(own, counts[rows], per_class)
        if len(drawn):
            others = distance_matrix(description, samples[rows[drawn]], np.delete(centers, code, 0))
            distances = np.insert(others, code, own[drawn], axis=1)
            parts.append((distances, np.full(len(drawn), code), stands_for))
    return Draws(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def guess_temperature(description: Description, centers: np.ndarray, radius: float = 0.0) -> float:
    """Return a temperature without data, given at most a typical radius of the classes.

    It is a class's spread in one direction. Failing that, each centre serves as a sample.
    """
    if radius > 0:
        return radius / description.points.size**0.5
    if len(centers) == 1:
        return 1.0
    codes = np.arange(len(centers))
    return least_log_loss(Draws(description.dist_pairwise(centers), codes, np.ones(len(codes))))


def _as_counts(weights: np.ndarray) -> np.ndarray:
    """Read weights as numbers of repeats. Shares are scaled up to an average of one."""
    relative = weights / weights.max()
    largest = np.clip(weights.max(), 1 / relative[weights > 0].mean(), _LARGEST_COUNT)
    counts = weights if largest == weights.max() else largest * relative
    return np.maximum(counts, 1 / _LARGEST_COUNT)


def _draw(own: np.ndarray, counts: np.ndarray, n_draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of some samples of a class, and how many each stands for.

    They are quantiles of the distance to the centre, denser far out, where the errors are. So
    they depend neither on the order of the data, nor on whether a repeat is a row or a weight.
    """
    if counts.sum() <= n_draws:
        return np.arange(len(own)), counts
    order = np.argsort(own)
    own, counts = own[order], counts[order]
    ends = np.cumsum(counts)
    edges = ends[-1] * np.sqrt(np.linspace(0, 1, n_draws + 1))
    quantiles = own[np.searchsorted(ends, (edges[:-1] + edges[1:]) / 2)]
    # Samples at one distance, as on a ball's boundary, share a draw.
    starts = np.searchsorted(own, quantiles * (1 - _TIE), side="left")
    stops = np.searchsorted(own, quantiles * (1 + _TIE), side="right")
    stands_for = np.zeros(len(own))
    for tied, width in zip(map(slice, starts, stops), np.diff(edges), strict=True):
        stands_for[tied] += width * (counts[tied] / counts[tied].sum())
    return order[stands_for > 0], stands_for[stands_for > 0]


def _leads(draws: Draws) -> tuple[np.ndarray, float, float]:
    """Return how much farther each centre is than the own one, and two classes' mean margins.

    They are the least, which is the unit of the temperature, and the largest.
    """
    distances, codes, counts = draws
    is_own = codes[:, None] == np.arange(distances.shape[1])
    leads = distances - distances[is_own][:, None]
    margins = np.abs(np.where(is_own, np.inf, leads).min(axis=1))
    present = np.unique(codes)
    by_class = np.bincount(codes, counts * margins)[present] / np.bincount(codes, counts)[present]
    # Classes with one centre have margins of rounding alone, which say nothing of the unit.
    told_apart = by_class[by_class > _SAME_CENTER * distances.max()]
    unit = float(told_apart.min() if len(told_apart) else distances.max()) or 1.0
    return leads, unit, max(by_class.max(), unit)


def _pull(leads: np.ndarray, counts: np.ndarray, temperature: float) -> float:
    """Return minus the derivative of the samples' log loss by the inverse temperature."""
    return counts @ (np.exp(log_probabilities(leads, temperature)) * leads).sum(axis=1)


def _best(pull: Callable[[float], float], unit: float, hottest: float) -> float:
    """Minimise the log loss of the samples, which is convex, and of one imagined mistake.

    The mistake is as large as the ``unit``. As in Laplace's rule of succession, m samples
    without an error then give odds of about m to 1, not certainty.
    """
    from scipy.optimize import brentq

    def slope(log_temperature: float) -> float:
        temperature = np.exp(log_temperature)
        return 1 / (1 + np.exp(-1 / temperature)) - pull(unit * temperature) / unit

    ends = np.log([1 / _REACH, hottest / unit])
    if slope(ends[1]) >= 0:  # The centres do no better than chance.
        return hottest
    if slope(ends[0]) <= 0:
        return unit / _REACH
    return unit * float(np.exp(brentq(slope, *ends)))


def least_log_loss(draws: Draws) -> float:
    """Return the temperature that suits the draws best."""
    leads, unit, widest = _leads(draws)
    return _best(functools.partial(_pull, leads, draws.counts), unit, float(_REACH * widest))


def follow_temperature(draws: Draws, past: tuple | None) -> tuple[float, tuple]:
    """Return the temperature that suits these draws and all earlier ones, and the new ``past``.

    The loss is a sum over samples, so its derivative on a grid is all that need be kept.
    """
    leads, unit, _ = _leads(draws)
    logs, pulls, count, log_unit = past or (np.log(unit) + _GRID, 0.0, 0.0, 0.0)
    pulls = pulls + np.array([_pull(leads, draws.counts, each) for each in np.exp(logs)])
    count += draws.counts.sum()
    log_unit += (np.log(unit) - log_unit) * (draws.counts.sum() / count)
    if past is None:
        return least_log_loss(draws), (logs, pulls, count, log_unit)
    unit, hottest = float(np.exp(log_unit)), float(_REACH * np.exp(log_unit))
    best = _best(lambda temperature: np.interp(np.log(temperature), logs, pulls), unit, hottest)
    return best, (logs, pulls, count, log_unit)
