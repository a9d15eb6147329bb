"""From a group of columns to each window's p-value.

In health the whitened errors are white noise, the origin of the multiscale space. To first order,
the logarithm at that origin is made of the log variances, the correlations and the lagged
correlations. Unlike the exact logarithm they need no eigenvectors, which alone would take longer
than all the rest of a window's work.
"""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.autoregression import (
    N_FOLDS,
    Filter,
    choose_complexity,
    complete_rows,
    count_glitches,
    find_glitches,
    fit_filters,
)
from siegel_manifolds.monitoring.ranges import LEAST_P_VALUE, count_levels
from siegel_manifolds.monitoring.sums import (
    CONTEXT,
    LAGS,
    Sums,
    WindowGrid,
    filter_and_sum,
    sums_of_errors,
)

PARTS = {
    "level": "level",  # The column's own mean.
    "typical level": "level",  # That of its clipped values, which wild ones cannot hide.
    "signal power": "power",  # The errors miss a tone that grows, since its past explains it.
    "joint level": "level",  # The mean whitened row: levels that do not go together.
    "error level": "level",  # The mean error: a level that the past does not explain.
    "power": "power",
    "relative power": "power",  # It ignores what all columns gain or lose together.
    "peak": "power",
    "balance": "coupling",  # Between the real and the imaginary part of a complex channel.
    "rhythm": "rhythm",
    "coupling": "coupling",
    "lagged coupling": "coupling",
}
"""The groups of coordinates, and the change that each shows. All but three have one a column."""
LEAST_SIGNAL_VARIANCE = 0.02
"""Of the whole signal's. A window that happens to be flat is then no outlier."""
TYPICAL = 2.0
"""The typical level clips values at so many deviations."""

_N_OWN = 3
"""So many of the first parts depend on no other column."""
_N_SLOW = 4
"""In so many of the first parts a slow column varies far more than a fast one."""
_CENTRED = np.array([1, 1, 1, 0, 0, 1, 1, 1, 0])[:, None]
"""The other parts are 0 for white noise. Estimating their centres would only add noise."""
_WOBBLE = 0.02
"""However steady a tone was in training, its size may vary by 7%. This is that, as a variance."""
_PRIOR_WINDOWS = 6
"""A coordinate's variance is shrunk toward its part's median, as if by this many windows."""
_TAIL = 0.2
"""The share of the held-out scores to which an exponential tail is fitted."""
_CHANCE = 1e-3
"""The tail at which levels are compared: about one statistic's share of a usual rate."""
_GLITCH_ROUNDS = 4
"""A large glitch hides smaller ones, so the search is repeated without it."""
_RECENT_WINDOWS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Columns:
    """The roles of a group's columns."""

    noisy: Array
    """The others only help to predict."""
    partners: Array
    """For each noisy one, the place among those of its channel's other part, or else its own."""

    @classmethod
    def of(cls, noisy: Array, channels: Array) -> Self:
        """Describe columns that belong to these channels."""
        partners = np.arange(np.count_nonzero(noisy))
        firsts = np.flatnonzero(np.diff(channels[noisy]) == 0)
        partners[firsts], partners[firsts + 1] = firsts + 1, firsts
        return cls(noisy, partners)


class WindowCoordinates(NamedTuple):
    """Windows, along the last axis."""

    singles: Array
    """The parts with one coordinate a column: shape (9, n_columns, n_windows)."""
    weights: Array
    """The share of a full window's evidence that each of those has."""
    multiples: list[Array]
    """The last three parts, each (n_columns, n_coordinates, n_windows), times a weight's root."""


def coordinates(signal: Array, sums: Sums, noisy: Array, grid: WindowGrid) -> WindowCoordinates:
    """Describe windows by their sums, which are overwritten. `_squared` adds two more parts."""
    width = grid.width
    per_row = 1 / np.maximum(sums.counts, 1)
    weight = np.maximum(sums.counts - 1, 0) / (width - 1)
    means = sums.errors * per_row
    diagonal = np.diag_indices(len(means))
    # As if one more row were white noise, so that a flat error has a finite logarithm.
    variances = np.maximum(sums.products[diagonal] * per_row - means**2, 0) + per_row
    singles = np.zeros((len(_CENTRED), *means.shape))
    weights = np.empty_like(singles)
    weights[:] = weight

    own = signal if noisy.all() else signal[noisy]
    totals, squares = sums.rows[noisy], sums.squares[noisy]
    typical = grid.sums(np.clip(own, -TYPICAL, TYPICAL))
    counts = np.full(means.shape, float(width))
    if (short := sums.counts < width).any():
        # A column's own values count even where the row has no error.
        windows, rows = grid.covering(short)
        present = ~np.isnan(own[:, rows])
        values = np.where(present, own[:, rows], 0)
        terms = present, values, values**2, np.clip(values, -TYPICAL, TYPICAL)
        for sum_, term in zip((counts, totals, squares, typical), terms, strict=True):
            sum_[:, windows] = grid.sums(term)
        weights[:_N_OWN] = counts / width
        weights[2] = _discounted(weights[2])
        counts = np.maximum(counts, 1)
    singles[0] = totals / counts
    singles[1] = typical / counts
    singles[2] = np.log(np.maximum(squares / counts - singles[0] ** 2, 0) + LEAST_SIGNAL_VARIANCE)
    singles[4] = means
    singles[5] = np.log(variances)
    singles[6] = singles[5] - singles[5].mean(axis=0)
    singles[7] = np.log1p(sums.peaks)

    root = np.sqrt(_discounted(weight))
    rhythm = (sums.own_lagged * per_row - means[:, None] ** 2) * (root / variances)[:, None]
    scales = np.sqrt(root * per_row / variances)
    of_means = sums.errors[:, None] * means
    for products in sums.products, sums.lagged:
        products -= of_means
        products *= scales[:, None]
        products *= scales
        products[diagonal] = 0
    return WindowCoordinates(singles, weights, [rhythm, sums.products, sums.lagged])


@dataclasses.dataclass(frozen=True, eq=False)
class Scales:
    """The centre and the inverse variance of every coordinate."""

    centers: Array
    precisions: Array
    of_multiples: dict[str, Array]

    @classmethod
    def learn(cls, healthy: WindowCoordinates, used: Array, grid: WindowGrid) -> Self:
        """Measure the ``used`` windows. Their multiples must have been squared."""
        shares = used / np.count_nonzero(used)
        filled = np.maximum(healthy.weights @ shares, 1e-9)
        centers = _CENTRED * ((healthy.singles * healthy.weights) @ shares) / filled
        variances = ((healthy.singles - centers[..., None]) ** 2 * healthy.weights) @ shares
        n_independent = healthy.weights[-1, 0] @ used / grid.overlap
        prior_share = _PRIOR_WINDOWS / (_PRIOR_WINDOWS + n_independent)
        fast = variances[_N_SLOW:]
        fast += prior_share * (np.median(fast, axis=1, keepdims=True) - fast)
        variances[2] += _WOBBLE
        least = 1e-3 / grid.width
        of_multiples = {}
        for name, squares in zip(list(PARTS)[-3:], healthy.multiples, strict=True):
            each = np.einsum("ijk,k->ij", squares, shares)
            of_multiples[name] = 1 / (each + prior_share * (np.median(each) - each) + least)
        return cls(centers, 1 / (variances + least), of_multiples)

    def widened(self, healthy: WindowCoordinates, recent: Array) -> "Scales":
        """Expect the relations that have lately grown unusual to grow further.

        They are so many that each is only a little off while their sum already rings, and then no
        more of the change would be learnt. An excess of a half is still chance.
        """
        shares = recent / np.count_nonzero(recent)
        of_multiples = {}
        for (name, precisions), squares in zip(
            self.of_multiples.items(), healthy.multiples, strict=True
        ):
            excess = precisions * np.einsum("ijk,k->ij", squares, shares) - 1.5
            of_multiples[name] = precisions / (1 + 4 * np.maximum(excess, 0))
        return dataclasses.replace(self, of_multiples=of_multiples)

    def shares(self, windows: WindowCoordinates) -> Array:
        """Return mean squared deviations, about 1 in health: (n_parts, n_columns, n_windows)."""
        n_singles, n_columns, n_windows = windows.singles.shape
        shares = np.empty((len(PARTS), n_columns, n_windows))
        singles = np.subtract(windows.singles, self.centers[..., None], out=shares[:n_singles])
        singles *= singles
        singles *= windows.weights
        singles *= self.precisions[..., None]
        rhythm, coupling, lagged = windows.multiples
        precisions = self.of_multiples
        n_others = max(n_columns - 1, 1)
        shares[-3] = _weighted_sum(rhythm, precisions["rhythm"] / len(LAGS))
        shares[-2] = _weighted_sum(coupling, precisions["coupling"] / n_others)
        either_way = precisions["lagged coupling"] / (2 * n_others)  # A column leads or follows.
        shares[-1] = _weighted_sum(lagged, either_way)
        shares[-1] += _weighted_sum(lagged.swapaxes(0, 1), either_way.T)
        return shares


@dataclasses.dataclass(frozen=True, eq=False)
class Odds:
    """How large the statistics of healthy windows get.

    Each part has two: the mean of its columns' shares, and the largest. A window's score is the
    largest of all, each in its own spreads.
    """

    means: Array
    spreads: Array
    scores: Array
    """An ascending table."""
    log_p_values: Array

    @classmethod
    def learn(cls, shares: Array, n_independent: float) -> Self:
        """Tabulate the larger of two estimates of a p-value, from held-out windows."""
        statistics = _statistics(shares)
        means = statistics.mean(axis=1, keepdims=True)
        # For a normal law this is the deviation. It is larger for a statistic with a long upper
        # tail, which would otherwise raise the threshold of all the others.
        fourth_moments = np.mean(np.maximum(statistics - means, 0) ** 4, axis=1, keepdims=True)
        spreads = np.maximum((fourth_moments / 1.5) ** 0.25, 1e-3)
        means[means < 1e-50] = np.inf  # One column has no coupling, and a real one no balance.
        held_out = np.sort(((statistics - means) / spreads).max(axis=0))
        scores = np.r_[np.arange(-4, 8, 0.05), np.geomspace(8, 1e12, 500)]

        # The first counts the higher scores, and continues them by an exponential tail. Its mean
        # is itself estimated, which makes it a Lomax law.
        start = np.quantile(held_out, 1 - _TAIL)
        mean_excess = np.mean(np.maximum(held_out - start, 0)) / _TAIL + 1e-3
        n_excesses = 1 + _TAIL * n_independent
        tail = (1 + np.maximum(scores - start, 0) / (n_excesses * mean_excess)) ** -n_excesses
        higher = 1 - np.interp(scores, held_out, np.linspace(0, 1, len(held_out)))
        counted = np.where(scores > start, _TAIL * tail, higher)

        # The second takes the statistics for normal, and for as many as give the same median.
        n_statistics = np.log(0.5) / special.log_ndtr(np.median(held_out))
        one = special.stdtr(n_independent - 1, -scores / np.sqrt(1 + 1 / n_independent))
        as_normal = -np.expm1(special.xlog1py(np.clip(n_statistics, 1, len(statistics)), -one))
        p_values = np.clip(np.maximum(counted, as_normal), 10 * LEAST_P_VALUE, 1)
        return cls(means, spreads, scores, np.log(p_values))

    def p_values(self, shares: Array) -> Array:
        """Return the chance of so high a score in health."""
        scores = ((_statistics(shares) - self.means) / self.spreads).max(axis=0)
        return np.exp(np.interp(scores, self.scores, self.log_p_values))


@dataclasses.dataclass(frozen=True, eq=False)
class GroupModel:
    """The statistics of columns that help to predict each other."""

    columns: Columns
    ridges: Array
    to_errors: Filter
    to_whitened: Filter
    scales: Scales
    odds: Odds
    glitches: Array
    """The rows of the healthy signal that were left out."""

    @classmethod
    def learn(
        cls,
        signal: Array,
        columns: Columns,
        grid: WindowGrid,
        complexity: tuple[int, Array] | None,
        is_changing: bool,
    ) -> Self:
        """Learn from a healthy signal that begins with `CONTEXT` absent rows."""
        wild = np.zeros(signal.shape[1], bool)
        cleaned, noisy = signal, columns.noisy
        chosen = complexity or choose_complexity(signal, noisy)
        for n_rounds in range(_GLITCH_ROUNDS + 1):
            to_errors, to_whitened = fit_filters(cleaned, noisy, *chosen)
            errors = to_errors.held_out(cleaned)
            found = find_glitches(errors, grid.width)
            if not found.any() or n_rounds == _GLITCH_ROUNDS:
                break
            wild |= found
            cleaned = np.where(wild, np.nan, signal)
            if complexity is None and n_rounds == 0:
                chosen = choose_complexity(cleaned, noisy)
        glitches = np.flatnonzero(wild)
        n_windows = len(complete_rows(signal, 0)) / grid.width
        if count_glitches(glitches, grid.width) > np.clip(n_windows / 10, 5, 20):
            # So many are how the signal behaves.
            cleaned, glitches = signal, glitches[:0]
            errors = to_errors.held_out(signal)
        whitened = to_whitened.held_out(cleaned)
        scales, odds = _calibrate(cleaned, whitened, errors, columns, grid, is_changing)
        return cls(columns, chosen[1], to_errors.whole, to_whitened.whole, scales, odds, glitches)

    @property
    def noisy(self) -> Array:
        """Which of its columns have errors."""
        return self.columns.noisy

    def complexity(self, columns: Array | slice = slice(None)) -> tuple[int, Array]:
        """Return the order, and the ridges of these noisy columns."""
        return self.to_errors.order, self.ridges[columns]

    def shares(self, signal: Array, grid: WindowGrid) -> Array:
        """Return `Scales.shares` of the windows that begin after `CONTEXT` rows."""
        sums = filter_and_sum(signal, self.to_errors, grid)
        whitened = self.to_whitened.weights @ sums.rows - self.to_whitened.offset * sums.counts
        return self.scales.shares(_squared(signal[:, CONTEXT:], sums, whitened, self.columns, grid))


def _squared(
    signal: Array, sums: Sums, whitened_sums: Array, columns: Columns, grid: WindowGrid
) -> WindowCoordinates:
    """Return `coordinates` with all parts, and with the squares of the multiples."""
    windows = coordinates(signal, sums, columns.noisy, grid)
    windows.singles[8] = sums.products[np.arange(len(columns.partners)), columns.partners]
    windows.singles[3] = whitened_sums / np.maximum(sums.counts, 1)
    for values in windows.multiples:
        values *= values
    return windows


def _calibrate(
    signal: Array,
    whitened: Array,
    errors: Array,
    columns: Columns,
    grid: WindowGrid,
    is_changing: bool,
) -> tuple[Scales, Odds]:
    """Score each fold of windows by the scales of the others, which share no row with it.

    The whitened rows and the errors are overwritten.
    """
    signal = signal[:, CONTEXT:]
    whitened[:, np.isnan(errors[0])] = 0
    sums = sums_of_errors(signal, errors[:, CONTEXT - LAGS[-1] :], grid)
    healthy = _squared(signal, sums, grid.sums(whitened[:, CONTEXT:]), columns, grid)
    filled = sums.counts / grid.width
    used = filled >= filled.max() / 2
    windows = np.flatnonzero(used)
    shares = []
    for fold in np.array_split(windows, min(N_FOLDS, len(windows))):
        places = np.arange(len(used))
        distances = np.maximum(fold[0] - places, places - fold[-1])
        others = used & (distances >= min(grid.overlap, distances[used].max()))
        span = slice(fold[0], fold[-1] + 1)
        singles, weights, *multiples = (
            each[..., span] for each in (healthy.singles, healthy.weights, *healthy.multiples)
        )
        found = Scales.learn(healthy, others, grid).shares(
            WindowCoordinates(singles, weights, multiples)
        )
        shares.append(found[..., used[span]])
    odds = Odds.learn(np.concatenate(shares, axis=-1), max(filled @ used / grid.overlap, 1) + 1)

    scales = Scales.learn(healthy, used, grid)
    if is_changing:
        first = windows[-_RECENT_WINDOWS * grid.overlap :][0]
        scales = scales.widened(healthy, used & (np.arange(len(used)) >= first))
    # A slow column has shown few levels. Student's law for so few says how far the next may lie.
    n_levels = count_levels(healthy.singles[:_N_SLOW, :, used], grid.overlap)
    n_windows = len(windows) / grid.overlap
    allowances = special.stdtrit(n_levels, _CHANCE) / special.stdtrit(n_windows, _CHANCE)
    scales.precisions[:_N_SLOW] /= np.maximum(allowances, 1) ** 2
    return scales, odds


def _discounted(weights: Array) -> Array:
    """Trust less than half a window less still: it misses slow swings, and has long tails."""
    return weights * np.minimum(2 * weights, 1)


def _statistics(shares: Array) -> Array:
    """Return each part's mean and largest share. Their cube roots are nearly normal."""
    both = np.concatenate([shares.sum(axis=1) / shares.shape[1], shares.max(axis=1)])
    return np.exp(np.log(both + 1e-300) / 3)  # It takes a third of the time of cbrt.


def _weighted_sum(squares: Array, precisions: Array) -> Array:
    """Sum over each column's coordinates."""
    return np.einsum("ij,ijk->ik", precisions, squares)
