"""Maps between the upper space, the Poincaré disk and the Klein disk."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Literal

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.diffeo import Diffeo

from siegel_manifolds.geometry import transitions
from siegel_manifolds.geometry.charts import Chart, UpperChart, chart_named
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.frames import Frame
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    as_matrices,
    batch_shape,
    is_traced,
    require_choice,
    symmetry_flaw,
    takes_tensors,
)
from siegel_manifolds.linalg.matrices import symmetric_part

Model = Literal["upper", "poincare", "klein"]

_TO_AND_FROM_POINCARE: dict[str, tuple[Callable, Callable]] = {
    "upper": (transitions.cayley, transitions.inverse_cayley),
    "poincare": (lambda point: point, lambda point: point),
    "spectral": (transitions.inverse_spectral, transitions.spectral),
    "radial": (transitions.inverse_radial, transitions.radial),
}


@geometry_text()
@takes_tensors
def convert(
    points: ArrayLike,
    source: Model,
    target: Model,
    klein_map: Literal["spectral", "radial"] = "spectral",
) -> Array:
    r"""Carry points from one model to another.

    The Cayley transform and the spectral map preserve the Riemannian, Kobayashi and
    Finsler distances. For n > 1, neither Klein map turns Kobayashi distances into
    Hilbert distances, except along lines through the origin.

    Parameters
    ----------
    points : array-like of shape (..., n, n)
        Points of ``source``. Between the two disks they need not be symmetric.
    source, target : {"upper", "poincare", "klein"}
        The model that the points are in, and the one to carry them to.
    klein_map : {"spectral", "radial"}
        The map between the two disks. The default is smooth, and is not the paper's.

    Returns
    -------
    ndarray of shape (..., n, n)
        Points of ``target``.

    Raises
    ------
    ValueError
        If a sample is not valid, or float64 cannot tell a result from the boundary of the
        space. The message names the sample and the cause.

    Notes
    -----
    Every conversion passes through the Poincaré disk. From the upper space, it is reached by
    the Cayley transform, equation (107) of [1]_:

    $$W = (Z - iI) (Z + iI)^{-1}.$$

    The spectral map to the Klein disk, and the radial map of equation (157), are

    $$K = 2 W (I + W^H W)^{-1}, \quad K = \frac{2 W}{1 + \| W \|^2}.$$

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> convert([[3j]], "upper", "poincare").real
    array([[0.5]])
    >>> convert([[0.5]], "poincare", "klein").real
    array([[0.8]])
    """
    return convert_input(as_matrices(points, "points"), source, target, klein_map)


def _charts(n: int, source: str, target: str) -> tuple[Chart, Chart]:
    kinds = chart_named(source, "source"), chart_named(target, "target")
    symmetric = UpperChart in kinds
    return kinds[0](n, symmetric), kinds[1](n, symmetric)


def convert_input(points: Input, source: str, target: str, klein_map: str) -> Array:
    """Run `convert` on an argument that keeps its own name in errors."""
    require_choice(klein_map, "klein_map", ("spectral", "radial"))
    source_chart, target_chart = _charts(points.array.shape[-1], source, target)
    if source == target:
        return source_chart.frame(points).point + 0.0
    numpy = functools.partial(_numpy_convert, source=source, target=target, klein_map=klein_map)
    kernel = None
    if klein_map == "spectral" or "klein" not in (source, target):
        kernel = functools.partial(source_chart.kernels.convert, target_chart.kind)
    conversion = source_chart.operation(numpy, kernel, cost=1.0)
    return conversion.evaluate(source_chart.read(points, points.name))


def _numpy_convert(points: Input, source: str, target: str, klein_map: str) -> Array:
    source_chart, target_chart = _charts(points.array.shape[-1], source, target)
    image = source_chart.frame(points).point
    source_map, target_map = (klein_map if m == "klein" else m for m in (source, target))
    image = _TO_AND_FROM_POINCARE[source_map][0](image)
    image = _TO_AND_FROM_POINCARE[target_map][1](image)
    if not target_chart.symmetric and not is_traced(image):
        skew = symmetry_flaw(points.array, points.tolerance).failed
        image = np.where(skew[..., None, None], image, symmetric_part(image))
    return target_chart.result(image, f"the {target} image of {points.name}")


@geometry_text()
class _ModelMap(Diffeo):
    _source: Model
    _target: Model
    _tangents: tuple[Callable, Callable]

    @takes_tensors
    def __call__(self, base_point: ArrayLike) -> Array:
        """Map points to the target model.

        Parameters
        ----------
        base_point : array-like of shape (..., n, n)
            Points of the source model.

        Returns
        -------
        ndarray of shape (..., n, n)
            Their images.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.
        """
        points = as_matrices(base_point, "base_point")
        return convert_input(points, self._source, self._target, "spectral")

    @takes_tensors
    def inverse(self, image_point: ArrayLike) -> Array:
        """Map points back to the source model.

        Parameters
        ----------
        image_point : array-like of shape (..., n, n)
            Points of the target model.

        Returns
        -------
        ndarray of shape (..., n, n)
            Their preimages.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.
        """
        points = as_matrices(image_point, "image_point")
        return convert_input(points, self._target, self._source, "spectral")

    @takes_tensors
    def tangent(
        self,
        tangent_vec: ArrayLike,
        base_point: ArrayLike | None = None,
        image_point: ArrayLike | None = None,
    ) -> Array:
        """Push tangent vectors forward, by the derivative of the map.

        Parameters
        ----------
        %(tangent_vec)s
        base_point : array-like of shape (..., n, n), optional
            Points of the source model. The leading axes of all arguments broadcast.
        image_point : array-like of shape (..., n, n), optional
            Their images, which are used if ``base_point`` is not given.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at the images.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        if base_point is None:
            base_point = self.inverse(_required(image_point))
        vector = as_matrices(tangent_vec, "tangent_vec")
        return self._push(0, vector, as_matrices(base_point, "base_point"))

    @takes_tensors
    def inverse_tangent(
        self,
        image_tangent_vec: ArrayLike,
        image_point: ArrayLike | None = None,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Pull tangent vectors back, by the derivative of the inverse map.

        Parameters
        ----------
        image_tangent_vec : array-like of shape (..., n, n)
            Tangent vectors at ``image_point``.
        image_point : array-like of shape (..., n, n), optional
            Points of the target model. The leading axes of all arguments broadcast.
        base_point : array-like of shape (..., n, n), optional
            Their preimages, which are used if ``image_point`` is not given.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at the preimages.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        if image_point is None:
            image_point = self(_required(base_point))
        vector = as_matrices(image_tangent_vec, "image_tangent_vec")
        return self._push(1, vector, as_matrices(image_point, "image_point"))

    def _push(self, side: int, vector: Input, point: Input) -> Array:
        chart = _charts(point.array.shape[-1], self._source, self._target)[side]
        frame: Frame = chart.frame(point)
        chart.read(vector.array, vector.name)
        batch_shape(vector, point)
        return chart.clean(self._tangents[side](chart.tangent(vector, frame), frame.point))


def _required(point: ArrayLike | None) -> ArrayLike:
    if point is None:
        raise ValueError("Give base_point or image_point: the tangent map depends on it.")
    return point


@geometry_text()
class CayleyMap(_ModelMap):
    r"""The Cayley transform, from the upper space to the Poincaré disk.

    $$W = (Z - iI) (Z + iI)^{-1}, \quad Z = i (I + W) (I - W)^{-1}$$

    are equations (107) and (109) of [1]_. It is an isometry for every invariant metric.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> CayleyMap()([[3j]]).real
    array([[0.5]])
    """

    _source = "upper"
    _target = "poincare"
    _tangents = transitions.cayley_tangent, transitions.inverse_cayley_tangent


@geometry_text()
class PoincareToKlein(_ModelMap):
    r"""The spectral map, from the Poincaré disk to the Klein disk.

    $$K = 2 W (I + W^H W)^{-1}, \quad W = K (I + (I - K^H K)^{1/2})^{-1}.$$

    It applies the scalar conversions (34) and (33) of [1]_ to each singular value. The paper's
    own map of matrices is ``convert(..., klein_map="radial")``.

    It is an isometry for the invariant metrics. For n > 1 it is none from the
    Kobayashi metric to the Hilbert metric.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> PoincareToKlein()([[0.5]]).real
    array([[0.8]])
    """

    _source = "poincare"
    _target = "klein"
    _tangents = transitions.spectral_tangent, transitions.inverse_spectral_tangent


@geometry_text()
@takes_tensors
def cross_ratio(point_a: ArrayLike, point_b: ArrayLike) -> Array:
    r"""Return Siegel's matrix cross-ratio of points of the upper space.

    $$R = (A - B) (A - \bar B)^{-1} (\bar A - \bar B) (\bar A - B)^{-1}$$

    is equation (57) of [1]_. Its eigenvalues are $\tanh^2(v_i / 2)$, for the vector-valued
    distance $v$.

    Parameters
    ----------
    point_a, point_b : array-like of shape (..., n, n)
        Points of the upper space. Their leading axes broadcast.

    Returns
    -------
    ndarray of shape (..., n, n)
        The cross-ratios.

    Raises
    ------
    ValueError
        If a sample is not a point of the space. The message names the sample and the cause.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> cross_ratio([[1j]], [[3j]]).real
    array([[0.25]])
    """
    first = as_matrices(point_a, "point_a")
    chart = UpperChart(first.array.shape[-1])
    second = chart.read(point_b, "point_b")
    batch_shape(first, second)
    a = chart.frame(first).point
    b = chart.frame(second).point
    ratio = (a - b) @ anp.linalg.inv(a - anp.conj(b))
    return ratio @ anp.conj(ratio)
