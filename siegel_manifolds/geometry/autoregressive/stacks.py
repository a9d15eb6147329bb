"""The points of a product that stacks one matrix per factor, as public methods take them."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import autograd.numpy as anp

from siegel_manifolds.geometry.descriptions.composite import ProductFormat
from siegel_manifolds.geometry.descriptions.point_formats import ChartFormat
from siegel_manifolds.geometry.descriptions.signal_points import refuse_signal_points
from siegel_manifolds.geometry.spaces import SiegelSpace
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    batch_shape,
    detach,
    explained_by,
    in_double,
    raise_first,
    read,
)


class FactorStack(ProductFormat):
    """The layout (..., n_factors, rows, columns): each factor has the top left of its matrix."""

    def __init__(self, name: str, shape: tuple[int, ...], spaces: Sequence[SiegelSpace]) -> None:
        super().__init__(name, shape, [ChartFormat(space._chart) for space in spaces])
        self.spaces = spaces

    def _cut(self, array: Array) -> list[Array]:
        return [array[..., k, : space.n, : space.n] for k, space in enumerate(self.spaces)]

    def join_vectors(self, parts: Sequence[Array]) -> Array:
        """Undo `split`, for a tangent vector."""
        return anp.stack(parts, axis=-3)

    join = join_vectors

    def read(self, value: ArrayLike, name: str) -> Input:
        """Check the type and the shape of an argument."""
        given = read(value, name)
        if given.array.shape[-3:] != self.shape:
            refuse_signal_points(given, self._name, self.shape, given.array.ndim - 3)
            raise ValueError(
                f"{name} must have shape (..., {', '.join(map(str, self.shape))}): the covariance, "
                f"then a matrix for each coefficient. It has shape {given.array.shape}."
            )
        return in_double(given, given.array.dtype.kind != "c")

    def read_all(self, arguments: dict[str, ArrayLike | None]) -> dict[str, Input | None]:
        """Read named arguments. One that is None stays so."""
        return {name: x if x is None else self.read(x, name) for name, x in arguments.items()}

    def each(self, **arguments: ArrayLike | None) -> Iterator[tuple[Any, ...]]:
        """Yield each factor's space, with its part of arguments that must broadcast."""
        given = self.read_all(arguments).values()
        batch_shape(*filter(None, given), point_ndim=3)
        parts = (self.parts(x) if x else [None] * len(self.spaces) for x in given)
        return zip(self.spaces, *parts, strict=True)

    @contextlib.contextmanager
    def checking(self, *points: Input) -> Iterator[None]:
        """Work on the factors of points. An error says which factor of which sample is wrong."""
        plain = [given._replace(array=detach(given.array)) for given in points]

        def check() -> None:
            for given in plain:
                raise_first(self.flaws(given), given.name)

        with explained_by(check):
            for given in plain:
                self.split(given.array)  # It refuses what no factor would see.
            yield
