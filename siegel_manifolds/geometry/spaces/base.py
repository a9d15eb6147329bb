"""What the three models share: membership, tangent vectors and random draws."""

from __future__ import annotations

import abc
import functools
from typing import Any, ClassVar

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.base import ComplexVectorSpaceOpenSet
from geomstats.geometry.complex_matrices import ComplexMatrices

from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.inputs import (
    DEFAULT_ATOL,
    EPSILON,
    Array,
    ArrayLike,
    Input,
    batch_shape,
    detach,
    finite_flaw,
    overall_symmetry_flaw,
    read,
    require_count,
    require_finite,
    require_flag,
    require_number,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)


def ambient_matrices(rows: int, columns: int) -> ComplexMatrices:
    """Return the space of all complex matrices of a shape."""
    matrices = ComplexMatrices(rows, columns)
    # Product manifolds cut flat points at each factor's ambient `dim`, and
    # geomstats counts two per complex entry here.
    matrices.dim = rows * columns
    return matrices


@geometry_text()
class SiegelSpace(ComplexVectorSpaceOpenSet):
    """What the three models share. Points are complex arrays, shape (..., n, n)."""

    _kind: ClassVar[type[Chart]]

    def __init__(self, n: int, symmetric: bool, equip: bool) -> None:
        self.n = require_count(n, "n", 1)
        self.symmetric = require_flag(symmetric, "symmetric")
        super().__init__(
            dim=self.n * (self.n + 1) // 2 if symmetric else self.n**2,
            embedding_space=ambient_matrices(self.n, self.n),
            equip=equip,
        )

    @functools.cached_property
    def _chart(self) -> Chart:
        return self._kind(self.n, self.symmetric)

    def __getstate__(self) -> dict[str, Any]:
        helpers = "_chart", "embedding_space"
        return {key: value for key, value in vars(self).items() if key not in helpers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, embedding_space=ambient_matrices(state["n"], state["n"]))

    def __repr__(self) -> str:
        options = "" if self.symmetric else ", symmetric=False"
        metric = f" with {type(self.metric).__name__}" if hasattr(self, "metric") else ""
        return f"<{type(self).__name__}({self.n}{options}){metric}>"

    @property
    def origin(self) -> np.ndarray:
        """The centre of the model: iI in the upper space and 0 in the disks."""
        return to_backend(self._chart.origin)

    def _read_loosely(self, value: Any, name: str, atol: float) -> Input | np.ndarray:
        """Return the matrices, or an array of False if the shape is wrong."""
        given = read(detach(value), name)
        if given.array.shape[-2:] != self.shape:
            return np.zeros(given.array.shape[:-2], bool)
        return self._chart.read(given, name)._replace(atol=atol)

    @takes_tensors_without_gradient
    def belongs(self, point: ArrayLike, atol: float = DEFAULT_ATOL) -> Array:
        """Tell which samples are points of the space.

        The boundary is excluded, and so is whatever rounding cannot tell from it.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            The samples to test. Those of another shape do not belong.
        atol : float
            The asymmetry to allow, relative to the entries' size, if rounding allows less.
            It does not move the boundary.

        Returns
        -------
        ndarray of bool, shape (...)
            Whether each sample is a point.
        """
        points = self._read_loosely(point, "point", atol)
        if isinstance(points, np.ndarray):
            return points[()]
        flaws, _ = self._chart.diagnose(points)
        return ~np.logical_or.reduce([flaw.failed for flaw in flaws])

    @takes_tensors_without_gradient
    def is_tangent(
        self, vector: ArrayLike, base_point: ArrayLike | None = None, atol: float = DEFAULT_ATOL
    ) -> Array:
        """Tell which vectors are finite and, if the points are, symmetric.

        Parameters
        ----------
        vector : array-like of shape (..., n, n)
            The samples to test. Those of another shape are not tangent.
        base_point : array-like of shape (..., n, n), optional
            The points where the vectors are attached. They set the size that asymmetry is
            judged against. The leading axes of both arguments broadcast.
        atol : float
            The asymmetry to allow, relative to the entries' size, if rounding allows less.

        Returns
        -------
        ndarray of bool, shape (...)
            Whether each sample is a tangent vector.
        """
        vectors = self._read_loosely(vector, "vector", atol)
        if isinstance(vectors, np.ndarray):
            return vectors[()]
        tangent = ~finite_flaw(vectors.array).failed
        units = None
        if base_point is not None:
            base = self._chart.read(detach(base_point), "base_point")
            tangent = tangent & np.ones(batch_shape(vectors, base), bool)
            units = self._chart.tangent_units(base.array)
        if self.symmetric:
            finite = vectors._replace(array=np.where(np.isfinite(vectors.array), vectors.array, 0))
            tangent = tangent & ~overall_symmetry_flaw(finite, units, self._chart.hermitian).failed
        return tangent

    @takes_tensors
    def to_tangent(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the nearest tangent vector: the symmetric part, if points are symmetric.

        Parameters
        ----------
        vector : array-like of shape (..., n, n)
            Any finite arrays of the points' shape.
        base_point : array-like of shape (..., n, n), optional
            Only its leading axes matter, which broadcast with those of ``vector``.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors.

        Raises
        ------
        ValueError
            If a sample has another shape, or is not finite.
        """
        vectors = self._chart.read(vector, "vector")
        bases = [] if base_point is None else [self._chart.read(base_point, "base_point")]
        batch = batch_shape(vectors, *bases)
        return self._chart.clean(require_finite(vectors)) * anp.ones((*batch, 1, 1))

    @takes_tensors
    def projection(self, point: ArrayLike, atol: float = DEFAULT_ATOL) -> np.ndarray:
        """Move matrices to a nearby point of the space; points stay where they are.

        It takes the symmetric part, if points are symmetric. It then raises the eigenvalues of
        the imaginary part in the upper space, and lowers the singular values in a disk.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            Any finite arrays of the points' shape.
        atol : float
            A matrix outside is put at this relative margin from the boundary, between 0 and 1.
            The margin is wider if single precision could not tell it from the boundary.

        Returns
        -------
        ndarray of shape (..., n, n)
            Points of the space.

        Raises
        ------
        ValueError
            If a sample is not finite, or float64 cannot hold so small a margin.
        """
        require_number(atol, "atol", above=0, below=1)
        points = self._chart.read(point, "point")
        clean = self._chart.clean(require_finite(points))
        inside = self.belongs(points._replace(array=detach(clean)))[..., None, None]
        visible = min(4 * self.n * points.margin, 0.5) if points.precision > EPSILON else 0.0
        moved = anp.where(inside, clean, self._move_inside(clean, max(atol, visible)))
        return self._chart.result(moved, f"the projection with atol={atol:g}")

    @abc.abstractmethod
    def _move_inside(self, matrix: np.ndarray, margin: float) -> np.ndarray:
        """Clip the spectrum that decides membership."""

    def random_point(
        self, n_samples: int = 1, bound: float = 1.0, *, random_state: sampling.RandomState = None
    ) -> np.ndarray:
        """Draw points in uniformly random directions from the origin.

        Their Kobayashi distance to it is uniform on ``[0, 3 * bound]``, at any n and
        in every model.

        Parameters
        ----------
        n_samples : int
            The number of points.
        bound : float
            Scales how far from the origin they lie.
        %(draws)s

        Returns
        -------
        ndarray of shape (n_samples, n, n)
            Points of the space. As in geomstats, one sample has no leading axis.

        Raises
        ------
        ValueError
            If ``bound`` is so large that float64 cannot tell a point from the boundary.
        """
        return to_backend(self._draw_points(n_samples, bound, sampling.generator(random_state)))

    def _draw_points(self, n_samples: int, bound: float, rng: Any) -> Array:
        batch = sampling.sample_shape(n_samples)
        chart = self._chart
        whitened = sampling.displacement(rng, batch, self.n, bound, self.symmetric, chart.hermitian)
        frame = chart.frame(chart.read(chart.origin, "origin"))
        points = frame.exp(chart.clean(whitened.real) if chart.real else whitened)
        return chart.result(points, f"a sample with bound={bound:g}")

    @takes_tensors_without_gradient
    def random_tangent_vec(
        self,
        base_point: ArrayLike | None = None,
        n_samples: int = 1,
        *,
        random_state: sampling.RandomState = None,
    ) -> np.ndarray:
        """Draw isotropic Gaussian tangent vectors, of Kobayashi norm about 1.

        Parameters
        ----------
        base_point : array-like of shape (..., n, n), optional
            Points of the space; by default its origin. Each gets one vector.
        n_samples : int
            The number of vectors at a single base point. With several, it is 1 or their number.
        %(draws)s

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors. As in geomstats, one sample has no leading axis.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        vectors = self._draw_vectors(base_point, n_samples, sampling.generator(random_state))
        return to_backend(vectors) if base_point is None else vectors

    def _draw_vectors(self, base_point: ArrayLike | None, n_samples: int, rng: Any) -> Array:
        origin = self._chart.origin.astype(float if self._chart.real else complex)
        base = self._chart.read(origin if base_point is None else base_point, "base_point")
        batch = base.array.shape[:-2]
        wanted = sampling.sample_shape(n_samples)
        if batch and wanted and batch != wanted:
            raise ValueError(
                f"n_samples must be 1 or the number of base points, {batch}; got {n_samples}."
            )
        noise = sampling.gaussian(rng, np.broadcast_shapes(batch, wanted), self.n)
        noise = noise if np.iscomplexobj(base.array) else noise.real
        whitened = self._chart.clean(noise) / np.sqrt(4 * self.n)
        return self._chart.clean(self._chart.frame(base).unwhiten(whitened))
