"""The methods by which geomstats' ``SiegelMetric`` works at the centre of the disk."""

from __future__ import annotations

from typing import Any

from autograd.numpy.linalg import inv as inverse

from siegel_manifolds.geometry.charts import PoincareChart
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.inputs import Array, ArrayLike, takes_tensors
from siegel_manifolds.linalg import singular
from siegel_manifolds.linalg.matrices import adjoint


def _turns(base: Any) -> tuple[Array, Array]:
    """Return the unitaries that turn a frame's Cholesky factors into Hermitian roots."""
    return singular.apply(base.left, singular.SIGN), singular.apply(base.right, singular.SIGN)


@geometry_text(
    vectors_at_zero="""
    tangent_vec : array-like of shape (..., n, n)
        Tangent vectors at 0.
    """,
)
class AtZero(ChartMetric):
    """With ``L = (I - A A^H)^½`` and ``R = (I - A^H A)^½``, for a point A of the Poincaré disk."""

    def _require_poincare(self, method: str) -> None:
        if type(self._chart) is not PoincareChart:
            raise TypeError(
                f"{method} needs a SiegelPoincareDisk; got {type(self._space).__name__}. "
                "Use convert to move points there."
            )

    @takes_tensors
    def isometry(self, point: ArrayLike, point_to_zero: ArrayLike) -> Array:
        r"""Move points of the Poincaré disk by the translation that takes a given point to 0.

        $$\Phi_A(W) = L^{-1} (W - A) (I - A^H W)^{-1} R,$$

        where $L = (I - A A^H)^{1/2}$ and $R = (I - A^H A)^{1/2}$: equation (101) of [1]_.
        Its inverse is $\Phi_{-A}$.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            The points W to move.
        point_to_zero : array-like of shape (..., n, n)
            The points A. The leading axes of both arguments broadcast.

        Returns
        -------
        ndarray of shape (..., n, n)
            The moved points.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.
        TypeError
            If the space is not a `SiegelPoincareDisk`.

        References
        ----------
        %(paper)s
        """
        self._require_poincare("isometry")
        end, base = self._frames(point=point, point_to_zero=point_to_zero)
        left, right = _turns(base)
        centred = base.sinh_to(end) @ inverse(base.cosh_to(end))
        return self._chart.result(left @ centred @ adjoint(right), "the moved point")

    @takes_tensors
    def tangent_vec_from_base_point_to_zero(
        self, tangent_vec: ArrayLike, base_point: ArrayLike
    ) -> Array:
        """Carry tangent vectors to the centre, as `isometry` does: to $L^{-1} V R^{-1}$.

        Parameters
        ----------
        %(tangent_vec)s
        %(base_point)s

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at 0, with the same inner products.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        TypeError
            If the space is not a `SiegelPoincareDisk`.
        """
        self._require_poincare("tangent_vec_from_base_point_to_zero")
        base, vector = self._at(base_point, tangent_vec=tangent_vec)
        left, right = _turns(base)
        return self._chart.clean(0.5 * left @ base.whiten(vector) @ adjoint(right))

    @takes_tensors
    def tangent_vec_from_zero_to_base_point(
        self, tangent_vec: ArrayLike, base_point: ArrayLike
    ) -> Array:
        """Carry tangent vectors from the centre, as the inverse of `isometry` does: to $L V R$.

        Parameters
        ----------
        %(vectors_at_zero)s
        %(base_point)s

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at ``base_point``, with the same inner products.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        TypeError
            If the space is not a `SiegelPoincareDisk`.
        """
        self._require_poincare("tangent_vec_from_zero_to_base_point")
        base, vector = self._at(base_point, tangent_vec=tangent_vec)
        left, right = _turns(base)
        return self._chart.clean(base.unwhiten(2 * adjoint(left) @ vector @ right))

    @takes_tensors
    def exp_at_zero(self, tangent_vec: ArrayLike) -> Array:
        """Return `exp` at the centre of the Poincaré disk: tanh of the singular values.

        Parameters
        ----------
        %(vectors_at_zero)s

        Returns
        -------
        ndarray of shape (..., n, n)
            The points reached.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.
        TypeError
            If the space is not a `SiegelPoincareDisk`.
        """
        self._require_poincare("exp_at_zero")
        return self.exp(tangent_vec, self._chart.origin)

    @takes_tensors
    def log_at_zero(self, point: ArrayLike) -> Array:
        """Return `log` at the centre of the Poincaré disk: artanh of the singular values.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            The points to reach.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at 0.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        TypeError
            If the space is not a `SiegelPoincareDisk`.
        """
        self._require_poincare("log_at_zero")
        return self.log(point, self._chart.origin)

    @takes_tensors
    def sectional_curvature_at_zero(
        self, tangent_vec_a: ArrayLike, tangent_vec_b: ArrayLike, atol: float | None = None
    ) -> Array:
        """Return `sectional_curvature` at the centre: a quarter of geomstats', by the scale.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like of shape (..., n, n)
            Tangent vectors at 0. Their leading axes broadcast.
        atol : float, optional
            Ignored. It is there for geomstats' callers.

        Returns
        -------
        ndarray of shape (...)
            Curvatures between -1 and 0.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        TypeError
            If the space is not a `SiegelPoincareDisk`.
        """
        self._require_poincare("sectional_curvature_at_zero")
        return self.sectional_curvature(tangent_vec_a, tangent_vec_b)
