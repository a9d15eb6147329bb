"""The tangent space at a law's mean: coordinates there, and the volume that they stand for."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from siegel_manifolds.geometry.descriptions import Description, Volume
from siegel_manifolds.geometry.normal_coordinates import from_coordinates, to_coordinates
from siegel_manifolds.inputs import Array, Input, spans
from siegel_manifolds.linalg.matrices import adjoint, from_spectrum
from siegel_manifolds.means.fitting import require_riemannian
from siegel_manifolds.probability.chains import draw_radii
from siegel_manifolds.probability.roots import is_flat, log_stretch


def volumes_at(description: Description, point: Array) -> list[Volume]:
    """Return the volume of each factor, or say why the space has no Gaussians."""
    require_riemannian(description, "KCenters, which needs no density")
    try:
        return description.volumes(point)
    except NotImplementedError as error:
        raise ValueError(
            f"A density is taken against the space's volume, but {error}. Gaussians work under "
            "Siegel's Riemannian metric, on 'spd-affine' and 'hpd-affine', on real flat spaces, "
            "and on products of these. To cluster under this metric, use KMeans."
        ) from None


def require_field(points: Input, mean: Array, remedy: str) -> None:
    """Raise for complex points, if the law lives on the real ones."""
    if np.iscomplexobj(points.array) and not np.iscomplexobj(mean):
        raise TypeError(
            f"{points.name} is complex, but the law's mean is real, so it lives on the real "
            f"points alone. {remedy}"
        )


class Tangent:
    """The orthonormal coordinates of `TangentFeatures`, at one clean point."""

    def __init__(self, description: Description, base: Array) -> None:
        self._format = description.point_format
        self._base = base
        self.volumes = volumes_at(description, base)
        self._coordinates = description.coordinates(base)
        ends = [0, *itertools.accumulate(volume.dim for volume in self.volumes)]
        self._places = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self.dim = ends[-1]

    def encode(self, points: Array) -> Array:
        """Return the logarithms of points that have been checked."""
        vectors = np.empty((len(points), self.dim))
        for span in self._format.spans(len(points)):
            clean = self._format.clean(points[span]).astype(self._base.dtype, copy=False)
            vectors[span] = self._coordinates.encode(clean)
        return vectors

    def decode(self, vectors: Array) -> Array:
        """Return the exponentials, or raise an OverflowError if float64 cannot hold one."""
        points = np.empty((len(vectors), *self._base.shape), self._base.dtype)
        try:
            for span in self._format.spans(len(vectors)):
                points[span] = self._coordinates.decode(vectors[span])
            self._format.check(Input(points, "sample"))
        except ValueError as error:
            raise OverflowError(str(error)) from error
        return points

    def _curved(self, vectors: Array) -> Iterator[tuple[Volume, Array]]:
        """Yield each curved factor, with a view of its coordinates."""
        for volume, place in zip(self.volumes, self._places, strict=True):
            if not is_flat(volume):
                yield volume, vectors[:, place]

    def log_stretch(self, vectors: Array) -> Array:
        """Return the logarithm of the exponential map's Jacobian at each vector."""
        total = np.zeros(len(vectors))
        for span in self._format.spans(len(vectors)):
            for volume, part in self._curved(vectors[span]):
                total[span] += log_stretch(volume, _radii(volume, part) / volume.scale)
        return total

    def draw_isotropic(self, count: int, rng: Any, scale: float) -> Array:
        """Return the logarithms of samples of the Riemannian Gaussian.

        A normal vector points in a uniform direction, whatever its radii, so only those change.
        """
        vectors = rng.standard_normal((count, self.dim))
        for volume, part in self._curved(vectors):
            radii = draw_radii(volume, scale / volume.scale, count, rng)
            for span in spans(count, volume.dim):
                part[span] = _with_radii(volume, part[span], radii[span])
        vectors *= scale
        return vectors


def _matrices(volume: Volume, vectors: Array) -> Array:
    assert volume.chart is not None
    is_complex = volume.singles > 0 or volume.differences == 2
    return from_coordinates(volume.chart, vectors, np.empty(0, complex if is_complex else float))


def _radii(volume: Volume, vectors: Array) -> Array:
    matrices = _matrices(volume, vectors)
    if not volume.sums:
        return np.linalg.eigvalsh(matrices)
    # The volume is smooth in the squares, so it loses no digits to a Gram matrix.
    return np.sqrt(np.abs(np.linalg.eigvalsh(adjoint(matrices) @ matrices)))


def _with_radii(volume: Volume, vectors: Array, radii: Array) -> Array:
    assert volume.chart is not None
    matrices = _matrices(volume, vectors)
    if volume.sums:
        left, _, right = np.linalg.svd(matrices)
        return to_coordinates(volume.chart, left * radii[:, None] @ right)
    return to_coordinates(volume.chart, from_spectrum(np.linalg.eigh(matrices).eigenvectors, radii))
