"""An equipped space as estimators see it: checked samples and distances, in chunks.

Our metrics check their own input. Other metrics take whatever they get, so it is
checked for them here.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.spd_matrices import SPDMatrices

from siegel_manifolds import kernels
from siegel_manifolds.geometry.charts import Chart, SPDChart
from siegel_manifolds.geometry.frobenius import FrobeniusMatrices
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.metrics.stable_spd import stable
from siegel_manifolds.inputs import (
    Array,
    Fault,
    as_numbers,
    explained_by,
    finite_fault,
    raise_first,
    read,
)
from siegel_manifolds.kernels import pairs
from siegel_manifolds.learning import registry

_CHUNK_ENTRIES = 2**18

TRIANGLE_SLACK = 1e-7
"""The relative rounding allowed in a triangle inequality; an arccos is no better."""

BORDERLINE = 1e-4
"""Kernels and NumPy may disagree on whether a distance this near a radius exceeds it."""


def is_dask(value: Any) -> bool:
    """Tell whether this is a Dask array, without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "chunks")


def as_samples(value: Any, name: str, lazy: bool = False) -> Array:
    """Return a numeric array without copying it; a Dask one only if ``lazy``."""
    if not lazy or not is_dask(value):
        return as_numbers(value, name)
    if not lazy:
        raise TypeError(
            f"{name} is a Dask array, which only MinimaxCenter takes. If it fits in "
            f"memory, pass {name}.compute()."
        )
    if any(map(math.isnan, value.shape)):
        raise ValueError(f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes().")
    as_numbers(np.empty(0, value.dtype), name)
    return value.rechunk(dict.fromkeys(range(1, value.ndim), -1))


def spans(total: int, entries: int) -> list[slice]:
    """Cut ``total`` samples, of this many entries each, into even chunks."""
    count = math.ceil(total / max(1, _CHUNK_ENTRIES // max(entries, 1)))
    return [slice(k * total // count, (k + 1) * total // count) for k in range(count)]


class Domain:
    """Checks and measures samples of one equipped space."""

    def __init__(self, space: Any, metric: Any = None) -> None:
        self.space, self.shape = space, tuple(space.shape)
        self.metric = stable(metric or space.metric)
        self._entries = math.prod(self.shape)
        self._chart: Chart | None = getattr(space, "_chart", None)
        if isinstance(space, SPDMatrices):
            self._chart = SPDChart(space.n)
        self.checks_itself = isinstance(
            getattr(self.metric, "underlying_metric", self.metric), ChartMetric
        )

    @classmethod
    def of(cls, space: Any, samples: Array, name: str = "X") -> "Domain":
        """Resolve an estimator's ``space``; a registered name takes its size from the data."""
        if not isinstance(space, str):
            if not registry.is_equipped(space):
                raise TypeError(
                    "space must be a registered name or a geomstats space equipped with a "
                    f"metric, such as 'upper' or SiegelUpperSpace(3); got {space!r}."
                )
            return cls(space)
        registry.require_known(space, "space")
        shape = samples.shape
        if 0 in shape[:1]:
            raise _no_samples(name, shape)
        if len(shape) < 2 or 0 in shape:
            raise _wrong_shape(name, shape, ("n", "n") if space in registry.BUILT_IN else ("...",))
        if space == "frobenius" and len(shape) == 3:
            return cls(FrobeniusMatrices(*shape[1:]))
        if space in registry.BUILT_IN and shape[1:] != (shape[-1],) * 2:
            raise _wrong_shape(name, shape, ("n", "n"))
        return cls(registry.get_space(space, shape[-1]))

    def require_stack(self, samples: Array, name: str = "X") -> None:
        """Raise unless the samples have the shape and the dtype of some points."""
        if 0 in samples.shape[:1]:
            raise _no_samples(name, samples.shape)
        if samples.shape[1:] != self.shape:
            raise _wrong_shape(name, samples.shape, self.shape)
        if self._chart:
            self._chart.read(np.empty((0, *self.shape), samples.dtype), name)
        elif samples.dtype.kind == "c" and not _is_complex(self.space):
            raise TypeError(
                f"{name} must be real for {type(self.space).__name__}, but has dtype "
                f"{samples.dtype}. Pass its .real, or choose a complex space."
            )

    def spans(self, total: int) -> list[slice]:
        """Cut this many samples into chunks."""
        return spans(total, self._entries)

    def one_job(self, n_pairs: float) -> contextlib.AbstractContextManager[None]:
        """Choose the compiled path, or not, for a block that measures this many pairs."""
        return kernels.one_job(n_pairs, self.shape[-1])

    def clean(self, samples: np.ndarray) -> np.ndarray:
        """Return good samples in double precision, and symmetric if they should be."""
        if self._chart:
            return self._chart.clean(self._chart.read(samples, "samples").array)
        return np.asarray(samples, complex if samples.dtype.kind == "c" else float, order="C")

    def check(self, samples: np.ndarray, name: str = "X", offset: int = 0) -> None:
        """Raise for the first sample that is not a point of the space."""
        for span in self.spans(len(samples)):
            if self._chart:
                self._chart.check(
                    self._chart.read(samples[span], name)._replace(offset=offset + span.start)
                )
            else:
                raise_first(self._faults(samples[span]), name, offset + span.start)

    def _faults(self, samples: np.ndarray) -> list[Fault]:
        clean = self.clean(samples)
        finite = finite_fault(clean, len(self.shape))
        inside = np.ones(len(clean), bool)
        if hasattr(self.space, "belongs") and not finite.failed.all():
            usable = clean[~finite.failed]
            accepted = np.asarray(self.space.belongs(usable))
            if not accepted.all():
                # geomstats' default tolerance is absolute, and tighter than most rounding.
                size = max(1.0, float(np.abs(usable).max())) ** 2
                loose = read(samples, "").tolerance + 100 * size * np.finfo(float).eps
                accepted = accepted | self.space.belongs(usable, atol=loose)
            inside[~finite.failed] = accepted
        text = (
            f"is not a point of {type(self.space).__name__}: the space's belongs returns "
            "False. Use its projection to move the sample there."
        )
        return [finite, Fault(~inside, lambda index: text)]

    @contextlib.contextmanager
    def checking(self, samples: np.ndarray, name: str = "X", offset: int = 0) -> Iterator[None]:
        """Make sure that a block which measures every sample names the first bad one."""
        if not self.checks_itself:
            self.check(samples, name, offset)
        with explained_by(lambda: self.check(samples, name, offset)):
            yield

    def measure(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the distances from one point, or from a stack of them, to a stack."""
        if self.checks_itself:
            return self.metric.dist(a, b)
        a, b = self.clean(a), self.clean(b)
        with np.errstate(invalid="ignore"):
            values = np.real(self.metric.dist(a, b)).reshape(-1)
        if len(values) != len(b):
            raise TypeError(
                f"{type(self.metric).__name__}.dist must return one distance per point of "
                f"a batch; it returned {len(values)} for {len(b)}."
            )
        # Some of geomstats' metrics put a point 1e-8 from itself, or NaN.
        values = np.where((a == b).reshape(len(b), -1).all(axis=1), 0.0, values)
        if not np.isfinite(values).all():
            raise ValueError(
                f"{type(self.metric).__name__}.dist returned {values[~np.isfinite(values)][0]} "
                "for points of its space. They may be too ill-conditioned for it: whiten them."
            )
        return values

    def distances(
        self, center: np.ndarray, samples: np.ndarray, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the distances from one point to all the samples, or to these rows."""
        out = np.empty(len(samples if rows is None else rows))
        for span in self.spans(len(out)):
            out[span] = self.measure(center, samples[span if rows is None else rows[span]])
        return out

    def mover(self, start: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
        """Return a function that moves on from ``start``, a share of the way to a clean point."""
        geodesic = self.metric.geodesic
        if getattr(geodesic, "__func__", None) is ChartMetric.geodesic:
            return geodesic.__self__._mover(start)

        def move(target: np.ndarray, share: float) -> np.ndarray:
            nonlocal start
            start = np.reshape(geodesic(start, target)(np.array([share])), self.shape)
            return start

        return move

    def careful_distances(
        self, center: np.ndarray, samples: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Return distances that do not depend on how many are asked for."""
        with kernels.forced(False):
            return self.distances(center, samples, rows)

    def matrix(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the distance of every pair from two stacks."""
        pairs.require_room((len(a), len(b)))
        if len(a) > len(b) and not self.checks_itself:
            return self.matrix(b, a).T
        out = np.empty((len(a), len(b)))
        if not self.checks_itself:
            for row, point in zip(out, a, strict=True):
                row[:] = self.distances(point, b)
            return out
        with self.one_job(out.size):
            for span in spans(len(a), max(self._entries, len(b))):
                out[span] = self.metric.dist_matrix(a[span], b)
        return out

    def pairwise(self, samples: np.ndarray) -> np.ndarray:
        """Return the exactly symmetric distances among a stack."""
        pairs.require_room((len(samples),) * 2)
        if self.checks_itself:
            return self.metric.dist_pairwise(samples)
        out = np.zeros((len(samples),) * 2)
        for i in range(1, len(out)):
            out[i, :i] = out[:i, i] = self.distances(samples[i], samples[:i])
        return out


def _is_complex(space: Any) -> bool:
    factors = getattr(space, "factors", ())
    return isinstance(space, ComplexManifold) or any(map(_is_complex, factors))


def _no_samples(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(f"{name} has no samples: its shape is {shape}. Pass at least one.")


def _wrong_shape(name: str, shape: tuple[int, ...], point: tuple) -> ValueError:
    if shape == point or (len(point) == len(shape) == 2 and shape[0] == shape[1]):
        remedy = f"Reshape your data: for one point, pass {name}[None]."
    elif len(point) == 2 and shape[-1:] != shape[-2:-1] and point[0] == point[1]:
        remedy = "For a signal, use sliding_windows and SiegelFeatures first."
    else:
        remedy = "Reshape your data, or use a space, or a fit, of its size."
    wanted = ", ".join(map(str, ("n_samples", *point)))
    return ValueError(f"{name} must have shape ({wanted}), but has shape {shape}. {remedy}")
