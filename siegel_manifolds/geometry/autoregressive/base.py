"""What the autoregressive and the multiscale space share."""

from __future__ import annotations

import abc
import functools
from typing import Any, ClassVar

import numpy as np
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.nfold_manifold import NFoldManifold

from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.autoregressive.docstrings import signal_text
from siegel_manifolds.geometry.autoregressive.metric import AutoregressiveMetric
from siegel_manifolds.geometry.autoregressive.stacks import FactorStack
from siegel_manifolds.geometry.descriptions import PointFormat
from siegel_manifolds.geometry.spaces.base import ambient_matrices
from siegel_manifolds.inputs import (
    DEFAULT_ATOL,
    Array,
    ArrayLike,
    as_numbers,
    detach,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)


@signal_text
class SignalSpace(ComplexManifold):
    """A product of one covariance and some reflection coefficients, stacked on axis -3."""

    _options: ClassVar[tuple[str, ...]] = ("order",)
    n: int
    order: int

    def __init__(self, equip: bool) -> None:
        dim = sum(space.n**2 for space in self._stack.spaces)
        super().__init__(dim=dim, shape=self._stack.shape, intrinsic=False, equip=equip)

    @property
    @abc.abstractmethod
    def _stack(self) -> FactorStack:
        """The factors, in their places."""

    @abc.abstractmethod
    def _factor_names(self) -> list[str]:
        """Name the matrices of a point."""

    @staticmethod
    def default_metric() -> type:
        """Return the class of the default metric.

        Returns
        -------
        type
            The class that ``equip=True`` equips the space with.
        """
        return AutoregressiveMetric

    @functools.cached_property
    def embedding_space(self) -> Any:
        """All complex arrays of the points' shape."""
        count, rows, columns = self.shape
        return NFoldManifold(ambient_matrices(rows, columns), count, equip=False)

    def _point_format(self) -> PointFormat:
        return self._stack

    def __getstate__(self) -> dict[str, Any]:
        helpers = "_stack", "embedding_space"
        return {key: value for key, value in vars(self).items() if key not in helpers}

    def __repr__(self) -> str:
        metric = f" with {type(self.metric).__name__}" if hasattr(self, "metric") else ""
        options = "".join(f", {name}={getattr(self, name)}" for name in self._options)
        return f"<{type(self).__name__}({self.n}{options}){metric}>"

    @property
    def origin(self) -> Array:
        """The point of white noise with unit variance."""
        origins = [space._chart.origin.astype(complex) for space in self._stack.spaces]
        return to_backend(self._stack.join(origins))

    def _frames(self, points: ArrayLike) -> list[Any]:
        given = self._stack.read(points, "points")
        with self._stack.checking(given):
            return [space._chart.frame(part) for space, part in self._stack.each(points=given)]

    def _holds_in_all(self, method: str, atol: float, **arguments: ArrayLike | None) -> Array:
        first = as_numbers(detach(next(iter(arguments.values()))), next(iter(arguments)))
        if first.shape[-3:] != self.shape:
            return np.zeros(first.shape[:-3], bool)[()]
        parts = self._stack.each(**{key: detach(value) for key, value in arguments.items()})
        answers = [getattr(space, method)(*values, atol=atol) for space, *values in parts]
        return np.logical_and.reduce(answers)

    @takes_tensors_without_gradient
    def belongs(self, point: ArrayLike, atol: float = DEFAULT_ATOL) -> Array:
        """Tell which samples are points.

        Parameters
        ----------
        point : array-like of shape (..., *point_shape)
            The samples to test. Those of another shape do not belong.
        atol : float
            The asymmetry to allow, relative to the entries' size, if rounding allows less.
            It does not move the boundary.

        Returns
        -------
        ndarray of bool, shape (...)
            Whether each sample is a point.
        """
        return self._holds_in_all("belongs", atol, point=point)

    @takes_tensors_without_gradient
    def is_tangent(
        self, vector: ArrayLike, base_point: ArrayLike | None = None, atol: float = DEFAULT_ATOL
    ) -> Array:
        """Tell which vectors are finite, with a Hermitian first matrix.

        Parameters
        ----------
        vector : array-like of shape (..., *point_shape)
            The samples to test. Those of another shape are not tangent.
        base_point : array-like of shape (..., *point_shape), optional
            The points where the vectors are attached. They set the size that asymmetry is
            judged against. The leading axes of both arguments broadcast.
        atol : float
            The asymmetry to allow, relative to the entries' size, if rounding allows less.

        Returns
        -------
        ndarray of bool, shape (...)
            Whether each sample is a tangent vector.
        """
        return self._holds_in_all("is_tangent", atol, vector=vector, base_point=base_point)

    @takes_tensors
    def to_tangent(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the nearest tangent vector: the first matrix becomes Hermitian.

        Parameters
        ----------
        vector : array-like of shape (..., *point_shape)
            Any finite arrays of the points' shape.
        base_point : array-like of shape (..., *point_shape), optional
            Only its leading axes matter, which broadcast with those of ``vector``.

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors.

        Raises
        ------
        ValueError
            If a sample has another shape, or is not finite.
        """
        parts = self._stack.each(vector=vector, base_point=base_point)
        return self._stack.join_vectors([space.to_tangent(*values) for space, *values in parts])

    @takes_tensors
    def projection(self, point: ArrayLike, atol: float = DEFAULT_ATOL) -> Array:
        """Move each matrix that is outside its factor to a relative margin ``atol`` inside.

        Parameters
        ----------
        point : array-like of shape (..., *point_shape)
            Any finite arrays of the points' shape.
        atol : float
            A matrix outside is put at this relative margin from the boundary, between 0 and 1.
            The margin is wider if single precision could not tell it from the boundary.

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Points of the space.

        Raises
        ------
        ValueError
            If a sample is not finite, or float64 cannot hold so small a margin.
        """
        parts = self._stack.each(point=point)
        return self._stack.join([space.projection(part, atol) for space, part in parts])

    def random_point(
        self, n_samples: int = 1, bound: float = 1.0, *, random_state: sampling.RandomState = None
    ) -> Array:
        """Draw complex points, each matrix as `SiegelPoincareDisk.random_point` draws one.

        Parameters
        ----------
        n_samples : int
            The number of points.
        bound : float
            Scales how far from the origin they lie.
        %(draws)s

        Returns
        -------
        ndarray of shape (n_samples, *point_shape)
            Points of the space. As in geomstats, one sample has no leading axis.

        Raises
        ------
        ValueError
            If ``bound`` is so large that float64 cannot tell a point from the boundary.
        """
        rng = sampling.generator(random_state)
        parts = [space._draw_points(n_samples, bound, rng) for space in self._stack.spaces]
        return to_backend(self._stack.join(parts))

    @takes_tensors_without_gradient
    def random_tangent_vec(
        self,
        base_point: ArrayLike | None = None,
        n_samples: int = 1,
        *,
        random_state: sampling.RandomState = None,
    ) -> Array:
        """Draw Gaussian tangent vectors, isotropic in each factor; real ones at real points.

        Parameters
        ----------
        base_point : array-like of shape (..., *point_shape), optional
            Points of the space; by default its origin. Each gets one vector.
        n_samples : int
            The number of vectors at a single base point. With several, it is 1 or their number.
        %(draws)s

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors. As in geomstats, one sample has no leading axis.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        rng = sampling.generator(random_state)
        parts = self._stack.each(base_point=base_point)
        vectors = [space._draw_vectors(base, n_samples, rng) for space, base in parts]
        joined = self._stack.join_vectors(vectors)
        return to_backend(joined) if base_point is None else joined
