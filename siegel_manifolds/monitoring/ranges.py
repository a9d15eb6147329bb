"""The range that a column has shown by itself, and the chance that it leaves it."""

import dataclasses
from typing import Self

import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.sums import WindowGrid

LEAST_P_VALUE = 1e-300
"""That of a failed sensor. Its logarithm is still finite."""

_ACCIDENTS = 0.002
"""This share of the healthy windows, at each end, sets no record."""
_LEAST_REACH = 2
"""However narrow a range was, its record counts as so many deviations."""
_STEEPEST = 10
_BALANCE_WINDOWS = 4
"""A balance is averaged over so many windows. In one of 30 rows, 30 degrees are still chance."""


@dataclasses.dataclass(frozen=True, eq=False)
class Ranges:
    """Of statistics of healthy windows. Each array has the shape (n_statistics, 1)."""

    centers: Array
    deviations: Array
    lowest: Array
    highest: Array
    n_swings: Array
    """How often each crossed the middle third of its range. A trend does so once."""

    @classmethod
    def learn(cls, healthy: Array) -> Self:
        """Measure statistics of shape (n_statistics, n_windows). NaN marks what is not known."""
        is_seen = ~np.isnan(healthy).all(axis=1, keepdims=True)
        healthy = np.where(is_seen, healthy, 0)
        lowest, highest = quantiles(healthy, [_ACCIDENTS, 1 - _ACCIDENTS])
        low, high = (2 * lowest + highest) / 3, (lowest + 2 * highest) / 3
        sides = (healthy > high).astype(int) - (healthy <= low)
        n_swings = [np.count_nonzero(np.diff(each[each != 0])) for each in sides]
        return cls(
            np.nanmean(healthy, axis=1, keepdims=True),
            np.where(is_seen, np.nanstd(healthy, axis=1, keepdims=True) + 1e-3, np.inf),
            lowest,
            highest,
            np.maximum(n_swings, 1).reshape(-1, 1),
        )

    def p_values(self, values: Array) -> Array:
        """Return the chance of values so far out. Within the healthy range it is infinite.

        A swing sets a record with a chance of one over their number. Beyond the record the tail
        is a power law. Few swings have shown little of a range, so their power is low.
        """
        records = np.where(values > self.centers, self.highest, self.lowest)
        reach = np.maximum(np.abs(records - self.centers), _LEAST_REACH * self.deviations)
        ratios = np.abs(values - self.centers) / reach
        powers = np.minimum(1 + self.n_swings / 3, _STEEPEST)
        beyond = np.maximum(ratios, 1) ** -powers / (self.n_swings + 1)
        return np.where(ratios > 1, np.maximum(beyond, 10 * LEAST_P_VALUE), np.inf)


def quantiles(signal: Array, shares: list[float]) -> Array:
    """Return each column's quantiles without its holes: shape (len(shares), n_columns, 1)."""
    counts = np.count_nonzero(~np.isnan(signal), axis=1, keepdims=True)
    places = np.rint((counts - 1) * np.array(shares)).astype(int)
    return np.nan_to_num(np.take_along_axis(np.sort(signal), places, axis=1)).T[..., None]


def window_means(signal: Array, grid: WindowGrid) -> tuple[Array, Array]:
    """Return each window's mean without its holes, and the share of its values that it has."""
    sums = grid.sums(signal)
    counts = np.full(sums.shape, float(grid.width))
    if (with_holes := np.isnan(sums.sum(axis=0))).any():
        windows, rows = grid.covering(with_holes)
        present = ~np.isnan(signal[:, rows])
        sums[:, windows] = grid.sums(np.where(present, signal[:, rows], 0))
        counts[:, windows] = grid.sums(present)
    return sums / np.maximum(counts, 1), counts / grid.width


def changes(levels: Array, lag: int) -> Array:
    """Return each level less that ``lag`` windows before it, or NaN if any between is unknown."""
    n_unknown = np.cumsum(np.isnan(levels), axis=1)
    found = np.full(levels.shape, np.nan)
    differences = levels[:, lag:] - levels[:, :-lag]
    found[:, lag:] = np.where(n_unknown[:, lag:] == n_unknown[:, :-lag], differences, np.nan)
    return found


def balances(signal: Array, grid: WindowGrid) -> tuple[Array, Array]:
    """Return the correlation of the moves of complex channels' two parts, and its mean.

    The first is of each window, and the second of the few windows that end with it.
    """
    moves = np.diff(signal, prepend=np.nan)
    real, imaginary = moves[::2], moves[1::2]
    means, filled = window_means(np.vstack([real * imaginary, real**2, imaginary**2]), grid)
    products, *squares = np.split(means, 3)
    latest = products / np.sqrt(squares[0] * squares[1] + 1e-300)
    latest[filled[: len(latest)] <= 0.5] = np.nan
    lags = grid.overlap * np.arange(_BALANCE_WINDOWS)
    padded = np.pad(latest, [(0, 0), (lags[-1], 0)], constant_values=np.nan)
    return latest, np.mean([padded[:, lag : lag + latest.shape[1]] for lag in lags], axis=0)


def count_levels(series: Array, overlap: int) -> Array:
    """Return how many independent windows each series is worth. A mere trend is worth half of one.

    The correlation of windows that share no row comes from von Neumann's ratio.
    """
    n_windows = series.shape[-1] / overlap
    if n_windows <= 1:
        return np.ones(series.shape[:-1])
    steps = np.mean((series[..., overlap:] - series[..., :-overlap]) ** 2, axis=-1)
    correlations = np.clip(1 - (steps + 1e-12) / (2 * series.var(axis=-1) + 1e-12), 0, 1)
    return np.maximum(n_windows * (1 - correlations) / (1 + correlations), 0.5)
