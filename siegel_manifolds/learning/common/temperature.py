"""Probabilities from the distances to class centres: ``p ∝ exp(-distance / temperature)``.

A sample's *lead* over a class is how much farther that class's centre is than its own. Its
*margin* is the size of its least lead over another class.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.data.measuring import (
    BORDERLINE,
    distance_matrix,
    distances_from,
    runs_side_by_side,
)
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import spans

_FEWEST_DRAWS = 128
"""Only one number is fitted, and this many quantiles place it roughly."""
_MOST_DRAWS = 2048
"""More quantiles than this change no probability."""
_FEWEST_OF_A_CLASS = 8
"""A class that is drawn from may have this many draws, however many classes there are."""
_MOST_CLASSES = 128
"""Of more classes, this many stand for all. Each draw meets every centre, so time stays linear."""
_FEW_CENTERS = 4
"""With more centres, one call for all saves more than the own centre's distances waste."""
_SEARCH_FACTOR = 1e3
"""The temperature is sought within this factor of the classes' mean margins."""
_LARGEST_COUNT = 1e100
"""Counts are kept within this factor of 1, so that their sums and products stay finite."""
_LEAST_REST = 1e-6
"""Skip leave-one-out if less than this share of the class's weight would remain."""
_TIE = 2e-6
"""A ball's boundary samples are at one distance, to the solvers' default ``tol`` either way."""
_SAME_CENTER = 1e-9
"""A margin below this share of the distances is within the means' default ``tol``."""
_LOWEST_LOGIT = -500.0
"""Lower ones add nothing to a sum, and their exponentials would be slow denormal numbers."""
_GRID = np.log(10) * np.linspace(-5, 5, 101)
"""Log temperatures about a stream's first unit. Interpolation between them errs by under 1%."""


class Draws(NamedTuple):
    """Some samples that stand for all."""

    distances: np.ndarray
    """The distance from each draw to every centre."""
    codes: np.ndarray
    """The number of each draw's class."""
    counts: np.ndarray
    """How many samples each draw stands for."""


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
    if len(centers) == 1:
        return guess_temperature(description, centers)
    own_distances = [
        distances_from(description, center, samples, rows)
        for center, rows in zip(centers, members, strict=True)
    ]
    # A sample outside its ball was left out, and had no part in the centre.
    portions = [
        own <= (1 + BORDERLINE) * radius for own, radius in zip(own_distances, radii, strict=True)
    ]
    draws = measure_draws(description, samples, members, weights, centers, own_distances, portions)
    if draws is None:
        return guess_temperature(description, centers)
    return least_log_loss(draws)


def measure_draws(
    description: Description,
    samples: np.ndarray,
    members: list[np.ndarray],
    weights: np.ndarray,
    centers: np.ndarray,
    own_distances: list[np.ndarray],
    portions: list[np.ndarray] | np.ndarray,
) -> Draws | None:
    """Measure samples that stand for all. Return None if no sample can.

    ``members`` are the rows of each class, and ``own_distances`` theirs to its centre.

    A sample has moved its own centre toward itself, so that in many dimensions even noise
    looks separable. Its distance is therefore stretched to what it would be, from a mean in a
    flat space, had it been left out. ``portions`` say, for each class or each of its members,
    how far the centre rests on these samples and not on earlier ones, from 0 to 1.
    """
    if len(centers) == 1:
        return None
    counts = as_counts(weights)
    # Each draw is measured to every centre, so that all of them cost about one pass.
    n_draws = int(np.clip(counts.sum() / len(centers), _FEWEST_DRAWS, _MOST_DRAWS))
    per_class = max(n_draws // len(centers), _FEWEST_OF_A_CLASS)
    candidates = {}
    for code, rows in enumerate(members):
        own_shares = np.minimum(counts[rows], 1) / counts[rows].sum()
        rests = 1 - portions[code] * own_shares
        usable = rests > _LEAST_REST
        if usable.any():
            candidates[code] = rows[usable], own_distances[code][usable] / rests[usable]
    if not candidates:
        return None
    totals = np.array([counts[rows].sum() for rows, _ in candidates.values()])
    spreads = np.array([counts[rows] @ own for rows, own in candidates.values()]) / totals
    present = list(candidates)
    by_class = []
    for place, n_classes in zip(*_stand_ins(spreads, totals), strict=True):
        rows, stretched = candidates[present[place]]
        drawn, stands_for = _draw(stretched, counts[rows], per_class)
        codes = np.full(len(drawn), present[place])
        by_class.append((rows[drawn], stretched[drawn], codes, n_classes * stands_for))
    rows, stretched, codes, stands_for = map(np.concatenate, zip(*by_class, strict=True))
    distances = _to_other_centers(description, samples, rows, codes, centers)
    distances[np.arange(len(rows)), codes] = stretched
    return Draws(distances, codes, stands_for)


def _to_other_centers(
    description: Description,
    samples: np.ndarray,
    rows: np.ndarray,
    codes: np.ndarray,
    centers: np.ndarray,
) -> np.ndarray:
    """Return the distances from some rows to the centres. Those to their own may be void."""
    distances = np.empty((len(rows), len(centers)))
    if len(centers) > _FEW_CENTERS:
        for span in description.point_format.spans(len(rows)):
            distances[span] = distance_matrix(description, samples[rows[span]], centers)
        return distances

    def measure(code: int) -> None:
        others = codes != code
        distances[others, code] = distances_from(description, centers[code], samples, rows[others])

    each = map_in_threads if runs_side_by_side(description, len(rows)) else map
    list(each(measure, range(len(centers))))
    return distances


def guess_temperature(description: Description, centers: np.ndarray, radius: float = 0.0) -> float:
    """Return a temperature without data, given at most a typical radius of the classes.

    It is a class's spread in one direction. Failing that, each centre serves as a sample.
    """
    if radius > 0:
        return radius / description.point_format.size**0.5
    if len(centers) == 1:
        return 1.0
    codes, stands_for = _stand_ins(description.dist(centers[0], centers), np.ones(len(centers)))
    distances = distance_matrix(description, centers[codes], centers)
    return least_log_loss(Draws(distances, codes, stands_for))


def _stand_ins(keys: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of some classes, and how many classes each stands for.

    They lie evenly along the sum of the classes' ``totals``, in the order of the ``keys``.
    """
    if len(keys) <= _MOST_CLASSES:
        return np.arange(len(keys)), np.ones(len(keys))
    order = np.argsort(keys, kind="stable")
    ends = np.cumsum(totals[order])
    stretch = ends[-1] / _MOST_CLASSES
    chosen = np.unique(order[np.searchsorted(ends, stretch * (np.arange(_MOST_CLASSES) + 0.5))])
    return chosen, np.maximum(stretch / totals[chosen], 1)


def as_counts(weights: np.ndarray) -> np.ndarray:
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
    own = own[order]
    counts = counts[order]
    ends = np.cumsum(counts)
    edges = ends[-1] * np.sqrt(np.arange(n_draws + 1) / n_draws)
    widths = edges[1:] - edges[:-1]
    middles = (edges[:-1] + edges[1:]) / 2
    quantiles = own[np.searchsorted(ends, middles)]
    starts = np.searchsorted(own, quantiles * (1 - _TIE), side="left")
    stops = np.searchsorted(own, quantiles * (1 + _TIE), side="right")
    alone = stops - starts == 1
    stands_for = np.bincount(starts, widths * alone, len(own))
    # Samples at one distance, as on a ball's boundary, share a draw.
    for draw in np.flatnonzero(~alone):
        tied = slice(starts[draw], stops[draw])
        stands_for[tied] += widths[draw] * (counts[tied] / counts[tied].sum())
    drawn = stands_for > 0
    return order[drawn], stands_for[drawn]


class _Loss:
    """The log loss of some draws, as a function of the temperature."""

    def __init__(self, draws: Draws) -> None:
        distances = draws.distances
        codes = draws.codes
        self._counts = draws.counts
        is_own = codes[:, None] == np.arange(distances.shape[1])
        leads = distances - distances[is_own][:, None]
        # NumPy reduces fastest over a first axis, so the classes go there.
        self._leads = np.ascontiguousarray(leads.T)
        self._behind_nearest = self._leads.min(axis=0) - self._leads

        least_leads = np.where(is_own, np.inf, leads).min(axis=1)
        margins = np.abs(least_leads)
        totals = np.bincount(codes, self._counts)
        present = totals > 0
        mean_margins = np.bincount(codes, self._counts * margins)[present] / totals[present]
        # Classes with one centre have margins of rounding alone, which say nothing of the unit.
        told_apart = mean_margins[mean_margins > _SAME_CENTER * distances.max()]
        self.unit = 1.0
        """The least of the classes' mean margins, which sets the scale of the temperature."""
        if len(told_apart):
            self.unit = float(told_apart.min())
        elif distances.any():
            self.unit = float(distances.max())
        self._widest_margin = max(float(mean_margins.max()), self.unit)

    def expected_leads(self, temperatures: np.ndarray | float) -> np.ndarray:
        """Return minus the loss's derivative by the inverse temperature, at each temperature."""
        logits = self._behind_nearest / np.asarray(temperatures)[..., None, None]
        odds = np.exp(np.maximum(logits, _LOWEST_LOGIT, out=logits), out=logits)
        by_draw = np.einsum("...kd,kd->...d", odds, self._leads) / odds.sum(axis=-2)
        return by_draw @ self._counts

    def best_temperature(self) -> float:
        """Return the temperature that suits these draws alone."""
        return _best(self.expected_leads, self.unit, _SEARCH_FACTOR * self._widest_margin)


def _best(expected_leads: Callable[[float], np.ndarray], unit: float, hottest: float) -> float:
    """Minimise the log loss of the samples, which is convex, and of one imagined mistake.

    The mistake is as large as the ``unit``. As in Laplace's rule of succession, m samples
    without an error then give odds of about m to 1, not certainty.
    """
    from scipy.optimize import brentq

    @functools.cache
    def slope(log_temperature: float) -> float:
        temperature = np.exp(log_temperature)
        of_the_mistake = 1 / (1 + np.exp(-1 / temperature))
        of_the_samples = -expected_leads(unit * temperature) / unit
        return of_the_mistake + of_the_samples

    coldest = unit / _SEARCH_FACTOR
    ends = np.log([coldest / unit, hottest / unit])
    if slope(ends[1]) >= 0:  # The centres do no better than chance.
        return hottest
    if slope(ends[0]) <= 0:
        return coldest
    return unit * float(np.exp(brentq(slope, *ends)))


def least_log_loss(draws: Draws) -> float:
    """Return the temperature that suits the draws best."""
    return _Loss(draws).best_temperature()


def follow_temperature(draws: Draws, past: tuple | None) -> tuple[float, tuple]:
    """Return the temperature that suits these draws and all earlier ones, and the new ``past``.

    The loss is a sum over samples, so its derivative on a grid is all that need be kept. The
    ``past`` holds the grid, that derivative, the samples' count, and their mean log unit.
    """
    loss = _Loss(draws)
    if past is None:
        grid = np.log(loss.unit) + _GRID
        expected_leads = np.zeros(len(grid))
        count = 0.0
        log_unit = 0.0
    else:
        grid, expected_leads, count, log_unit = past
    stretches = spans(len(grid), draws.distances.size)
    expected_leads = expected_leads + np.concatenate(
        [loss.expected_leads(np.exp(grid[stretch])) for stretch in stretches]
    )
    count += draws.counts.sum()
    log_unit += (np.log(loss.unit) - log_unit) * (draws.counts.sum() / count)

    def interpolated(temperature: float) -> np.ndarray:
        return np.interp(np.log(temperature), grid, expected_leads)

    if past is None:
        best = loss.best_temperature()
    else:
        unit = float(np.exp(log_unit))
        best = _best(interpolated, unit, _SEARCH_FACTOR * unit)
    return best, (grid, expected_leads, count, log_unit)
