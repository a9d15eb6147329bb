"""An autoregression of the healthy signal, whose whitened errors are white noise.

Each noisy channel is predicted from its own past by least squares. The other channels' past,
and the held channels' present, come in by ridge regression.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from siegel_manifolds.inputs import Array, spans
from siegel_manifolds.linalg.matrices import from_spectrum, unit_diagonal

N_FOLDS = 5
ORDERS = 1, 2, 4, 8, 16
_RIDGES = np.array([np.inf, 3, 1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-5, 1e-7])
_MOST_REGRESSORS = 256
"""It bounds the time of a fit. Order 1 is tried whatever the number of channels."""
_MOST_ROWS = 20_000
"""That is nearly a hundred rows for each coefficient of the largest equation."""
_JUDGED_ROWS = 600
"""So many rows of each fold decide between the candidates."""
_LEAST_GAIN = 0.002
"""A higher order must add this much log-likelihood for each value. It costs time."""
_LEAST_VARIANCE = 1e-12
"""Smaller errors, relative to the signal, are rounding."""
_LEAST_EIGENVALUE = 1e-6
"""It keeps the whitening finite for channels that duplicate each other."""

_Totals = tuple[Array, Array, int]
"""Of some lagged rows: their products, their sum and their number."""


@dataclasses.dataclass(frozen=True, eq=False)
class Filter:
    """It takes a row and the ``order`` before it to ``weights @ those rows - offset``."""

    order: int
    weights: Array
    offset: Array

    def __call__(self, signal: Array) -> Array:
        """Filter all rows but the first ``order``. A NaN spoils every row that uses it."""
        n_rows = signal.shape[1] - self.order
        out = np.empty((len(self.weights), n_rows))
        for span in spans(n_rows, 4 * self.weights.shape[1]):
            starts = range(span.start + self.order, span.start - 1, -1)
            lagged = np.vstack([signal[:, k : k + span.stop - span.start] for k in starts])
            np.subtract(self.weights @ lagged, self.offset, out=out[:, span])
        return out


class FoldedFilter(NamedTuple):
    """A filter fitted to all rows, and for each fold of rows one that has not seen it."""

    whole: Filter
    without_fold: list[Filter]
    inner_edges: list[int]

    def held_out(self, signal: Array) -> Array:
        """Filter every row by the filter that has not seen it."""
        order = self.whole.order
        edges = [order, *self.inner_edges, signal.shape[1]]
        folds = [np.full((len(self.whole.weights), order), np.nan)]
        for k, fold_filter in enumerate(self.without_fold):
            folds.append(fold_filter(signal[:, edges[k] - order : edges[k + 1]]))
        return np.hstack(folds)


def choose_complexity(signal: Array, noisy: Array) -> tuple[int, Array]:
    """Return the order, and each noisy column's ridge, that predict held-out folds best."""
    orders = _affordable_orders(signal)
    folds, sums = _folds(signal, orders[-1])
    others = _without_each(sums)
    judged = [
        (_lagged(signal, thinned(fold, _JUDGED_ROWS), orders[-1]) - moments.mean[:, None])
        / moments.deviations[:, None]
        for fold, moments in zip(folds, others, strict=True)
    ]
    best = _best_ridges(others, judged, noisy, orders[0])
    for order in orders[1:]:
        candidate = _best_ridges(others, judged, noisy, order)
        if candidate.likelihood > best.likelihood + _LEAST_GAIN:
            best = candidate
        elif order > 2 * best.order:
            break
    return best.order, best.ridges


def fit_filters(
    signal: Array, noisy: Array, order: int, ridges: Array
) -> tuple[FoldedFilter, FoldedFilter]:
    """Return the filters that give the whitened errors, and the whitened rows themselves."""
    order = min(order, _affordable_orders(signal)[-1])
    folds, sums = _folds(signal, order)
    whole = _Moments.of(sums)
    others = _without_each(sums)
    edges = [int(fold[0]) for fold in folds[1:]]

    def folded(choice: _Choice) -> FoldedFilter:
        without_fold = [choice.filter(moments, noisy) for moments in others]
        return FoldedFilter(choice.filter(whole, noisy), without_fold, edges)

    return folded(_Choice(order, ridges)), folded(_Choice(0, np.full_like(ridges, _RIDGES[-1])))


def _folds(signal: Array, order: int) -> tuple[list[Array], list[_Totals]]:
    """Return the complete rows of each consecutive fold, and their totals."""
    folds = np.array_split(thinned(complete_rows(signal, order), _MOST_ROWS), N_FOLDS)
    lagged = (_lagged(signal, fold, order) for fold in folds)
    return folds, [(each @ each.T, each.sum(axis=1), each.shape[1]) for each in lagged]


def _lagged(signal: Array, rows: Array, order: int) -> Array:
    return np.vstack([signal.take(rows - lag, axis=1) for lag in range(order + 1)])


def _without_each(sums: list[_Totals]) -> list["_Moments"]:
    return [_Moments.of(sums[:k] + sums[k + 1 :]) for k in range(N_FOLDS)]


def find_glitches(errors: Array, width: int) -> Array:
    """Mark the rows whose errors are larger than even a power-law tail would explain.

    Rows are judged by quarters of a window, and by their loudest column. The tail runs through
    the median and the ninth decile of those, and passes the limit in one recording of 100.
    However even the signal, a glitch at least doubles the errors.
    """
    length = max(width // 4, 4)
    starts = np.arange(0, errors.shape[1], length)
    counts = np.add.reduceat(~np.isnan(errors[0]), starts, dtype=int)
    energies = np.add.reduceat(np.fmax(errors**2, 0), starts, axis=1).max(axis=0)
    log_energies = np.log(energies / np.maximum(counts, 1) + 1e-300)
    median, decile = np.quantile(log_energies[counts > 0], [0.5, 0.9])
    exponent = (decile - median) / np.log(0.5 / 0.1)
    limit = decile + exponent * np.log(0.1 * np.count_nonzero(counts) * 100)
    wild = log_energies > max(limit, median + np.log(4))
    return np.repeat(wild, length)[: errors.shape[1]]


def count_glitches(rows: Array, width: int) -> int:
    """Return the number of groups of rows that lie more than a window apart."""
    return int(np.count_nonzero(np.diff(rows, prepend=-2 * width) > width))


def complete_rows(signal: Array, order: int) -> Array:
    """Return the rows that lack no value, and nor do the ``order`` rows before them."""
    holes = np.cumsum(np.r_[0, np.isnan(signal).any(axis=0)])
    return order + np.flatnonzero(holes[order + 1 :] == holes[: -order - 1])


def _affordable_orders(signal: Array) -> list[int]:
    """Return the orders that leave enough complete rows, and keep most of them."""
    n_complete = len(complete_rows(signal, 1))
    orders = [1]
    for order in ORDERS[1:]:
        n_regressors = order * len(signal)
        n_rows = len(complete_rows(signal, order))
        if n_regressors <= _MOST_REGRESSORS and n_rows > max(2 * n_regressors, n_complete / 2):
            orders.append(order)
    return orders


def thinned(values: Array, most: int) -> Array:
    """Return at most so many entries of the last axis, evenly spread."""
    return values[..., :: math.ceil(values.shape[-1] / most)]


class _Moments(NamedTuple):
    """Of the lagged rows: the present first, then each lag's channels."""

    correlation: Array
    deviations: Array
    mean: Array
    n_rows: int

    @classmethod
    def of(cls, sums: list[_Totals]) -> "_Moments":
        products, totals, n_rows = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
        mean = totals / n_rows
        covariance = products / n_rows - np.outer(mean, mean)
        covariance += _LEAST_VARIANCE * np.eye(len(mean))
        return cls(*unit_diagonal(covariance), mean, n_rows)


class _Choice(NamedTuple):
    order: int
    ridges: Array
    """One for each noisy channel."""
    likelihood: float = -np.inf

    def filter(self, moments: _Moments, noisy: Array) -> Filter:
        size = len(noisy) * (self.order + 1)
        correlation = moments.correlation[:size, :size]
        filters = np.empty((len(self.ridges), size))
        for ridge in np.unique(self.ridges):
            chosen = self.ridges == ridge
            filters[chosen] = _error_filters(correlation, noisy, ridge)[chosen]
        whitening, _ = _whitening(_error_covariance(filters, correlation), moments.n_rows)
        weights = whitening @ filters / moments.deviations[:size]
        return Filter(self.order, weights, weights @ moments.mean[:size, None])


def _best_ridges(others: list[_Moments], judged: list[Array], noisy: Array, order: int) -> _Choice:
    """Try each ridge for all channels, and then each channel's own best ridge.

    A plant's channels differ in how much the others tell of them. Channels that mix the same
    sources need one ridge, or their errors no longer cancel.
    """
    size = len(noisy) * (order + 1)
    ridges = _RIDGES if len(noisy) > 1 else _RIDGES[:1]
    correlations = np.stack([moments.correlation[:size, :size] for moments in others])
    filters = np.array(
        [[_error_filters(c, noisy, ridge) for c in correlations] for ridge in ridges]
    )
    # The axes are the ridges, the folds, the channels and the rows.
    length = min(fold.shape[1] for fold in judged)
    errors = filters @ np.stack([fold[:size, :length] for fold in judged])

    variances = np.vecdot(filters, filters @ correlations) + _LEAST_VARIANCE
    alone = _log_likelihood(errors / np.sqrt(variances)[..., None]) - np.log(variances) / 2
    favourites = alone.mean(axis=1).argmax(axis=0)
    choices = np.vstack([np.outer(np.arange(len(ridges)), np.ones_like(favourites)), favourites])
    chosen = choices[:, None, :, None]
    filters = np.take_along_axis(filters, chosen, axis=0)
    errors = np.take_along_axis(errors, chosen, axis=0)

    whitening, log_gains = _whitening(_error_covariance(filters, correlations), others[0].n_rows)
    likelihoods = (_log_likelihood(whitening @ errors) + log_gains).mean(axis=(1, 2))
    return _Choice(order, ridges[choices[likelihoods.argmax()]], likelihoods.max())


def _error_covariance(filters: Array, correlation: Array) -> Array:
    return filters @ correlation @ filters.mT + _LEAST_VARIANCE * np.eye(filters.shape[-2])


def _whitening(covariance: Array, n_rows: int) -> tuple[Array, Array]:
    """Return a matrix that whitens, and terms whose sum is the logarithm of its determinant.

    The symmetric root of the correlation leaves each error nearest to its own channel.
    """
    correlation, deviations = unit_diagonal(covariance)
    values, vectors = np.linalg.eigh(correlation)
    # With hardly more rows than channels, the smallest eigenvalues come out far too small.
    values = np.abs(values) + max(_LEAST_EIGENVALUE, (values.shape[-1] / n_rows) ** 4)
    whitening = from_spectrum(vectors, values**-0.5) / deviations[..., None, :]
    return whitening, -np.log(deviations) - np.log(values) / 2


def _error_filters(correlation: Array, noisy: Array, ridge: float) -> Array:
    """Return, for each noisy channel, the row that takes its prediction off its present."""
    n_channels = len(noisy)
    size = len(correlation)
    targets = np.flatnonzero(noisy)
    each = np.arange(len(targets))[:, None]
    own = targets[:, None] + np.arange(n_channels, size, n_channels)
    own_identity = np.eye(own.shape[1])
    coefficients = np.zeros((size, len(targets)))
    if np.isinf(ridge):
        gram = correlation[own[:, :, None], own[:, None, :]] + _LEAST_VARIANCE * own_identity
        found = np.linalg.solve(gram, correlation[own, targets[:, None], None])
        coefficients[own, each] = found[..., 0]
    else:
        # One inverse serves all channels. Woodbury's identity lifts the ridge off the own past.
        used = np.setdiff1d(np.arange(size), targets)
        inverse = np.zeros_like(correlation)
        block = np.ix_(used, used)
        inverse[block] = np.linalg.inv(correlation[block] + ridge * np.eye(len(used)))
        coefficients = inverse @ correlation[:, targets]
        lifted = (1 + 1e-6) / ridge * own_identity - inverse[own[:, :, None], own[:, None, :]]
        lifts = np.linalg.solve(lifted, coefficients[own, each, None])[..., 0]
        coefficients += (inverse[:, own] * lifts).sum(axis=-1)
    return np.eye(size)[targets] - coefficients.T


def _log_likelihood(errors: Array) -> Array:
    """Return the mean over rows for Student's law of unit variance and 4 degrees of freedom.

    Under such heavy tails a few wild rows do not choose the model. A constant is left out.
    """
    squares = errors**2 / 2
    return -2.5 * np.log1p(squares, out=squares).mean(axis=-1)
