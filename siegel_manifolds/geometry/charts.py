"""What counts as a point in each model, and what to tell a user whose point is not one.

Every public function passes its input through a chart, and gets frames back. A chart is also
the geometry's way to the kernels: see `Chart.kernels` and `Chart.operation`.
"""

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from siegel_manifolds.geometry.frames import (
    Frame,
    KleinFrame,
    PoincareFrame,
    PositiveFrame,
    UpperFrame,
)
from siegel_manifolds.inputs import (
    EPSILON,
    Array,
    Flaw,
    Index,
    Input,
    as_matrices,
    detach,
    entry_scales,
    finite_flaw,
    first_index,
    raise_first,
    require_choice,
    require_finite,
    require_symmetric,
    symmetry_flaw,
)
from siegel_manifolds.kernels import DISK, GENERAL, HERMITIAN, KLEIN, POSITIVE, SYMMETRIC, UPPER
from siegel_manifolds.kernels import Operand as Operand
from siegel_manifolds.kernels.driver import Operation
from siegel_manifolds.kernels.geometry import ModelKernels
from siegel_manifolds.kernels.runtime.policy import Work, choose
from siegel_manifolds.linalg.matrices import (
    adjoint,
    hermitian_part,
    symmetric_part,
    transpose,
    unit_diagonal,
)

_Result = TypeVar("_Result")

_CHECKED_AT_ONCE = 2**17
"""The factors of this many entries stay in a second-level cache."""
GEODESIC_COST = 2.0
"""NumPy's time for one exp or log, relative to one distance."""
_CHECK_COST = 0.35
"""NumPy's time for checking one point, relative to one distance."""


@dataclass(frozen=True)
class Chart(abc.ABC):
    """One coordinate system, for matrices of one order."""

    n: int
    symmetric: bool = True

    real: ClassVar[bool] = False
    keeps_real: ClassVar[bool] = False
    """Whether real input stays real, and complex input complex."""
    hermitian: ClassVar[bool] = False
    """Whether ``symmetric`` is meant with conjugation."""
    upper: ClassVar[bool] = False
    """Whether the points lie in the upper space, rather than in a disk."""
    kind: ClassVar[int]
    """What kernels call such points."""
    cost: ClassVar[float] = 1.0
    """NumPy's time on such points, relative to the other charts."""
    overflow_remedy: ClassVar[str]
    step_remedy: ClassVar[str] = "Take a shorter step."
    asymmetry_remedy: ClassVar[str] = ""

    @property
    @abc.abstractmethod
    def origin(self) -> np.ndarray:
        """Return the point at the centre of the model."""

    @functools.cached_property
    def kernels(self) -> ModelKernels:
        """The kernels for this chart's points."""
        symmetry = HERMITIAN if self.hermitian else SYMMETRIC
        return ModelKernels((int(self.n), self.kind, symmetry if self.symmetric else GENERAL))

    def operation(
        self,
        numpy: Callable[..., Any] | None,
        kernel: Callable[..., None] | None,
        shapes: Sequence[tuple[int, ...]] | None = None,
        cost: float = GEODESIC_COST,
        prepare: Callable[[Input], Input] | None = None,
    ) -> Operation:
        """Return an `Operation` on this chart's points. By default it gives one matrix a pair."""
        if shapes is None:
            shapes = [(self.n, self.n)]
        return Operation(numpy, kernel, shapes, cost * self.cost, prepare)

    def choose(
        self, n_pairs: int, in_kernel: Callable[[], _Result], in_numpy: Callable[[], _Result]
    ) -> _Result:
        """Call the first function if this many geodesics gain from kernels, or else the second."""
        return choose(Work(n_pairs, self.n, GEODESIC_COST), in_kernel, in_numpy)

    @abc.abstractmethod
    def _factor(self, point: Array, margin: float) -> Frame:
        """Return the frame of finite points with the right symmetry."""

    @abc.abstractmethod
    def _entry_scales(self, point: np.ndarray) -> Array:
        """Return the size against which each entry's asymmetry is judged."""

    @abc.abstractmethod
    def _explain_outside(self, point: np.ndarray, precision: float) -> str:
        """Say why one finite matrix with the right symmetry is not a point."""

    def read(self, value: Any, name: str) -> Input:
        """Check the type and the shape of an argument."""
        return as_matrices(value, name, self.n, real=None if self.keeps_real else self.real)

    def clean(self, matrix: Array) -> Array:
        """Remove the asymmetry that rounding left."""
        if not self.symmetric:
            return matrix
        return hermitian_part(matrix) if self.hermitian else symmetric_part(matrix)

    def screen(self, points: Input) -> tuple[list[Flaw], Array]:
        """Run the checks that cost O(n²); return their flaws and clean matrices."""
        array = points.array
        detached = detach(array)
        flaws = []
        if not np.isfinite(detached).all():
            flaws.append(finite_flaw(detached))
            array = detached = np.where(flaws[0].failed[..., None, None], self.origin, detached)
        mirror = adjoint if self.hermitian else transpose
        if self.symmetric and not (detached == mirror(detached)).all():
            allowed = points.tolerance * self._entry_scales(detached)
            flaws.append(symmetry_flaw(detached, allowed, self.hermitian, self.asymmetry_remedy))
        return flaws, self.clean(array)

    def diagnose(self, points: Input) -> tuple[list[Flaw], Frame]:
        """Return every reason why samples are not points, and their frame."""
        flaws, array = self.screen(points)
        frame = self._factor(array, points.margin)

        def explain(index: Index) -> str:
            return self._explain_outside(detach(array)[index], points.precision)

        return [*flaws, Flaw(~frame.inside, explain)], frame

    def frame(self, points: Input) -> Any:
        """Return the frame of points, or raise for the first sample that is not one."""
        flaws, frame = self.diagnose(points)
        raise_first(flaws, points.name, points.offset)
        return frame

    def _surely_holds(self, points: Input) -> bool:
        """Tell whether a kernel, if one is used, finds that all the samples are points."""
        admission = self.operation(None, self.kernels.admit, [()], _CHECK_COST)
        return not np.isnan(admission.evaluate(points)).any()

    def check(self, points: Input) -> None:
        """Raise as `frame` does, in bounded memory."""
        array = detach(points.array)
        if self._surely_holds(points._replace(array=array)):
            return
        if array.ndim == 2 or array.size == 0:
            self.frame(points)
            return
        length = max(1, _CHECKED_AT_ONCE // array[0].size)
        for start in range(0, len(array), length):
            self.frame(points._replace(array=array).chunk(slice(start, start + length)))

    def tangent(self, vectors: Input, base: Frame) -> Array:
        """Return clean tangent vectors, or raise for the first that is not one."""
        if not self.symmetric:
            return require_finite(vectors)
        return require_symmetric(vectors, self.hermitian, self.tangent_units(base.point))

    def tangent_units(self, base_point: Array) -> Array | float:
        """Return the size of each entry of a tangent vector of length about 1.

        A mean of logarithms cancels to nearly nothing, but keeps rounding of this size.
        """
        if not self.upper:
            return 1.0
        deviations = unit_diagonal(detach(base_point))[1]
        return deviations[..., :, None] * deviations[..., None, :]

    def result(self, points: Array, what: str, steps: Callable[[], Array] | None = None) -> Array:
        """Return computed points, or say that float64 cannot hold one of them.

        ``steps`` returns the lengths of the steps that led there, if any did.
        """
        points = self.clean(points)
        if not self._surely_holds(self.read(detach(points), what)):
            self.result_frame(detach(points), what, steps)
        return points

    def result_frame(
        self, points: np.ndarray, what: str, steps: Callable[[], Array] | None = None
    ) -> Frame:
        """Check computed points as `result` does, and return their frame."""
        flaws, frame = self.diagnose(Input(points, what, atol=1.0))
        lost = np.logical_or.reduce([flaw.failed for flaw in flaws])
        if lost.any():
            index = first_index(lost)
            where = f" at index {list(index)}" if index else ""
            remedy = self.overflow_remedy
            if steps:
                with np.errstate(over="ignore"):
                    length = np.broadcast_to(detach(steps()), lost.shape)[index]
                remedy = f"The step is {length:.3g} long in this metric. {self.step_remedy}"
            raise ValueError(
                f"float64 cannot hold {what}{where}: it would land on the boundary of "
                f"the space, to rounding. {remedy}"
            )
        return frame


def _rounding(precision: float) -> str:
    if precision <= EPSILON:
        return "rounding"
    width = "single" if precision <= np.finfo(np.float32).eps else "half"
    return f"the rounding of the {width} precision that it came in"


def _smallest_eigenvalue(matrix: np.ndarray, subject: str, precision: float) -> tuple[str, bool]:
    """Describe a matrix that is not positive definite, and tell if it is semi-definite."""
    values = np.linalg.eigvalsh(matrix)
    text = (
        f"{subject} not positive definite: its smallest eigenvalue is {values[0]:.3g} "
        f"and its largest {values[-1]:.3g}."
    )
    singular = bool(values[-1] > 0 and values[0] > -max(1e-5, 10 * precision) * values[-1])
    if singular:
        text += f" It is singular to {_rounding(precision)}, like the covariance of flat, "
        text += (
            "duplicated or average-referenced channels. Add shrinkage: pass covariances through "
            "siegel_manifolds.shrink_covariances(covariances), or give SiegelFeatures or "
            'ReflectionCoefficients shrinkage="auto".'
        )
    return text, singular


def _norm_too_large(point: np.ndarray, precision: float) -> str:
    norm = np.linalg.norm(point, 2)
    text = f"is outside the disk: its operator norm is {norm:.16g}, not below 1"
    return text + (f" by more than {_rounding(precision)}." if norm < 1 else ".")


class UpperChart(Chart):
    """Complex symmetric matrices with a positive-definite imaginary part."""

    upper = True
    kind = UPPER
    overflow_remedy = "Take a shorter step, or whiten the data so that it lies near iI."

    @property
    def origin(self) -> np.ndarray:
        return 1j * np.eye(self.n)

    def _factor(self, point: Array, margin: float) -> Frame:
        return UpperFrame(point, margin)

    def _entry_scales(self, point: np.ndarray) -> Array:
        return entry_scales(point)

    def _explain_outside(self, point: np.ndarray, precision: float) -> str:
        text, singular = _smallest_eigenvalue(
            point.imag, "has an imaginary part that is", precision
        )
        if not point.imag.any():
            return f"{text} The matrix is real: multiply SPD matrices by 1j."
        if singular:
            return text
        if np.linalg.norm(point, 2) < 1:
            return f"{text} If it is a disk point, use convert(points, model, 'upper')."
        return f"{text} Use the space's projection to move it inside."


class SPDChart(UpperChart):
    """Real symmetric positive-definite matrices."""

    real = True
    kind = POSITIVE
    overflow_remedy = "Take a shorter step."

    @property
    def origin(self) -> np.ndarray:
        return np.eye(self.n)

    def _factor(self, point: Array, margin: float) -> Frame:
        return PositiveFrame(point, margin)

    def _explain_outside(self, point: np.ndarray, precision: float) -> str:
        text, singular = _smallest_eigenvalue(point, "is", precision)
        return text if singular else f"{text} Use the space's projection to move it inside."


class HPDChart(SPDChart):
    """Hermitian positive-definite matrices."""

    real = False
    keeps_real = True
    hermitian = True


class PoincareChart(Chart):
    """Complex matrices of operator norm below 1."""

    kind = DISK
    _frame_type: ClassVar[type[PoincareFrame | KleinFrame]] = PoincareFrame
    step_remedy = "Take a shorter step, or work in the upper space, which reaches much farther."
    overflow_remedy = (
        "Whiten the data or take a shorter step, to stay nearer the origin; or work in "
        "the upper space, which reaches much farther."
    )
    asymmetry_remedy = (
        " For contractions that are not symmetric, like the points of geomstats' Siegel, "
        "build the disk with symmetric=False."
    )

    @property
    def origin(self) -> np.ndarray:
        return np.zeros((self.n, self.n), complex)

    def _factor(self, point: Array, margin: float) -> Frame:
        detached = detach(point)
        if np.abs(detached).max(initial=0) > 2:
            # Such a matrix is outside whatever its size, and its square may overflow.
            huge = np.abs(detached).max(axis=(-2, -1), keepdims=True) > 1
            point = np.where(huge, 2 * np.eye(self.n), detached)
        return self._frame_type(point, self.symmetric, margin)

    def _entry_scales(self, point: np.ndarray) -> Array:
        return np.maximum(np.abs(point), 1.0)

    def _explain_outside(self, point: np.ndarray, precision: float) -> str:
        text = _norm_too_large(point, precision)
        if np.linalg.eigvalsh(point.imag)[0] > 0:
            return f"{text} If it is an upper-space point, use convert(points, 'upper', model)."
        if not point.imag.any() and np.linalg.eigvalsh(point.real)[0] > 0:
            return f"{text} If it is a covariance, use convert(1j * points, 'upper', model)."
        return f"{text} Rescale it, or use the space's projection to move it inside."


class ContractionChart(PoincareChart):
    """The Poincaré disk for reflection coefficients, which are real for a real signal."""

    keeps_real = True
    overflow_remedy = step_remedy = "Take a shorter step."

    @property
    def origin(self) -> np.ndarray:
        return np.zeros((self.n, self.n))

    def _explain_outside(self, point: np.ndarray, precision: float) -> str:
        return f"{_norm_too_large(point, precision)} Use the space's projection to move it inside."


class KleinChart(PoincareChart):
    """The same matrices, reached from the Poincaré disk by the spectral map."""

    kind = KLEIN
    cost = 3.0
    _frame_type = KleinFrame


CHARTS: dict[str, type[Chart]] = {
    "upper": UpperChart,
    "poincare": PoincareChart,
    "klein": KleinChart,
}


def chart_named(model: Any, parameter: str) -> type[Chart]:
    """Return the chart class of a model that a user named."""
    return CHARTS[require_choice(model, parameter, tuple(CHARTS))]
