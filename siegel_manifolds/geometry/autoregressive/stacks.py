"""Arrays that stack one matrix per factor: reading them, taking them apart, joining them."""

import contextlib
from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.nfold_manifold import NFoldManifold

from siegel_manifolds.geometry.descriptions.composite import ProductPoints
from siegel_manifolds.geometry.descriptions.point_sets import ChartPoints
from siegel_manifolds.geometry.spaces import SiegelSpace
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    batch_shape,
    detach,
    explained_by,
    finite_fault,
    in_double,
    raise_first,
    read,
)


class FactorStack:
    """The layout (..., n_factors, n, n), over spaces of n x n matrices."""

    def __init__(self, name: str, spaces: Sequence[SiegelSpace]) -> None:
        self.spaces, self.shape = spaces, (len(spaces), *spaces[0].shape)
        self.points = ProductPoints(
            name, self.shape, [ChartPoints(space._chart) for space in spaces]
        )

    @property
    def origin(self) -> Array:
        """The factors' origins."""
        return np.array([space._chart.origin for space in self.spaces], complex)

    def ambient(self) -> Any:
        """Return the geomstats space of all complex arrays of this shape."""
        return NFoldManifold(self.spaces[0].embedding_space, len(self.spaces), equip=False)

    def read(self, value: ArrayLike, name: str) -> Input:
        """Check the type and the shape of an argument."""
        given = read(value, name)
        if given.array.shape[-3:] != self.shape:
            raise ValueError(
                f"{name} must have shape (..., {', '.join(map(str, self.shape))}): order + 1 "
                f"matrices. It has shape {given.array.shape}."
            )
        return in_double(given, given.array.dtype.kind != "c")

    def require_finite(self, given: Input) -> None:
        """Raise for the first sample that is not finite."""
        raise_first([finite_fault(detach(given.array), 3)], given.name)

    def split(self, **arguments: ArrayLike | None) -> list[tuple[SiegelSpace, list[Any]]]:
        """Return each factor's space, with its part of arguments that must broadcast."""
        given = [x if x is None else self.read(x, name) for name, x in arguments.items()]
        batch_shape(*filter(None, given), point_ndim=3)
        return [
            (space, [x and x._replace(array=x.array[..., k, :, :]) for x in given])
            for k, space in enumerate(self.spaces)
        ]

    def join(self, parts: Sequence[Array]) -> Array:
        """Undo `split`, for one argument."""
        return anp.stack(parts, axis=-3)

    def naming(self, *points: Input) -> contextlib.AbstractContextManager[None]:
        """Let an error about one factor of these points say which factor."""

        def check() -> None:
            for given in points:
                plain = given._replace(array=detach(given.array))
                raise_first(self.points.faults(plain), given.name)

        return explained_by(check)
