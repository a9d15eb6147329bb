"""Multiples and products of metrics, from the descriptions of their parts."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from siegel_manifolds.geometry.descriptions.base import (
    Description,
    Logarithms,
    Mover,
    NormalCoordinates,
)
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.point_sets import PointSet, complex_for_real
from siegel_manifolds.inputs import Array, Fault, Input, is_traced
from siegel_manifolds.linalg.matrices import root

_FEW = 32
"""For no more points or pairs than this, a factor costs mostly the overhead of its call."""


class Scaled(Description):
    """A metric with every distance multiplied by one number."""

    def __init__(self, inner: Description, factor: float) -> None:
        super().__init__(inner.name, inner.points)
        self._inner, self.scale = inner.unscaled, factor * inner.scale
        self.checks_input, self.finsler = inner.checks_input, inner.finsler
        self.nonpositive_curvature, self.program = inner.nonpositive_curvature, inner.program

    @property
    def unscaled(self) -> Description:
        return self._inner

    def dist(self, a: Array, b: Array) -> Array:
        return self.scale * self._inner.dist(a, b)

    def dist_matrix(self, a: Array, b: Array) -> Array:
        return self.scale * self._inner.dist_matrix(a, b)

    def dist_pairwise(self, points: Array) -> Array:
        distances = self._inner.dist_pairwise(points)
        distances *= self.scale
        return distances

    def mover(self, start: Array) -> Mover:
        return self._inner.mover(start)

    def coordinates(self, base: Array) -> NormalCoordinates:
        encode, decode = self._inner.coordinates(base)
        return NormalCoordinates(
            lambda points: self.scale * encode(points), lambda vectors: decode(vectors / self.scale)
        )

    def logarithms(self, center: Array, points: Array) -> Logarithms:
        products, move = self._inner.logarithms(center, points)
        return Logarithms(self.scale**2 * products, move)


class ProductPoints(PointSet):
    """The factors' entries one after another, seen in any shape."""

    def __init__(self, name: str, shape: tuple[int, ...], factors: Sequence[PointSet]) -> None:
        super().__init__(shape, all(factor.real for factor in factors))
        self._name, self._factors = name, factors
        ends = [0, *itertools.accumulate(factor.size for factor in factors)]
        self._places = list(itertools.starmap(slice, itertools.pairwise(ends)))

    def _cut(self, points: Array) -> list[Array]:
        batch = points.shape[: points.ndim - len(self.shape)]
        flat = points.reshape(*batch, self.size)
        return [
            flat[..., place].reshape(*batch, *factor.shape)
            for factor, place in zip(self._factors, self._places, strict=True)
        ]

    def parts(self, given: Input) -> list[Input]:
        """Return each factor's entries as they are, with their name and precision."""
        return [given._replace(array=part) for part in self._cut(given.array)]

    def _typed(self, points: Array) -> list[Array]:
        parts = zip(self._factors, self._cut(points), strict=True)
        return [part.real if factor.real else part for factor, part in parts]

    def split(self, points: Array) -> list[Array]:
        """Return each factor's points. It may raise for a fault that no factor would see."""
        return self._typed(points)

    def join(self, parts: Sequence[Array]) -> Array:
        """Undo `split`."""
        batch = parts[0].shape[: parts[0].ndim - len(self._factors[0].shape)]
        flat = [part.reshape(*batch, f.size) for f, part in zip(self._factors, parts, strict=True)]
        return np.concatenate(flat, axis=-1).reshape(*batch, *self.shape)

    def require_dtype(self, samples: Input) -> None:
        if self.real and samples.array.dtype.kind == "c":
            raise complex_for_real(samples, self._name)

    def clean(self, samples: Array) -> Array:
        parts = zip(self._factors, self._typed(samples), strict=True)
        return self.join([factor.clean(part) for factor, part in parts])

    def faults(self, samples: Input) -> list[Fault]:
        faults = []
        for k, part in enumerate(self._cut(samples.array)):
            factor, found = self._factors[k], []
            if factor.real and np.iscomplexobj(part):
                imaginary = np.asarray(part.imag.reshape(len(part), -1).any(axis=1))
                found.append(Fault(imaginary, lambda index: "has an imaginary part, but is real."))
                part = part.real
            found += factor.faults(samples._replace(array=part))
            faults += [_in_factor(k, fault) for fault in found]
        return faults

    def check_chunk(self, chunk: Input) -> None:
        # The factors' checks are fast, but know neither their number nor the others' faults.
        with contextlib.suppress(ValueError, TypeError):
            parts = self._cut(chunk.array)
            kinds = [getattr(factor, "chart", factor) for factor in self._factors]
            for run in _runs(kinds, len(chunk.array)):
                factor = self._factors[run.start]
                samples = chunk._replace(array=np.concatenate(parts[run]))
                factor.require_dtype(samples)
                factor.check_chunk(samples)
            return
        super().check_chunk(chunk)


def _runs(kinds: Sequence[object], size: int) -> list[slice]:
    """Return the factors that one call should serve: neighbours of a kind, if the work is small."""
    starts = [k for k, kind in enumerate(kinds) if size > _FEW or not k or kind != kinds[k - 1]]
    return list(map(slice, starts, [*starts[1:], len(kinds)]))


def _in_factor(number: int, fault: Fault) -> Fault:
    return Fault(
        fault.failed, lambda at: f"is not a point: its factor {number} {fault.explain(at)}"
    )


def _hypotenuse(sides: Iterable[Array]) -> Array:
    """Overwrite plain arrays, which may be the largest tables that fit in memory."""
    total: Any = 0.0
    for side in sides:
        side *= side
        side += total
        total = side
    if is_traced(total):
        return root(total)
    total **= 0.5
    return total


class Product(Description):
    """The root of the sum of the factors' squared distances.

    Where the factors' distances take an `Input`, broadcast or have gradients, so do its own.
    """

    points: ProductPoints

    def __init__(
        self, name: str, layout: tuple[int, ...] | ProductPoints, factors: Sequence[Description]
    ) -> None:
        if not isinstance(layout, ProductPoints):
            layout = ProductPoints(name, layout, [factor.points for factor in factors])
        super().__init__(name, layout)
        self.factors = tuple(factors)
        # Splitting drops the imaginary parts of a real factor unseen.
        one_field = len({factor.points.real for factor in factors}) == 1
        self.checks_input = one_field and all(factor.checks_input for factor in factors)
        self.finsler = next((factor.finsler for factor in factors if factor.finsler), None)
        self.nonpositive_curvature = all(factor.nonpositive_curvature for factor in factors)

    def _each(self, *points: Array | Input) -> Iterable[tuple]:
        parts, split = self.points.parts, self.points.split
        cut = (parts(x) if isinstance(x, Input) else split(x) for x in points)
        return zip(self.factors, *cut, strict=True)

    def _few_dists(self, a: Array, b: Array) -> Array:
        """Measure a few pairs that broadcast, with one call for all the copies of a factor."""
        a_parts, b_parts, total = self.points.split(a), self.points.split(b), 0.0
        metrics = [cast(ByChart, factor.unscaled).metric for factor in self.factors]
        for run in _runs(metrics, 0):
            distances = metrics[run.start].dist(*(np.stack(x[run], -3) for x in (a_parts, b_parts)))
            total += distances**2 @ [factor.scale**2 for factor in self.factors[run]]
        return np.sqrt(total)

    def _are_few(self, a: Array, b: Array) -> bool:
        plain = type(a) is type(b) is np.ndarray and a.size * b.size <= _FEW * self.points.size**2
        return plain and all(isinstance(factor.unscaled, ByChart) for factor in self.factors)

    def dist(self, a: Array, b: Array) -> Array:
        if self._are_few(a, b):
            return self._few_dists(a, b)
        return _hypotenuse(factor.dist(x, y) for factor, x, y in self._each(a, b))

    def dist_matrix(self, a: Array, b: Array) -> Array:
        if self._are_few(a, b):
            return self._few_dists(a[:, None], b)
        return _hypotenuse(factor.dist_matrix(x, y) for factor, x, y in self._each(a, b))

    def dist_pairwise(self, points: Array) -> Array:
        return _hypotenuse(factor.dist_pairwise(x) for factor, x in self._each(points))

    def mover(self, start: Array) -> Mover:
        movers = [factor.mover(x) for factor, x in self._each(start)]

        def move(target: Array, share: float) -> Array:
            targets = zip(movers, self.points.split(target), strict=True)
            return self.points.join([mover(x, share) for mover, x in targets])

        return move

    def coordinates(self, base: Array) -> NormalCoordinates:
        parts = [factor.coordinates(x) for factor, x in self._each(base)]

        def encode_each(points: Array) -> list[Array]:
            return [c.encode(x) for c, x in zip(parts, self.points.split(points), strict=True)]

        def decode(vectors: Array) -> Array:
            ends = np.cumsum([block.shape[1] for block in encode_each(base[None])])
            blocks = zip(parts, np.split(vectors, ends[:-1], axis=1), strict=True)
            return self.points.join([c.decode(block) for c, block in blocks])

        return NormalCoordinates(lambda points: np.hstack(encode_each(points)), decode)

    def logarithms(self, center: Array, points: Array) -> Logarithms:
        parts = [factor.logarithms(c, x) for factor, c, x in self._each(center, points)]
        return Logarithms(
            np.sum([part.products for part in parts], axis=0),
            lambda shares: self.points.join([part.move(shares) for part in parts]),
        )
