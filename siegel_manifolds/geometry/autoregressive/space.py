"""The space of autoregressive models of one order."""

from __future__ import annotations

import functools
from typing import cast

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.geometry.autoregressive.base import SignalSpace
from siegel_manifolds.geometry.autoregressive.docstrings import signal_text
from siegel_manifolds.geometry.autoregressive.levinson import Filters
from siegel_manifolds.geometry.autoregressive.stacks import FactorStack
from siegel_manifolds.geometry.factor_spaces import Contractions, HermitianCovariances
from siegel_manifolds.geometry.frames import PoincareFrame
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Flaw,
    detach,
    finite_flaw,
    raise_first,
    read,
    require_count,
    takes_tensors,
)


@signal_text
class AutoregressiveSpace(SignalSpace):
    r"""Stationary signals of n channels, each as a covariance and its reflection coefficients.

    $$\{(R_0, \Omega_1, \dots, \Omega_p) : R_0 \succ 0, \|\Omega_k\| < 1\}$$

    These are the Hermitian positive-definite block-Toeplitz matrices, in other coordinates [1]_.
    ``point_shape`` is (order + 1, n, n), as in geomstats' ``ProductHPDMatricesAndSiegelDisks``.
    Real points stay real. `ReflectionCoefficients` estimates points from windows of a signal.

    Parameters
    ----------
    %(channels)s
    order : int
        The number $p$ of reflection coefficients.
    %(equip)s

    Attributes
    ----------
    %(space_attributes)s

    References
    ----------
    %(block_toeplitz)s

    Examples
    --------
    >>> space = AutoregressiveSpace(1, order=2)
    >>> point = space.from_autocovariances([[[4.0]], [[2.0]], [[1.0]]])
    >>> point.ravel()
    array([4. , 0.5, 0. ])
    >>> space.spectrum(point, [0.0, 0.5]).real.ravel().round(3)
    array([12.   ,  1.333])
    """

    def __init__(self, n: int, order: int, equip: bool = True) -> None:
        self.n = require_count(n, "n", 1)
        self.order = require_count(order, "order", 0)
        super().__init__(equip)

    @functools.cached_property
    def _stack(self) -> FactorStack:
        spaces = [HermitianCovariances(self.n), *[Contractions(self.n)] * self.order]
        return FactorStack(type(self).__name__, (len(spaces), self.n, self.n), spaces)

    def _factor_names(self) -> list[str]:
        return ["covariance", *(f"reflection{k + 1}" for k in range(self.order))]

    @takes_tensors
    def from_autocovariances(self, r: ArrayLike) -> Array:
        r"""Return the points of autocovariances, by the normalised Levinson recursion.

        The first coefficient is $\Omega_1 = R_0^{-1/2} R_1 R_0^{-1/2}$.

        Parameters
        ----------
        r : array-like of shape (..., order + 1, n, n)
            ``r[..., k, :, :]`` is $R_k$, the mean of $x(t) x(t - k)^H$.

        Returns
        -------
        ndarray of shape (..., order + 1, n, n)
            Points of the space.

        Raises
        ------
        ValueError
            If their block-Toeplitz matrix is not positive definite.
        """
        given = self._stack.read(r, "r")
        raise_first([finite_flaw(detach(given.array), 3)], given.name)
        covariances, *disks = self._stack.spaces
        lags = [given.array[..., k, :, :] for k in range(self.order + 1)]
        frame = covariances._chart.frame(given._replace(array=lags[0]))
        filters = Filters(frame)
        parts = [frame.point]
        for k, disk in enumerate(disks, 1):
            coefficient = given._replace(array=filters.next_coefficient(lags[:k], lags[k]))
            flaws, found = disk._chart.diagnose(coefficient)
            raise_first([_not_stationary(k, flaws)], "r")
            filters.extend(cast(PoincareFrame, found))
            parts.append(found.point)
        return self._stack.join(parts)

    @takes_tensors
    def to_autocovariances(self, points: ArrayLike) -> Array:
        """Undo `from_autocovariances`.

        Parameters
        ----------
        %(points)s

        Returns
        -------
        ndarray of shape (..., order + 1, n, n)
            The autocovariances at the lags from 0 to ``order``.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        covariance, *coefficients = self._frames(points)
        filters = Filters(covariance)
        lags = [covariance.point]
        for coefficient in coefficients:
            lags.append(filters.next_lag(lags, coefficient.point))
            filters.extend(coefficient)
        return self._stack.join(lags)

    @takes_tensors
    def spectrum(self, points: ArrayLike, frequencies: ArrayLike) -> Array:
        r"""Return the spectral matrices of the autoregressions.

        $$S(f) = \sum_k R_k e^{-2 \pi i f k}$$

        The sum is over all lags, so the integral of $S$ from -1/2 to 1/2 is the covariance.

        Parameters
        ----------
        %(points)s
        frequencies : float, or array-like of shape (n_frequencies,)
            In cycles per sample, from -1 to 1. Divide hertz by the sampling rate.

        Returns
        -------
        ndarray of shape (..., n_frequencies, n, n)
            Hermitian matrices. A single number for ``frequencies`` adds no axis.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or a frequency is out of range.
        """
        cycles = read(frequencies, "frequencies").array
        if cycles.ndim > 1 or cycles.dtype.kind == "c" or not np.all(abs(detach(cycles)) <= 1):
            raise ValueError(
                "frequencies must be a list of real numbers from -1 to 1, in cycles per sample; "
                f"got {frequencies!r}. Divide hertz by the sampling rate."
            )
        covariance, *coefficients = self._frames(points)
        filters = Filters(covariance)
        for coefficient in coefficients:
            filters.extend(coefficient)
        spectra = filters.spectrum(anp.reshape(cycles * np.float64(1), -1))
        return spectra if cycles.ndim else spectra[..., 0, :, :]


def _not_stationary(lag: int, flaws: list[Flaw]) -> Flaw:
    text = (
        f"is not the autocovariance of a stationary signal: from lag {lag} on, its "
        "block-Toeplitz matrix is not positive definite beyond rounding. From a signal, "
        "estimate points with ReflectionCoefficients."
    )
    return Flaw(np.logical_or.reduce([flaw.failed for flaw in flaws]), lambda index: text)
