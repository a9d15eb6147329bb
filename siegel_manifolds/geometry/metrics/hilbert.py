"""The Siegel-Klein metric, in closed form.

``‖K‖ < 1`` exactly when ``M(K) = I + dilation(K)`` is positive definite. The disk is
thus a slice of a cone, and its Hilbert distance is Birkhoff's: half the log of the
ratio of the extreme eigenvalues of ``M(a)^-1 M(b)``.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.complex_riemannian_metric import ComplexRiemannianMetric

from siegel_manifolds.geometry.charts import Chart, KleinChart, Operand
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.frames import KleinFrame, Path
from siegel_manifolds.geometry.metrics import chords
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.metrics.cones import KleinCone
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Flaw,
    Input,
    as_numbers,
    batch_shape,
    detach,
    finite_flaw,
    raise_first,
    require_choice,
    require_number,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.linalg.matrices import eigenvalue_range, real_inner, scaled


class Bounds(NamedTuple("Bounds", [("lower", np.ndarray), ("upper", np.ndarray)])):
    """A lower and an upper bound, which geomstats' scaled metrics can multiply."""

    __array_ufunc__ = None

    def __rmul__(self, factor: Any) -> Bounds:
        return Bounds(factor * self.lower, factor * self.upper)


@geometry_text()
class HilbertMetric(ChartMetric, ComplexRiemannianMetric):
    r"""The Siegel-Klein metric: Hilbert's metric of the disk.

    $$d(A, B) = \frac{1}{2} \log \frac{\alpha_+ (1 - \alpha_-)}{|\alpha_-| (\alpha_+ - 1)},$$

    where the line $A + \alpha (B - A)$ leaves the disk at $\alpha_-$ and $\alpha_+$: equation
    (139) of [1]_. Straight lines are geodesics. It is a Finsler metric, with no inner product.

    For n > 1 this is another geometry than the invariant ones. Rotations about 0 preserve it
    and translations do not, so it matters where the data sit.

    Parameters
    ----------
    space : SiegelKleinDisk
        The space to measure on.

    Notes
    -----
    The paper brackets the distance, as `dist_bounds` does. All other methods use a closed form.
    Let $M(K)$ be the block matrix ``[[I, K], [K^H, I]]``, and $\lambda$ the eigenvalues of
    $M(A)^{-1} M(B)$. Then

    $$d(A, B) = \frac{1}{2} \log \frac{\lambda_{\max}}{\lambda_{\min}}.$$

    A vector $V$ at $A$ has the norm $(\mu_+ - \mu_-) / 2$, for the extreme eigenvalues $\mu$ of
    $M(A)^{-1} (M(V) - I)$. With $q = e^{\mu_+ - \mu_-}$,

    $$\exp_A(V) = A + \frac{q - 1}{\mu_+ - q \mu_-} V.$$

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> from siegel_manifolds import SiegelKleinDisk
    >>> metric = SiegelKleinDisk(2).metric
    >>> print(metric.dist([[0.5, 0], [0, 0]], [[0, 0], [0, 0.5]]).round(6))  # log 2
    0.693147
    """

    _cone = KleinCone

    def _chart_of(self, space: Any) -> Chart:
        if not isinstance(getattr(space, "_chart", None), KleinChart):
            raise TypeError(
                f"HilbertMetric needs a SiegelKleinDisk; got {type(space).__name__}. "
                "Use convert to move points there."
            )
        return space._chart

    def _dist(self, start: KleinFrame, end: KleinFrame) -> Array:
        return chords.hilbert_length(*_growths(start, end))

    @property
    def _has_kernels(self) -> bool:
        return self._chart.kernels.serves_hilbert

    def _kernel_dist(self, a: Operand, b: Operand, out: Array) -> None:
        # Equal points leave the eigenvalue solver's floor times zero, of either sign.
        np.abs(chords.hilbert_length(*self._chart.kernels.growths(a, b)), out=out)

    def _kernel_gradients(self, a: Operand, b: Operand, *outs: Array) -> None:
        self._chart.kernels.hilbert_gradients(a, b, *outs)

    def _kernel_log(self, base: Operand, end: Operand, out: Array) -> None:
        growths = self._chart.kernels.growths(base, end)
        out[:] = _velocity(self._clean_rows(end) - self._clean_rows(base), *growths)

    def _kernel_cuts(self, times: Array, start: Operand, end: Operand, out: Array) -> None:
        growths = self._chart.kernels.growths(start, end)
        path = _chord_path(self._clean_rows(start), self._clean_rows(end), *growths)
        out.swapaxes(0, 1)[:] = path(times[:, None])
        self._chart.kernels.give_up_outside(out)

    def _clean_rows(self, points: Operand) -> Array:
        return self._chart.clean(points[0][points[1]].reshape(-1, self._chart.n, self._chart.n))

    def _norm(self, vector: Array, base: KleinFrame) -> Array:
        lowest, highest = _cone_range(vector, base)
        return 0.5 * (highest - lowest)

    def _exp(self, vector: Array, base: KleinFrame) -> Array:
        lowest, highest = _cone_range(vector, base)
        fraction = _fraction(lowest, highest, 0.5 * (highest - lowest), 1.0)
        return base.point + scaled(fraction, vector)

    def _log(self, end: KleinFrame, base: KleinFrame) -> Array:
        return _velocity(end.point - base.point, *_growths(base, end))

    def _path(self, start: KleinFrame, end: KleinFrame) -> Path:
        return _chord_path(start.point, end.point, *_growths(start, end))

    @takes_tensors
    def chord(self, point_a: ArrayLike, point_b: ArrayLike) -> tuple[Array, Array]:
        r"""Return where the line through two points meets the boundary.

        These are the two solutions of $\| A + \alpha (B - A) \| = 1$: equation (138) of [1]_.

        Parameters
        ----------
        %(two_points)s

        Returns
        -------
        alpha_minus : ndarray of shape (...)
            The solution below 0. For equal points it is minus infinity.
        alpha_plus : ndarray of shape (...)
            The solution above 1. For equal points it is infinity.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.

        References
        ----------
        %(paper)s
        """
        forward, backward = _growths(*self._frames(point_a=point_a, point_b=point_b))
        with np.errstate(divide="ignore"):
            return -1 / anp.abs(forward), 1 + 1 / anp.abs(backward)

    @takes_tensors_without_gradient
    def dist_bounds(
        self,
        point_a: ArrayLike,
        point_b: ArrayLike,
        method: Literal["bisection", "frobenius"] = "bisection",
        rtol: float = 1e-6,
    ) -> Bounds:
        """Return bounds on the distance, by the paper's methods.

        They are Theorems 5 and 6 of [1]_, the second corrected. Both allow for rounding.
        `dist` is exact, and faster than bisection.

        Parameters
        ----------
        %(two_points)s
        method : {"bisection", "frobenius"}
            Bisection brackets both ends of the chord. The Frobenius bounds are the Hilbert
            distances in the Frobenius balls of radius √n, around the disk, and 1, inside it.
            They cost O(n²) for points in the inner ball. For other points the upper
            bound is infinite, and the check that they are in the disk costs O(n³).
        rtol : float
            Bisection stops at ``upper - lower <= rtol * lower``.

        Returns
        -------
        lower : ndarray of shape (...)
            At most the distance.
        upper : ndarray of shape (...)
            At least the distance. The two come as a named tuple.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.

        Warns
        -----
        RuntimeWarning
            If rounding keeps the bounds wider than ``rtol``. They still hold.

        References
        ----------
        %(paper)s
        """
        require_choice(method, "method", ("bisection", "frobenius"))
        require_number(rtol, "rtol", above=0)
        inputs = self._chart.read(point_a, "point_a"), self._chart.read(point_b, "point_b")
        batch_shape(*inputs)
        ends = []
        for points in inputs:
            flaws, clean = self._chart.screen(points)
            surely_inside = np.abs(clean).max(initial=0) < 1 and np.all(
                real_inner(clean, clean) < 1 - 1e-9
            )
            if not surely_inside or any(flaw.failed.any() for flaw in flaws):
                self._chart.check(points)
            ends.append(clean)
        a, b = np.broadcast_arrays(*ends)
        if method == "frobenius":
            return Bounds(*chords.frobenius_bounds(a, b))
        return Bounds(*chords.bisection_bounds(a, b, rtol))

    @takes_tensors_without_gradient
    def dist_diagonal(self, diagonal_a: ArrayLike, diagonal_b: ArrayLike) -> np.ndarray:
        """Return the distances between diagonal points, in O(n).

        Each entry gives a quadratic equation for the ends of the chord, and the nearest ends
        count: Theorem 4 of [1]_.

        Parameters
        ----------
        diagonal_a, diagonal_b : array-like of shape (..., n)
            The diagonals, with entries of modulus below 1. Their leading axes broadcast.

        Returns
        -------
        ndarray of shape (...)
            What `dist` returns for the diagonal matrices.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.

        References
        ----------
        %(paper)s
        """
        a = self._read_diagonal(diagonal_a, "diagonal_a")
        b = self._read_diagonal(diagonal_b, "diagonal_b")
        batch_shape(Input(a, "diagonal_a"), Input(b, "diagonal_b"), point_ndim=1)
        return chords.polydisk_length(a, b)

    def _read_diagonal(self, value: ArrayLike, name: str) -> np.ndarray:
        diagonal = as_numbers(value, name).astype(complex)
        n = self._chart.n
        if diagonal.shape[-1:] != (n,):
            raise ValueError(f"{name} must have shape (..., {n}), but has {diagonal.shape}.")
        norms = np.abs(diagonal).max(axis=-1)
        outside = Flaw(
            norms >= 1,
            lambda index: (
                f"is outside the disk: its operator norm is {norms[index]:.16g}, not "
                "below 1. Rescale it."
            ),
        )
        raise_first([finite_flaw(diagonal, 1), outside], name)
        return diagonal


def _cone_range(vector: Array, base: KleinFrame) -> tuple[Array, Array]:
    step = base.cone_step(vector)
    # LAPACK's eigenvalues can be off by 1e-5 if an entry's fourth power nearly underflows.
    sizes = np.abs(detach(step))
    negligible = sizes < 1e-30 * sizes.max(axis=(-2, -1), keepdims=True)
    ends = eigenvalue_range(step - detach(step) * negligible)
    return ends[..., 0], ends[..., 1]


def _growths(start: KleinFrame, end: KleinFrame) -> tuple[Array, Array]:
    """Return the largest eigenvalue of ``M(a)^-1 M(b) - I``, and the swapped pair's.

    The second also follows from the smallest eigenvalue of the first, but that is
    lost to rounding as it nears -1.
    """
    step = end.point - start.point
    return _cone_range(step, start)[1], _cone_range(-step, end)[1]


def _velocity(step: Array, forward: Array, backward: Array) -> Array:
    """Scale the difference of two points to the length of their distance."""
    speed = 0.5 * (forward + backward / (1 + backward))
    still = speed == 0
    return scaled((chords.hilbert_length(forward, backward) + still) / (speed + still), step)


def _chord_path(start: Array, end: Array, forward: Array, backward: Array) -> Path:
    """Join two points, measuring each cut from the nearer of them."""
    length = chords.hilbert_length(forward, backward)
    step = end - start

    def follow(times: np.ndarray) -> np.ndarray:
        covered = _fraction(-backward / (1 + backward), forward, length, times)
        remaining = _fraction(-forward / (1 + forward), backward, length, 1 - times)
        near_start = covered <= 0.5
        nearer = np.where(near_start[..., None, None], start, end)
        return nearer + scaled(np.where(near_start, covered, -remaining), step)

    return follow


def _fraction(lowest: Array, highest: Array, length: Array, times: Array | float) -> Array:
    """Return the multiple of a step, with this cone range, that is ``times * length`` long."""
    exponent = anp.minimum(2 * times * length, 700.0)
    still = length == 0
    shrink = np.exp(-np.maximum(detach(exponent), 0))  # It cancels, and prevents an overflow.
    divisor = shrink * highest - shrink * anp.exp(exponent) * lowest
    return (shrink * anp.expm1(exponent) + times * still) / (divisor + still)
