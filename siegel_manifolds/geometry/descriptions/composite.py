"""Multiples and products of metrics, from the descriptions of their parts."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from siegel_manifolds.geometry.descriptions.base import (
    Description,
    Logarithms,
    Motion,
    Mover,
    MovingCoordinates,
    NormalCoordinates,
    Volume,
)
from siegel_manifolds.geometry.descriptions.point_formats import FEW, PointFormat, complex_for_real
from siegel_manifolds.geometry.layouts.base import Layout, ProductLayout
from siegel_manifolds.inputs import Array, Flaw, Input, is_traced
from siegel_manifolds.linalg.matrices import root


class Scaled(Description):
    """A metric with every distance multiplied by one number."""

    def __init__(self, inner: Description, factor: float) -> None:
        super().__init__(inner.name, inner.point_format)
        self._inner = inner.unscaled
        self.scale = factor * inner.scale
        self.checks_input = inner.checks_input
        self.finsler = inner.finsler
        self.logarithmic = inner.logarithmic
        self.nonpositive_curvature = inner.nonpositive_curvature
        self.single_minimum = inner.single_minimum
        self.program = inner.program

    @property
    def unscaled(self) -> Description:
        return self._inner

    def dist(self, a: Array, b: Array) -> Array:
        return self.scale * self._inner.dist(a, b)

    def dist_to_sets(self, centers: Array, sets: Array) -> Array:
        return self.scale * self._inner.dist_to_sets(centers, sets)

    def dist_matrix(self, a: Array, b: Array) -> Array:
        return self.scale * self._inner.dist_matrix(a, b)

    def dist_pairwise(self, points: Array) -> Array:
        distances = self._inner.dist_pairwise(points)
        distances *= self.scale
        return distances

    def mover(self, start: Array) -> Mover:
        return self._inner.mover(start)

    def movers(self, starts: Array) -> Mover:
        return self._inner.movers(starts)

    def displaced(self, point: Array, offset: Array) -> Array:
        return self._inner.displaced(point, offset)

    def coordinates(self, base: Array) -> NormalCoordinates:
        encode, decode = self._inner.coordinates(base)
        return NormalCoordinates(
            lambda points: self.scale * encode(points), lambda vectors: decode(vectors / self.scale)
        )

    def volumes(self, base: Array) -> list[Volume]:
        return [each._replace(scale=self.scale * each.scale) for each in self._inner.volumes(base)]

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        encode, decode = self._inner.moving_coordinates(n_bases)
        return MovingCoordinates(
            lambda bases, points, owners: self.scale * encode(bases, points, owners),
            lambda bases, vectors: decode(bases, vectors / self.scale),
        )

    def logarithms(self, centers: Array, sets: Array) -> Logarithms:
        products, move = self._inner.logarithms(centers, sets)
        return Logarithms(self.scale**2 * products, move)

    def translation(self, start: Array, end: Array, stretch: float = 1.0) -> Motion:
        return self._inner.translation(start, end, stretch)

    def require_translations(self, point: Array, stretches: bool) -> None:
        self._inner.require_translations(point, stretches)

    def layout(self) -> Layout:
        return self._inner.layout()

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return self.scale * self._inner.rounding_error(stacks, lengths / self.scale)


class ProductFormat(PointFormat):
    """The factors' entries one after another, seen in any shape."""

    def __init__(self, name: str, shape: tuple[int, ...], factors: Sequence[PointFormat]) -> None:
        super().__init__(shape, all(factor.real for factor in factors))
        self._name = name
        self._factors = factors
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
        """Return each factor's points. It may raise for a flaw that no factor would see."""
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

    def flaws(self, samples: Input) -> list[Flaw]:
        flaws = []
        for k, part in enumerate(self._cut(samples.array)):
            factor = self._factors[k]
            found = []
            if factor.real and np.iscomplexobj(part):
                imaginary = np.asarray(part.imag.reshape(len(part), -1).any(axis=1))
                found.append(Flaw(imaginary, lambda index: "has an imaginary part, but is real."))
                part = part.real
            found += factor.flaws(samples._replace(array=part))
            flaws += [_in_factor(k, flaw) for flaw in found]
        return flaws

    def _checked_together(self, n_samples: int) -> list[slice]:
        """Return the factors that one call should check: copies of one, if the samples are few."""
        if n_samples > FEW:
            return [slice(k, k + 1) for k in range(len(self._factors))]
        kinds = [factor if factor.chart is None else factor.chart for factor in self._factors]
        return _runs(kinds)

    def check_chunk(self, chunk: Input) -> None:
        # The factors' checks are fast, but know neither their number nor the others' flaws.
        with contextlib.suppress(ValueError, TypeError):
            parts = self._cut(chunk.array)
            for run in self._checked_together(len(chunk.array)):
                factor = self._factors[run.start]
                samples = chunk._replace(array=np.concatenate(parts[run]))
                factor.require_dtype(samples)
                factor.check_chunk(samples)
            return
        super().check_chunk(chunk)


def _runs(kinds: Sequence[object]) -> list[slice]:
    """Return the places of neighbours that are of one kind."""
    starts = [k for k, kind in enumerate(kinds) if k == 0 or kind != kinds[k - 1]]
    return list(map(slice, starts, [*starts[1:], len(kinds)]))


def _in_factor(number: int, flaw: Flaw) -> Flaw:
    return Flaw(flaw.failed, lambda at: f"is not a point: its factor {number} {flaw.explain(at)}")


class Product(Description):
    """The root of the sum of the factors' squared distances.

    Where the factors' distances take an `Input`, broadcast or have gradients, so do its own.
    """

    point_format: ProductFormat

    def __init__(
        self, name: str, shape: tuple[int, ...] | ProductFormat, factors: Sequence[Description]
    ) -> None:
        if not isinstance(shape, ProductFormat):
            shape = ProductFormat(name, shape, [factor.point_format for factor in factors])
        super().__init__(name, shape)
        self.factors = tuple(factors)
        self.runs = _runs([factor.unscaled for factor in factors])
        """The places of neighbouring factors that are multiples of one metric."""
        # Splitting drops the imaginary parts of a real factor unseen.
        one_field = len({factor.point_format.real for factor in factors}) == 1
        self.checks_input = one_field and all(factor.checks_input for factor in factors)
        self.finsler = next((factor.finsler for factor in factors if factor.finsler), None)
        self.nonpositive_curvature = all(factor.nonpositive_curvature for factor in factors)

    def _each(self, *points: Array) -> Iterable[tuple]:
        return zip(self.factors, *map(self.point_format.split, points), strict=True)

    def _parts(self, points: Array | Input) -> list:
        if isinstance(points, Input):
            return self.point_format.parts(points)
        return self.point_format.split(points)

    def _measure(self, method: str, *points: Array | Input) -> Array:
        """Combine the factors' distances in place: a table may be the largest that fits."""
        parts = [self._parts(each) for each in points]
        total: Any = 0.0
        for run in self.runs:
            copies = self.factors[run]
            sides = copies[0].unscaled.measure_copies(method, *(each[run] for each in parts))
            for copy, side in zip(copies, sides, strict=True):
                side *= copy.scale
                side *= side
                side += total
                total = side
        if is_traced(total):
            return root(total)
        total **= 0.5
        return total

    def dist(self, a: Array, b: Array) -> Array:
        return self._measure("dist", a, b)

    def dist_matrix(self, a: Array, b: Array) -> Array:
        return self._measure("dist_matrix", a, b)

    def dist_pairwise(self, points: Array) -> Array:
        return self._measure("dist_pairwise", points)

    def mover(self, start: Array) -> Mover:
        return self._joined([factor.mover(x) for factor, x in self._each(start)])

    def movers(self, starts: Array) -> Mover:
        return self._joined([factor.movers(x) for factor, x in self._each(starts)])

    def _joined(self, movers: list[Mover]) -> Mover:
        def move(target: Array, share: float) -> Array:
            targets = zip(movers, self.point_format.split(target), strict=True)
            return self.point_format.join([mover(x, share) for mover, x in targets])

        return move

    def displaced(self, point: Array, offset: Array) -> Array:
        parts = self._each(point, point + offset)
        return self.point_format.join([factor.displaced(x, end - x) for factor, x, end in parts])

    def coordinates(self, base: Array) -> NormalCoordinates:
        bases = self.point_format.split(np.array(base))
        parts = [factor.coordinates(x) for factor, x in zip(self.factors, bases, strict=True)]

        def encode_run(run: slice, pieces: list[Array]) -> list[Array]:
            """Give few points of all the copies to one call, which is most of their cost."""
            copies = self.factors[run]
            count = len(pieces[0])
            if copies[0].unscaled.chart is None or len(copies) == 1 or not 0 < count <= FEW:
                return [part.encode(x) for part, x in zip(parts[run], pieces, strict=True)]
            owners = np.repeat(np.arange(len(copies)), count)
            encode = copies[0].unscaled.moving_coordinates().encode
            vectors = encode(np.array(bases[run]), np.concatenate(pieces), owners)
            scales = np.array([copy.scale for copy in copies])
            return list(scales[:, None, None] * vectors.reshape(len(copies), count, -1))

        def encode_each(points: Array) -> list[Array]:
            pieces = self.point_format.split(points)
            return [block for run in self.runs for block in encode_run(run, pieces[run])]

        def decode(vectors: Array) -> Array:
            ends = np.cumsum([block.shape[1] for block in encode_each(base[None])])
            blocks = zip(parts, np.split(vectors, ends[:-1], axis=1), strict=True)
            return self.point_format.join([c.decode(block) for c, block in blocks])

        return NormalCoordinates(lambda points: np.hstack(encode_each(points)), decode)

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        parts = [factor.moving_coordinates(n_bases) for factor in self.factors]
        split = self.point_format.split
        widths: dict[np.dtype, list[int]] = {}

        def encode(bases: Array, points: Array, owners: Array) -> Array:
            pieces = zip(parts, split(bases), split(points), strict=True)
            blocks = [part.encode(base, x, owners) for part, base, x in pieces]
            widths[bases.dtype] = [block.shape[1] for block in blocks]
            return np.hstack(blocks)

        def decode(bases: Array, vectors: Array) -> Array:
            if bases.dtype not in widths:
                encode(bases[:1], bases[:1], np.zeros(1, int))
            blocks = np.split(vectors, np.cumsum(widths[bases.dtype][:-1], dtype=int), axis=1)
            pieces = zip(parts, split(bases), blocks, strict=True)
            return self.point_format.join([part.decode(base, x) for part, base, x in pieces])

        return MovingCoordinates(encode, decode)

    def volumes(self, base: Array) -> list[Volume]:
        return [each for factor, part in self._each(base) for each in factor.volumes(part)]

    def logarithms(self, centers: Array, sets: Array) -> Logarithms:
        parts = [factor.logarithms(c, x) for factor, c, x in self._each(centers, sets)]

        def move(rows: Array, shares: Array) -> Array:
            return self.point_format.join([part.move(rows, shares) for part in parts])

        return Logarithms(np.sum([part.products for part in parts], axis=0), move)

    def translation(self, start: Array, end: Array, stretch: float = 1.0) -> Motion:
        motions = [factor.translation(a, b, stretch) for factor, a, b in self._each(start, end)]

        def move(points: Array) -> Array:
            parts = zip(motions, self.point_format.split(points), strict=True)
            return self.point_format.join([motion(part) for motion, part in parts])

        return move

    def require_translations(self, point: Array, stretches: bool) -> None:
        for factor, part in self._each(point):
            factor.require_translations(part, stretches)

    def layout(self) -> Layout:
        layouts = [factor.layout() for factor in self.factors]
        scales = [factor.scale for factor in self.factors]
        return ProductLayout(layouts, scales, self.point_format.split, self.point_format.join)

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        errors = [factor.rounding_error(part, lengths) for factor, part in self._each(stacks)]
        return functools.reduce(np.hypot, errors)
