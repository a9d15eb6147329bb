"""What counts as a stack of points, for a space of ours or of anyone's."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions.signal_points import refuse_signal_points
from siegel_manifolds.inputs import (
    EPSILON,
    Array,
    Flaw,
    Input,
    as_numbers,
    finite_flaw,
    in_double,
    raise_first,
    spans,
    to_backend,
)
from siegel_manifolds.kernels import LANES

FEW = 32
"""For no more points or pairs than this, a call costs mostly its overhead."""
_LARGE_POINT = 2**11
"""With more entries, a chunk of the usual size has too few points for all threads' lanes."""


class PointFormat(abc.ABC):
    """What counts as a point of one space, and how it is stored. It holds no data."""

    chart: Chart | None = None
    """The chart that judges the points, if one does."""

    def __init__(self, shape: tuple[int, ...], real: bool) -> None:
        self.shape = tuple(shape)
        self.size = math.prod(shape)
        self.real = real

    @abc.abstractmethod
    def require_dtype(self, samples: Input) -> None:
        """Raise for complex samples if the points are real."""

    @abc.abstractmethod
    def clean(self, samples: Array) -> Array:
        """Return good samples in double precision, and symmetric if they should be."""

    @abc.abstractmethod
    def flaws(self, samples: Input) -> list[Flaw]:
        """Return every reason why samples are not points."""

    def split(self, points: Array) -> list[Array]:
        """Return the points of each factor, for a product."""
        return [points]

    def join(self, parts: Sequence[Array]) -> Array:
        """Undo `split`."""
        return parts[0]

    def simple_point(self) -> Array | None:
        """Return the first of a few simple arrays that is a point, if any is."""
        zero = np.zeros(self.shape, float if self.real else complex)
        candidates = [zero]
        if len(self.shape) > 1:
            candidates.append(zero + np.eye(self.shape[-2], self.shape[-1]))
        for place in (0, self.size - 1):
            candidates.append(zero + np.eye(1, self.size, place).reshape(self.shape))
        candidates += [zero + 1, zero + 1 / self.size]
        for candidate in candidates:
            flaws = self.flaws(Input(candidate[None], "the origin"))
            if not any(flaw.failed.any() for flaw in flaws):
                return candidate
        return None

    def spans(self, total: int) -> list[slice]:
        """Cut this many samples into chunks. Those of large points still fill threads' lanes."""
        return spans(total, max(min(self.size, _LARGE_POINT), self.size // LANES))

    def check(self, samples: Input) -> None:
        """Raise for the first sample that is not a point, in bounded memory."""
        for span in self.spans(len(samples.array)):
            self.check_chunk(samples.chunk(span))

    def check_chunk(self, chunk: Input) -> None:
        """Raise for the first of a few samples that is not a point."""
        raise_first(self.flaws(chunk), chunk.name, chunk.offset)

    def require_stack(self, samples: Input) -> None:
        """Raise unless the samples have the shape and the dtype of some points."""
        refuse_signal_points(samples, "this space", self.shape)
        require_shape(samples, self.shape)
        self.require_dtype(samples)


class ChartFormat(PointFormat):
    """Matrices that a chart judges."""

    chart: Chart

    def __init__(self, chart: Chart) -> None:
        super().__init__((chart.n, chart.n), chart.real)
        self.chart = chart

    def require_dtype(self, samples: Input) -> None:
        self.chart.read(np.empty((0, *self.shape), samples.array.dtype), samples.name)

    def clean(self, samples: Array) -> Array:
        return self.chart.clean(self.chart.read(samples, "samples").array)

    def flaws(self, samples: Input) -> list[Flaw]:
        return self.chart.diagnose(self.chart.read(samples, samples.name))[0]

    def check_chunk(self, chunk: Input) -> None:
        self.chart.check(self.chart.read(chunk, chunk.name))


class ForeignFormat(PointFormat):
    """Arrays that the space's own ``belongs`` judges."""

    def __init__(self, space: Any, real: bool) -> None:
        super().__init__(space.shape, real)
        self._space = space

    def require_dtype(self, samples: Input) -> None:
        if self.real and samples.array.dtype.kind == "c":
            raise complex_for_real(samples, type(self._space).__name__)

    def clean(self, samples: Array) -> Array:
        return in_double(Input(samples, "samples"), samples.dtype.kind != "c").array

    def _belongs(self, points: Array, **atol: float) -> Array:
        return as_numbers(self._space.belongs(to_backend(points), **atol), "belongs")

    def flaws(self, samples: Input) -> list[Flaw]:
        clean = self.clean(samples.array)
        finite = finite_flaw(clean, len(self.shape))
        inside = np.ones(len(clean), bool)
        if hasattr(self._space, "belongs") and not finite.failed.all():
            usable = clean[~finite.failed]
            accepted = np.array(self._belongs(usable), bool, ndmin=1)
            # geomstats' default tolerance is absolute, and tighter than most rounding. Each
            # sample gets that of its own size, rounded up so that few calls serve all.
            largest = np.abs(usable).reshape(len(usable), -1).max(axis=1)
            exponents = np.frexp(np.clip(largest, 0.5, 1e150))[1]
            for exponent in np.unique(exponents[~accepted]):
                rows = ~accepted & (exponents == exponent)
                loose = samples.tolerance + 100 * 4.0**exponent * EPSILON
                accepted[rows] = self._belongs(usable[rows], atol=loose)
            inside[~finite.failed] = accepted
        text = (
            f"is not a point of {type(self._space).__name__}: the space's belongs returns "
            "False. Use its projection to move the sample there."
        )
        return [finite, Flaw(~inside, lambda index: text)]


def complex_for_real(samples: Input, space: str) -> TypeError:
    """Return the error for complex samples in a space of real points."""
    return TypeError(
        f"{samples.name} must be real for {space}, but has dtype {samples.array.dtype}. "
        "Choose a complex space; or, if the imaginary parts are all zero, pass its .real."
    )


def require_shape(samples: Input, point: tuple[int | str, ...]) -> None:
    """Raise unless there are samples of this shape. A word in it stands for any length."""
    name = samples.name
    shape = samples.array.shape
    if 0 in shape[:1]:
        raise ValueError(f"{name} has no samples: its shape is {shape}. Pass at least one.")
    if _fits(shape[1:], point):
        return
    if _fits(shape, point):
        remedy = f"Reshape your data: for one point, pass {samples.as_one}."
    elif len(point) in (2, 3) and point[-1] == point[-2] and shape[-1:] != shape[-2:-1]:
        features = "SiegelFeatures" if len(point) == 2 else "ReflectionCoefficients"
        remedy = f"For a signal, use cut_windows and {features} first."
    else:
        remedy = "Reshape your data, or use a space, or a fit, of its size."
    wanted = ", ".join(map(str, ("n_samples", *point)))
    raise ValueError(f"{name} must have shape ({wanted}), but has shape {shape}. {remedy}")


def _fits(shape: tuple[int, ...], point: tuple[int | str, ...]) -> bool:
    if point == ("...",):
        return len(shape) > 0 and 0 not in shape
    if len(shape) != len(point):
        return False
    lengths: dict[str, int] = {}
    for length, wanted in zip(shape, point, strict=True):
        if isinstance(wanted, str):
            wanted = lengths.setdefault(wanted, length)
        if length == 0 or length != wanted:
            return False
    return True
