"""A window's sums are those of the definition, in the kernel and in NumPy."""

import numpy as np
import pytest

import siegel_manifolds as sm
from siegel_manifolds import kernels
from siegel_manifolds.monitoring.autoregression import Filter
from siegel_manifolds.monitoring.scores import coordinates
from siegel_manifolds.monitoring.sums import CONTEXT, LAGS, Sums, WindowGrid, filter_and_sum


def by_definition(signal, to_errors, start, width):
    def error(row):
        lagged = signal[:, row - np.arange(to_errors.order + 1)].T.ravel()
        return (to_errors.weights * lagged).sum(axis=1) - to_errors.offset[:, 0]

    def softened(row):
        size = np.nan_to_num(np.abs(error(row)), nan=1)
        square = np.where(size > 2.5, 5 * size - 2.5**2, size**2)
        return np.nan_to_num(error(row)) * np.sqrt(square) / size

    rows = [row for row in range(start, start + width) if not np.isnan(error(row)).any()]
    present = np.array([softened(row) for row in rows])
    past = {lag: np.array([softened(row - lag) for row in rows]) for lag in LAGS}
    return Sums(
        counts=len(rows),
        rows=signal[:, rows].sum(axis=1),
        squares=np.sum(np.abs(signal[:, rows]) ** 2, axis=1),
        peaks=np.abs([error(row) for row in rows]).max(axis=0),
        errors=present.sum(axis=0),
        own_lagged=np.array([(present * past[lag]).sum(axis=0) for lag in LAGS]).T,
        products=present.T @ present,
        lagged=present.T @ past[1],
    )


@pytest.mark.parametrize("use_kernels", [True, False])
@pytest.mark.parametrize(
    ("n_channels", "n_noisy", "order", "grid"),
    [
        (1, 1, 1, WindowGrid(8, 2)),
        (3, 2, 4, WindowGrid(11, 3)),
        (14, 14, 2, WindowGrid(7, 9)),
        (2, 2, 1, WindowGrid(6, 6)),
        (2, 2, 1, WindowGrid(25, 2)),
    ],
)
def test_sums(n_channels, n_noisy, order, grid, use_kernels, rng):
    def normal(*shape):
        return rng.normal(size=shape)

    signal = normal(n_channels, 100)
    signal[-1, 40] = np.nan
    to_errors = Filter(order, normal(n_noisy, n_channels * (order + 1)), normal(n_noisy, 1))
    with kernels.forced(use_kernels):
        found = filter_and_sum(signal, to_errors, grid)
    starts = range(CONTEXT, 100 - grid.width + 1, grid.step)
    expected = [by_definition(signal, to_errors, start, grid.width) for start in starts]
    for values, by_window in zip(found, zip(*expected, strict=True), strict=True):
        np.testing.assert_allclose(values, np.stack(by_window, axis=-1), atol=1e-10)


def test_coordinates_are_the_multiscale_logarithm_to_first_order(rng):
    """The two differ by the square of the distance from white noise, and by Huber's rule."""
    width, n = 100_000, 3
    noise = rng.uniform(-1, 1, size=(n, CONTEXT + width)) * np.sqrt(3)  # Too small to soften.
    mixing, echo = rng.uniform(-1, 1, size=(2, n, n))
    space = sm.MultiscaleSpace(n, order=1, lags=LAGS)
    origin = space.origin
    features = sm.MultiscaleFeatures(order=1, lags=LAGS, shrinkage=0, whiten=False)
    grid = WindowGrid(width, width)

    def error(size):
        signal = noise + size * (mixing @ noise + echo @ np.roll(noise, 1, axis=1))
        signal += size * np.roll(noise, 2, axis=1) - size * np.roll(noise, 4, axis=1)
        sums = filter_and_sum(signal, Filter(0, np.eye(n), np.zeros((n, 1))), grid)
        windows = coordinates(signal[:, CONTEXT:], sums, np.ones(n, bool), grid)
        rhythm, coupling, lagged = (each[..., 0] for each in windows.multiples)
        (point,) = features.fit_transform(signal[None, :, CONTEXT:])
        logarithm = space.metric.log(point, origin)[:, :n].real
        ours = [
            coupling + np.diag(windows.singles[5, :, 0]),
            lagged + np.diag(rhythm[:, 0]),
            rhythm.T,
        ]
        exact = [logarithm[0], logarithm[1], np.diagonal(logarithm[1:], axis1=1, axis2=2)]
        assert min(np.abs(each).max() for each in exact) > size / 2
        return np.abs(np.subtract(ours, exact)).max()

    assert error(0.025) < error(0.05) / 3 < 0.005
