"""Reflection coefficients at several lags, over one covariance that may hold the level."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.geometry.autoregressive.base import SignalSpace
from siegel_manifolds.geometry.autoregressive.docstrings import signal_text
from siegel_manifolds.geometry.autoregressive.stacks import FactorStack
from siegel_manifolds.geometry.descriptions.signal_points import refuse_signal_points
from siegel_manifolds.geometry.factor_spaces import Contractions, HermitianCovariances
from siegel_manifolds.geometry.normal_coordinates import coordinate_places
from siegel_manifolds.inputs import (
    DEFAULT_ATOL,
    Array,
    ArrayLike,
    Flaw,
    Index,
    Input,
    as_numbers,
    detach,
    finite_flaw,
    is_traced,
    raise_first,
    read,
    require_count,
    require_flag,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.linalg.matrices import hermitian_part


def read_lags(lags: Any) -> tuple[int, ...]:
    """Return the parameter ``lags``: distinct positive integers, or just one."""
    listed = lags if np.iterable(lags) else [lags]
    found = tuple(require_count(lag, "each of lags", 1) for lag in listed)
    if not found or len(set(found)) < len(found):
        raise ValueError(f"lags must be one or more integers, all different; got {lags!r}.")
    return found


def without_level(joint: Array) -> Array:
    """Return the covariances in matrices that hold a level too: the corner's Schur complement."""
    squared_level = joint[..., :-1, -1:] @ joint[..., -1:, :-1] / joint[..., -1:, -1:]
    return hermitian_part(joint[..., :-1, :-1] - squared_level)


class _Sizes(NamedTuple):
    """The parameters of a `MultiscaleSpace`, which each of its points carries."""

    n: int
    order: int
    lags: tuple[int, ...]
    level: bool

    @property
    def labels(self) -> list[int]:
        return [int(self.level), *(lag for lag in self.lags for _ in range(self.order))]

    @classmethod
    def of(cls, point: Array) -> Self | None:
        """Read them from one point. Return None if no space has its labels."""
        labels = np.round(point[:, -1, -1].real)
        if not np.isfinite(labels).all() or (labels[1:] < 1).any():
            return None
        level = bool(labels[0])
        lags = tuple(map(int, dict.fromkeys(labels[1:])))
        if not lags:  # A point of order 0 has no coefficient to carry one.
            lags = (1,)
        sizes = cls(point.shape[-1] - level, (len(point) - 1) // len(lags), lags, level)
        return sizes if sizes.n > 0 and sizes.labels == list(labels) else None

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self._asdict().items())


_UNLABELLED = (
    "is not a multiscale point: its matrices are not bordered by zeros and their lags. Pass the "
    "points of MultiscaleFeatures as they are, without scaling or adding them."
)


class _LabelledStack(FactorStack):
    """Zeros border each factor's matrix, and their last entry labels it. Vectors have no label."""

    def __init__(self, name: str, sizes: _Sizes) -> None:
        count = len(sizes.labels)
        m = sizes.n + sizes.level
        spaces = [HermitianCovariances(m), *[Contractions(sizes.n)] * (count - 1)]
        super().__init__(name, (count, m + 1, m), spaces)
        self._sizes = sizes
        self._labelled = np.zeros(self.shape)
        self._labelled[:, -1, -1] = sizes.labels
        self._border = np.ones(self.shape, bool)
        for part in self._cut(self._border):
            part[...] = False

    def join_vectors(self, parts: Sequence[Array]) -> Array:
        if is_traced(*parts):  # autograd cannot follow an assignment.
            return super().join_vectors(list(map(self._bordered, parts)))
        joined = np.zeros((*parts[0].shape[:-2], *self.shape), np.result_type(*parts))
        for place, part in zip(self._cut(joined), parts, strict=True):
            place[...] = part
        return joined

    def _bordered(self, part: Array) -> Array:
        widths = [(0, 0)] * (part.ndim - 2) + [(0, k - part.shape[-1]) for k in self.shape[1:]]
        return anp.pad(part, widths, "constant")

    def join(self, parts: Sequence[Array]) -> Array:
        return self.join_vectors(parts) + self._labelled

    def label_flaw(self, points: Array) -> Flaw:
        """Find the samples whose border does not round to ours. That of an average does."""
        close = np.abs(points[..., self._border] - self._labelled[self._border]) < 0.5

        def explain(index: Index) -> str:
            theirs = _Sizes.of(points[index])
            if theirs is None or theirs.labels == self._sizes.labels:
                return _UNLABELLED
            return (
                f"was made with {theirs}, but this {self._name} has {self._sizes}. Make all the "
                "points with one MultiscaleFeatures."
            )

        return Flaw(~close.all(axis=-1), explain)

    def split(self, points: Array) -> list[Array]:
        stack = detach(points).reshape(-1, *self.shape)
        for span in self.spans(len(stack)):
            raise_first([self.label_flaw(stack[span])], "points", span.start)
        return super().split(points)

    def flaws(self, samples: Input) -> list[Flaw]:
        array = samples.array
        return [finite_flaw(array, 3), self.label_flaw(array), *super().flaws(samples)]

    def check_chunk(self, chunk: Input) -> None:
        if self.label_flaw(chunk.array).failed.any():
            raise_first(self.flaws(chunk), chunk.name, chunk.offset)
        super().check_chunk(chunk)


@signal_text
class MultiscaleSpace(SignalSpace):
    """Signals of n channels, each as one covariance and reflection coefficients at several lags.

    With the covariance, the coefficients of one lag $L$ are the `AutoregressiveSpace` point [1]_
    of the signal $x(Lt)$. `MultiscaleFeatures` makes the points, and `AutoregressiveMetric`
    measures them.

    ``point_shape`` is (1 + len(lags) * order, m + 1, m), where m is n, or n + 1 with a level. The
    covariance comes first, then each lag's coefficients, each at the top left of its matrix.
    The rest is 0, but for a matrix's last entry: that is a coefficient's lag, and for the
    covariance 1 if it holds a level. These labels count in no distance and have no gradient.

    Parameters
    ----------
    %(channels)s
    order : int
        The number of coefficients at each lag.
    lags : sequence of int
        The distinct lags, in samples.
    level : bool
        Whether the covariance Σ holds a mean μ too, as ``[[Σ + μ μ^H, μ], [μ^H, 1]]``. Any
        positive-definite matrix of that size is allowed, since geodesics leave this form.
    %(equip)s

    Attributes
    ----------
    %(space_attributes)s

    References
    ----------
    %(block_toeplitz)s

    Examples
    --------
    >>> point = MultiscaleSpace(2, order=1, lags=(1, 6)).origin
    >>> point.shape, point[:, -1, -1].real
    ((3, 3, 2), array([0., 1., 6.]))
    >>> MultiscaleSpace.from_points([point])
    <MultiscaleSpace(2, order=1, lags=(1, 6), level=False) with AutoregressiveMetric>
    """

    _options = "order", "lags", "level"

    def __init__(
        self,
        n: int,
        order: int = 3,
        lags: Sequence[int] = (1, 2, 4, 8),
        level: bool = False,
        equip: bool = True,
    ) -> None:
        self.n = require_count(n, "n", 1)
        self.order = require_count(order, "order", 0)
        self.lags = read_lags(lags)
        self.level = require_flag(level, "level")
        super().__init__(equip)

    @classmethod
    def from_points(cls, points: ArrayLike) -> Self:
        """Return the space of a stack of points, from its shape and its first point's labels.

        Parameters
        ----------
        points : array-like of shape (n_samples, n_matrices, m + 1, m)
            Points from `MultiscaleFeatures`.

        Returns
        -------
        MultiscaleSpace
            The space, with its default metric.

        Raises
        ------
        ValueError
            If the first sample has not the shape and the labels of a multiscale point.
        """
        given = read(points, "points", lazy=True)
        name = given.name
        shape = given.array.shape
        if len(shape) != 4 or 0 in shape or shape[2] != shape[3] + 1:
            refuse_signal_points(given, "the multiscale space", cls(1).shape)
            raise ValueError(
                f"{name} must have shape (n_samples, n_matrices, m + 1, m), with at least one "
                f"sample, but has shape {shape}. For a signal, use cut_windows and "
                f"MultiscaleFeatures first; for one point, pass {given.as_one}."
            )
        first = np.asarray(detach(given.array)[:1])
        raise_first([finite_flaw(first, 3)], name)
        if (sizes := _Sizes.of(first[0])) is None:
            raise ValueError(f"{name}[0] {_UNLABELLED}")
        return cls(*sizes)

    @functools.cached_property
    def _stack(self) -> _LabelledStack:
        sizes = _Sizes(self.n, self.order, self.lags, self.level)
        return _LabelledStack(type(self).__name__, sizes)

    def _factor_names(self) -> list[str]:
        orders = range(1, self.order + 1)
        return ["covariance", *(f"lag{lag}_order{k}" for lag in self.lags for k in orders)]

    def _coordinate_names(self, is_complex: bool) -> list[str]:
        """Name the normal coordinates."""
        names = []
        for factor, space in zip(self._factor_names(), self._stack.spaces, strict=True):
            places = coordinate_places(space._chart, is_complex)[1]
            entries = np.unravel_index(places, (*space.shape, 1 + is_complex))
            for i, j, imaginary in zip(*entries, strict=True):
                level = f"level_ch{i}" if i < self.n else "level_corner"
                name = f"{factor}_ch{i}_ch{j}" if j < self.n else level
                names.append(f"{name}_imag" if imaginary else name)
        return names

    @takes_tensors_without_gradient
    def belongs(self, point: ArrayLike, atol: float = DEFAULT_ATOL) -> Array:
        """Tell which samples are points with these lags.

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
        array = as_numbers(detach(point), "point")
        inside = super().belongs(point, atol)
        if not inside.any():  # The shape may be wrong.
            return inside
        return inside & ~self._stack.label_flaw(array).failed

    @takes_tensors
    def to_autoregressive(self, points: ArrayLike, lag: int) -> Array:
        """Return the covariance and one lag's coefficients, as a point of `AutoregressiveSpace`.

        It describes the signal of every ``lag``-th sample, and has that signal's spectrum.

        Parameters
        ----------
        %(points)s
        lag : int
            One of the space's ``lags``.

        Returns
        -------
        ndarray of shape (..., order + 1, n, n)
            Autoregressive points. A level is left out.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or the space lacks this lag.
        """
        if require_count(lag, "lag", 1) not in self.lags and self.order:
            raise ValueError(f"lag must be one of the points' lags, {self.lags}; got {lag!r}.")
        first, *coefficients = (frame.point for frame in self._frames(points))
        start = self.order * self.lags.index(lag) if self.order else 0
        covariance = without_level(first) if self.level else first
        return anp.stack([covariance, *coefficients[start : start + self.order]], -3)
