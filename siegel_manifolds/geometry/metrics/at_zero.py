"""The methods by which geomstats' ``SiegelMetric`` works at the centre of the disk."""

from typing import Any

from autograd.numpy.linalg import inv as inverse

from siegel_manifolds.geometry.charts import PoincareChart
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.inputs import Array, ArrayLike, takes_tensors
from siegel_manifolds.linalg import singular
from siegel_manifolds.linalg.matrices import adjoint


def _turns(base: Any) -> tuple[Array, Array]:
    """Return the unitaries that turn a frame's Cholesky factors into Hermitian roots."""
    return singular.apply(base.left, singular.SIGN), singular.apply(base.right, singular.SIGN)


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
        """Move points W of the Poincaré disk by ``L^-1 (W - A)(I - A^H W)^-1 R``, so A to 0."""
        self._require_poincare("isometry")
        end, base = self._frames(point=point, point_to_zero=point_to_zero)
        left, right = _turns(base)
        centred = base.sinh_to(end) @ inverse(base.cosh_to(end))
        return self._chart.result(left @ centred @ adjoint(right), "the moved point")

    @takes_tensors
    def tangent_vec_from_base_point_to_zero(
        self, tangent_vec: ArrayLike, base_point: ArrayLike
    ) -> Array:
        """Return ``L^-1 V R^-1``: the vector that `isometry` makes of V."""
        self._require_poincare("tangent_vec_from_base_point_to_zero")
        base, vector = self._at(base_point, tangent_vec=tangent_vec)
        left, right = _turns(base)
        return self._chart.clean(0.5 * left @ base.whiten(vector) @ adjoint(right))

    @takes_tensors
    def tangent_vec_from_zero_to_base_point(
        self, tangent_vec: ArrayLike, base_point: ArrayLike
    ) -> Array:
        """Return ``L V R``, which undoes `tangent_vec_from_base_point_to_zero`."""
        self._require_poincare("tangent_vec_from_zero_to_base_point")
        base, vector = self._at(base_point, tangent_vec=tangent_vec)
        left, right = _turns(base)
        return self._chart.clean(base.unwhiten(2 * adjoint(left) @ vector @ right))

    @takes_tensors
    def exp_at_zero(self, tangent_vec: ArrayLike) -> Array:
        """Return `exp` at the centre of the Poincaré disk: tanh of the singular values."""
        self._require_poincare("exp_at_zero")
        return self.exp(tangent_vec, self._chart.origin)

    @takes_tensors
    def log_at_zero(self, point: ArrayLike) -> Array:
        """Undo `exp_at_zero`."""
        self._require_poincare("log_at_zero")
        return self.log(point, self._chart.origin)

    @takes_tensors
    def sectional_curvature_at_zero(
        self, tangent_vec_a: ArrayLike, tangent_vec_b: ArrayLike, atol: float | None = None
    ) -> Array:
        """Return `sectional_curvature` at the centre: a quarter of geomstats', by the scale.

        ``atol`` is geomstats' argument, and is not needed here.
        """
        self._require_poincare("sectional_curvature_at_zero")
        return self.sectional_curvature(tangent_vec_a, tangent_vec_b)
