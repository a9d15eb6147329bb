"""Say which channels are behind a window that rings, and what changed in each.

The errors find a fault, but describe a large one badly. It spreads to the errors of every column
that the faulty one helps to predict, and whatever it is, it makes them larger.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import ratio
from siegel_manifolds.monitoring.autoregression import thinned
from siegel_manifolds.monitoring.normal import Normal, Scored, equal_runs
from siegel_manifolds.monitoring.ranges import LEAST_P_VALUE, Ranges
from siegel_manifolds.monitoring.scores import LEAST_SIGNAL_VARIANCE, PARTS, TYPICAL, GroupModel
from siegel_manifolds.monitoring.sums import CONTEXT, LAGS, WindowGrid
from siegel_manifolds.monitoring.watch import ORDINARY

CHANGES = "level", "power", "rhythm", "coupling"
"""A change can cause the later ones, so the first that shows is named."""

_OWN_CHANGES = np.array([0, 0, 1, *[2] * (len(LAGS) + 1)])
"""The change that each of `_own_statistics` shows."""
_LEVEL, _POWER = 0, 2
_SURE = 1e-3
"""A channel whose own statistics have so low a p-value is at fault, whatever the others do."""
_CLEAR = 4
"""A change shows once it is this many healthy deviations."""
_MOST_SURE = 2
"""While more channels of a group ring, its others are judged by their own statistics alone."""


class Causes(NamedTuple):
    """Each array has the shape (n_channels, n_windows)."""

    p_values: Array
    """That of the evidence that names the channel, or 1."""
    is_sure: Array
    """Whether the channel is unusual by itself. If not, it only best explains its group."""
    is_calm: Array
    changes: Array
    shares: Array
    """Each cause has 1 of them. One that is not sure is spread over its group."""
    apart: Array
    """The channels without which a group was judged."""


def explain(normal: Normal, scored: Scored, windows: Array, rate: float, far: bool) -> Causes:
    """Name the causes of some windows. With ``far``, a slow column has no allowance."""
    plan, noisy = normal.plan, normal.healthy.noisy
    signal = gathered(scored.signal, windows, plan.step, CONTEXT + plan.width)
    left_out = scored.left_out[:, windows]
    p_values = np.where(
        scored.strayed[:, windows], LEAST_P_VALUE, scored.range_p_values[:, windows]
    )
    is_sure = p_values < rate
    changes = np.full(p_values.shape, len(CHANGES))
    if noisy.any():
        own, changes[noisy], sizes = _judge_alone(normal, signal[noisy, :, CONTEXT:])
        if far:
            own = np.where(
                sizes > _CLEAR, np.minimum(own, special.ndtr(-sizes) + LEAST_P_VALUE), own
            )
        own[left_out[noisy]] = np.inf
        is_sure[noisy] |= own * _OWN_CHANGES.size * len(own) < min(rate, _SURE)
        is_sure[noisy] |= far & (own < rate)
        p_values[noisy] = np.minimum(p_values[noisy], own * _OWN_CHANGES.size)
    is_calm = p_values > ORDINARY
    p_values = np.where(is_sure, p_values, 1)
    is_unbalanced = scored.is_unbalanced[:, windows] & (changes == len(CHANGES))
    changes[is_sure & is_unbalanced] = CHANGES.index("coupling")
    changes[is_sure & (changes == len(CHANGES))] = CHANGES.index("level")
    shares = is_sure.astype(float)
    apart = np.repeat(plan.by_channel(left_out | is_sure), plan.n_parts, axis=0)

    for group in range(len(normal.models)):
        members = normal.groups == group
        n_sure = plan.by_channel(is_sure & members[:, None]).sum(axis=0)
        # The columns that have failed were left out singly, and then no other model is needed.
        without = np.where(n_sure > 0, apart, left_out) | (n_sure > _MOST_SURE)
        for start, stop in equal_runs(without[members]):
            model, columns = normal.model(group, without[:, start])
            if model is None:
                continue
            some = np.flatnonzero(columns)[model.noisy], slice(start, stop)
            chances, blame, guesses = _judge_together(normal, model, columns, signal[:, start:stop])
            rings = chances < rate
            p_values[some] = np.where(rings & (blame == blame.max(axis=0)), chances, 1)
            is_calm[some] &= (chances > ORDINARY) | (rings & (blame < 0.1))
            changes[some] = np.where(changes[some] < len(CHANGES), changes[some], guesses)
            shares[some] = blame * np.where(rings, 1, 1e-9 / np.maximum(chances, 1e-3))

    def by_channel(values: Array) -> Array:
        return values.reshape(-1, plan.n_parts, len(windows))

    named = np.where(by_channel(p_values) < 1, by_channel(changes), len(CHANGES))
    return Causes(
        by_channel(p_values).min(axis=1),
        plan.by_channel(is_sure),
        by_channel(is_calm).min(axis=1),
        np.minimum(named.min(axis=1), len(CHANGES) - 1),
        np.minimum(by_channel(shares).sum(axis=1), 1),
        plan.by_channel(apart),
    )


def measure(
    normal: Normal, scored: Scored, readings: Array, clock: Array, channel: int, windows: Array
) -> Array:
    """Return a channel's expected and observed mean, and then deviation, in each window.

    The ``readings`` and the ``clock`` begin with the first window.
    """
    plan, habits, noisy = normal.plan, normal.healthy.habits, normal.healthy.noisy
    expectation = normal.expectation
    found = np.zeros((4, len(windows)), complex)
    for part in range(plan.n_parts):
        column = channel * plan.n_parts + part
        rows = readings[column], scored.signal[column, CONTEXT:], clock
        values, surprises, times = (gathered(x, windows, plan.step, plan.width) for x in rows)
        center, unit = habits.centers[column], habits.deviations[column]
        expected = np.full(len(windows), center)
        deviations = np.zeros((2, len(windows)))
        if noisy[column]:
            spreads = expectation.calendar.look_up(expectation.spreads[[column]], times.ravel())
            spreads = unit * (spreads.reshape(times.shape) if spreads.size > 1 else spreads)
            usual = _own_ranges(normal).centers.reshape(len(_OWN_CHANGES), -1)
            level, log_variance = usual[[_LEVEL, _POWER], noisy[:column].sum()]
            bounded = np.clip(values, center - 1e9 * unit, center + 1e9 * unit)
            expected = _mean(bounded - (surprises - level) * spreads)
            variance = max(np.exp(log_variance) - LEAST_SIGNAL_VARIANCE, 0)
            residuals = surprises * spreads
            deviations[0] = variance * np.mean(spreads**2, axis=-1)
            deviations[1] = _mean((residuals - _mean(residuals)[:, None]) ** 2)
        found[:2] += 1j**part * np.array([expected, _mean(values)])
        found[2:] += deviations
    found[2:] = np.sqrt(found[2:].real)
    return found if plan.is_complex else found.real


def gathered(signal: Array, windows: Array, step: int, length: int) -> Array:
    """Return a copy of these windows' rows, of shape (..., n_windows, length)."""
    return signal[..., step * windows[:, None] + np.arange(length)]


def _mean(windows: Array) -> Array:
    """Return each window's mean without its holes, or 0."""
    present = ~np.isnan(windows)
    return np.where(present, windows, 0).sum(axis=-1) / np.maximum(present.sum(axis=-1), 1)


def _unit_vectors(windows: Array) -> Array:
    centred = np.nan_to_num(windows - _mean(windows)[..., None])
    return centred / np.sqrt(np.vecdot(centred, centred) + 1e-9)[..., None]


def _own_statistics(normal: Normal, windows: Array) -> Array:
    """Return those that need no other channel: shape (7, n_noisy, n_windows).

    They are two levels, a log variance, three autocorrelations, and a complex channel's turning.
    """
    means = _mean(windows)
    variances = _mean((windows - means[..., None]) ** 2)
    unit = _unit_vectors(windows)
    correlations = [np.vecdot(unit[..., :-lag], unit[..., lag:]) for lag in LAGS]
    turning = np.zeros_like(means)
    if normal.plan.is_complex:
        first = np.flatnonzero(np.diff(np.flatnonzero(normal.healthy.noisy) // 2) == 0)
        real, imaginary = unit[first], unit[first + 1]
        turning[first] = np.vecdot(real[..., :-1], imaginary[..., 1:]) / 2
        turning[first] -= np.vecdot(real[..., 1:], imaginary[..., :-1]) / 2
        turning[first + 1] = turning[first]
    typical = _mean(np.clip(windows, -TYPICAL, TYPICAL))
    powers = np.log(variances + LEAST_SIGNAL_VARIANCE)
    return np.array([means, typical, powers, *_fisher(np.array([*correlations, turning]))])


def _healthy_windows(normal: Normal, columns: Array, most: int) -> Array:
    """Return the fuller healthy windows of some columns: shape (n_columns, n_windows, width)."""
    width = normal.plan.width
    grid = WindowGrid(width, width // 2)
    signal = normal.healthy_signal()[columns]
    counts = grid.sums((~np.isnan(signal)).mean(axis=0))
    return grid.windows(signal)[:, thinned(np.flatnonzero(counts >= 0.75 * counts.max()), most)]


def _own_ranges(normal: Normal) -> Ranges:
    def learn() -> Ranges:
        windows = _healthy_windows(normal, normal.healthy.noisy, 800)
        parts = np.array_split(windows, min(windows.shape[1], 16), axis=1)
        statistics = np.concatenate([_own_statistics(normal, each) for each in parts], axis=-1)
        statistics[:, np.isnan(windows).mean(axis=-1) > 0.5] = np.nan
        return Ranges.learn(statistics.reshape(-1, windows.shape[1]))

    return normal.derived("own ranges", learn)


def _judge_alone(normal: Normal, windows: Array) -> tuple[Array, Array, Array]:
    """Return each noisy column's least p-value, its first clear change, and how far out it is."""
    ranges = _own_ranges(normal)
    statistics = _own_statistics(normal, windows)
    centers = ranges.centers.reshape(*statistics.shape[:2], 1)
    offsets = statistics - centers
    filled = 1 - np.isnan(windows).mean(axis=-1)
    offsets[:_POWER] *= np.sqrt(filled)
    offsets[_POWER:] *= filled
    p_values = ranges.p_values((centers + offsets).reshape(-1, windows.shape[1]))
    sizes = np.abs(offsets) / ranges.deviations.reshape(centers.shape)
    farthest = sizes[: _POWER + 1].max(axis=0)
    # A louder column's mean varies more, with no change of level.
    sizes[:_POWER] /= np.maximum(np.exp(offsets[_POWER] / 2), 1)
    changes = np.where(sizes > _CLEAR, _OWN_CHANGES[:, None, None], len(CHANGES)).min(axis=0)
    p_values = p_values.reshape(sizes.shape)
    strongest = np.where(
        p_values.min(axis=0) < _SURE, _OWN_CHANGES[p_values.argmin(axis=0)], len(CHANGES)
    )
    return p_values.min(axis=0), np.where(changes < len(CHANGES), changes, strongest), farthest


def _judge_together(
    normal: Normal, model: GroupModel, columns: Array, signal: Array
) -> tuple[Array, Array, Array]:
    """Return a group's p-values, and each noisy column's share of the blame and likely change."""
    signal = signal[columns]
    length = signal.shape[2]
    shares = model.shares(signal.reshape(len(signal), -1), WindowGrid(length - CONTEXT, length))
    p_values = normal.among_groups(model.odds.p_values(shares))

    n_coordinates = np.ones(len(PARTS))
    n_coordinates[-3:] = len(LAGS), shares.shape[1] - 1, shares.shape[1] - 1
    deviations = np.maximum(shares - 1, 0) * np.sqrt(n_coordinates / 2)[:, None, None]
    shown = np.array(list(PARTS.values()))
    evidence = np.array([deviations[shown == change].max(axis=0) for change in CHANGES])
    blame = ratio(evidence.sum(axis=0), evidence.sum(axis=(0, 1)))
    changes = evidence.argmax(axis=0)

    if len(suspects := np.flatnonzero(p_values < 0.05)) and len(blame) > 1:
        key = columns.tobytes()
        factors = normal.derived(("factors", key), lambda: _factors(model, length - CONTEXT))
        culprits, explained = _culprits(model, factors, signal[:, suspects])
        blame[:, suspects] *= 1 - explained
        blame[culprits, suspects] += explained

        def healthy_couplings() -> tuple[Array, Array]:
            couplings = _couplings(_healthy_windows(normal, columns, 100)[model.noisy])
            return couplings.mean(axis=0), couplings.std(axis=0) + 1e-3

        centers, spreads = normal.derived(("couplings", key), healthy_couplings)
        couplings = _couplings(signal[model.noisy][:, suspects, CONTEXT:])
        is_coupling = (np.abs(couplings - centers) > _CLEAR * spreads).any(axis=2).T
        changes[:, suspects] = np.where(
            is_coupling, CHANGES.index("coupling"), changes[:, suspects]
        )
    return p_values, blame, changes


def _couplings(windows: Array) -> Array:
    unit = _unit_vectors(windows).swapaxes(0, 1)
    return _fisher(unit @ unit.mT * (1 - np.eye(len(windows))))


def _fisher(correlations: Array) -> Array:
    """Stretch correlations so that their spread is the same near 1 as near 0."""
    return np.arctanh(np.clip(correlations, 1e-6 - 1, 1 - 1e-6))


def _responses(model: GroupModel) -> Array:
    """Return what a noisy column adds to the errors: (order + 1, n_errors, n_noisy)."""
    weights = model.to_errors.weights
    by_lag = weights.reshape(len(weights), -1, len(model.noisy))
    return by_lag[..., model.noisy].swapaxes(0, 1)


def _factors(model: GroupModel, width: int) -> list[Array]:
    """Return the banded Cholesky factors of AᵀA, where A takes one column's rows to the errors."""
    order = model.to_errors.order
    factors = []
    for response in _responses(model).T:
        products = (response.T @ response)[::-1, ::-1]
        bands = np.zeros((order + 1, order + width))
        for band in range(order + 1):
            sums = np.convolve(np.diagonal(products, -band), np.ones(width))
            bands[band, : len(sums)] = sums
        bands[0] += 1e-12 * bands[0].max()  # There may be more unknowns than errors.
        factors.append(linalg.cholesky_banded(bands, lower=True))
    return factors


def _culprits(model: GroupModel, factors: list[Array], signal: Array) -> tuple[Array, Array]:
    """Return the noisy column that best explains each window, and the share that it explains.

    For each column, least squares finds the signal whose removal from it leaves the smallest
    errors. The share is of their energy beyond the healthy, and 0 unless that is clear.
    """
    order = model.to_errors.order
    n_columns, n_windows, length = signal.shape
    width = length - CONTEXT
    errors = np.nan_to_num(model.to_errors(signal.reshape(n_columns, -1)))
    errors = np.pad(errors, [(0, 0), (order, 0)]).reshape(-1, n_windows, length)
    errors = errors[..., CONTEXT:].swapaxes(0, 1)

    matched = np.zeros((*errors.shape[:2], order + width))
    for lag, response in enumerate(_responses(model)):
        matched[..., order - lag : order - lag + width] += response.T @ errors
    removed = np.empty(errors.shape[:2])
    for column, factor in enumerate(factors):
        added = linalg.cho_solve_banded((factor, True), matched[:, column].T)
        removed[:, column] = np.vecdot(added.T, matched[:, column])

    # In health, each value that is fitted takes away about 1.
    explained = removed.max(axis=1) - (order + width)
    surplus = np.sum(errors**2, axis=(1, 2)) - errors[0].size
    is_clear = explained > _CLEAR * np.sqrt(2 * (order + width))
    return removed.argmax(axis=1), is_clear * ratio(explained, np.maximum(surplus, explained))
