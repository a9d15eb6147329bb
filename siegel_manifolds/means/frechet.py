"""The Fréchet mean of a Riemannian metric."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.descriptions import Description, NormalCoordinates
from siegel_manifolds.inputs import EPSILON, Array
from siegel_manifolds.means.hessian import variance_hessian

_REMEMBERED_STEPS = 8
"""Of L-BFGS. Most means take fewer steps than this in all."""
_LARGEST_TURN = 0.3
"""If the basis turns a step by more than this angle, the older steps mean nothing in it."""
_CG_STEPS, _CG_TOLERANCE = 3, 2e-3
"""The Hessian is right to about 1%, so a closer solution of its system gains nothing."""
_VISIBLE_GAIN = 1e-6
"""A smaller share of the variance may be its rounding, for ill-conditioned points."""

Operator = Callable[[Array], Array]


class Mean(NamedTuple):
    """A candidate, and the data's logarithms there in brief."""

    point: Array
    pull: Array
    """The mean logarithm, which is zero at the mean."""
    variance: float
    distances: Array
    logarithms: Array | None
    """In the metric's `coordinates`, if they were asked for and the last pass was here."""
    resolution: float = 0.0
    """The length of a move in the last digits of the point, once that may matter."""
    widths: tuple[int, ...] = ()
    """For a product, how many of the coordinates each factor has."""

    @property
    def residual(self) -> float:
        """The length of the pull, over that of a typical logarithm."""
        excess = max(float(np.linalg.norm(self.pull)) - self.resolution, 0.0)
        return excess / (self.variance or 1.0) ** 0.5


class _Pass(NamedTuple):
    """A candidate with its coordinates, and the step that led to it in those."""

    mean: Mean
    coordinates: NormalCoordinates
    arrival: Array
    hessian: Callable[[], Operator | None]
    """Builds the metric's approximation, from the last chunk of the data."""


def _evaluate(points: ArrayPoints, point: Array, before: Array, shares: Array, keep: bool) -> _Pass:
    coordinates, squares = points.description.coordinates(point), np.empty(len(points))
    pull, kept = np.zeros(1), None
    for span in points.description.points.spans(len(points)):
        chunk, last = points.chunk(span), span.stop == len(points)
        encoded = coordinates.encode(np.concatenate([chunk, before[None]]) if last else chunk)
        vectors = encoded[: len(chunk)]
        pull, squares[span] = pull + shares[span] @ vectors, np.vecdot(vectors, vectors)
        if keep:
            kept = np.empty((len(points), len(pull))) if kept is None else kept
            kept[span] = vectors
    mean = Mean(point, pull, float(shares @ squares), np.sqrt(squares), kept)
    last_shares = shares[span] / (shares[span].sum() or 1.0)
    hessian = partial(variance_hessian, points.description, point, vectors, last_shares)
    return _Pass(mean, coordinates, -encoded[-1], hessian)


def _solve(hessian: Operator, pull: Array) -> Array:
    length = np.linalg.norm(pull) or 1.0
    operator = LinearOperator((len(pull),) * 2, hessian, dtype=float)
    return length * cg(operator, pull / length, rtol=_CG_TOLERANCE, maxiter=_CG_STEPS)[0]


class _Curvature:
    """The inverse Hessian of half the variance, from the latest steps: limited-memory BFGS."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED_STEPS)
        self._scale = 1.0

    def step(self, here: _Pass) -> Array:
        """Return the step that would cancel the pull. The steps correct the metric's Hessian."""
        pull, hessian, shares = here.mean.pull, here.hessian(), []
        for step, change in reversed(self._pairs):
            shares.append(step @ pull / (step @ change))
            pull = pull - shares[-1] * change
        result = self._scale * pull if hessian is None else _solve(hessian, pull)
        for step, change in self._pairs:
            result += (shares.pop() - change @ result / (step @ change)) * step
        return result

    def learn(self, step: Array, pull: Array, reached: _Pass) -> None:
        """Take in a step that began with this pull."""
        bend, change = pull @ step - reached.mean.pull @ reached.arrival, pull - reached.mean.pull
        turned = np.linalg.norm(reached.arrival - step) > _LARGEST_TURN * np.linalg.norm(step)
        if turned or not 0 < 0.5 * bend < step @ change < 2 * bend:
            self._pairs.clear()
            self._scale = min(2.0, step @ step / bend) if bend > 0 else 1.0
        else:
            self._pairs.append((step, change))
            self._scale = step @ change / (change @ change)


def _descend(
    points: ArrayPoints, shares: Array, tol: float, max_iter: int, keep: bool
) -> tuple[Mean, int]:
    start = points.barycenter(shares)
    here, curvature, step = _evaluate(points, start, start, shares, keep), _Curvature(), None
    mean = here.mean
    for n_steps in range(max_iter):
        if mean.residual <= tol:
            return mean, n_steps
        step = curvature.step(here) if step is None else step
        mean = mean._replace(logarithms=None)
        here = here._replace(mean=mean)
        try:
            trial = _evaluate(
                points, here.coordinates.decode(step[None])[0], mean.point, shares, keep
            )
        except ValueError:  # The step left the range of float64.
            step = step / 4
            continue
        slopes = mean.pull @ step, trial.mean.pull @ trial.arrival
        # Near the mean the variance changes by less than its rounding, and its slopes do not.
        visible = slopes[0] > _VISIBLE_GAIN * mean.variance
        gain = mean.variance - trial.mean.variance if visible else sum(slopes)
        slow = np.linalg.norm(trial.mean.pull) > 0.5 * np.linalg.norm(mean.pull)
        if gain > 0:
            curvature.learn(step, mean.pull, trial)
            here, mean, step = trial, trial.mean, None
        else:
            step = step * max(0.1, slopes[0] / (slopes[0] + max(slopes[0], -slopes[1]) or 1.0))
        if slow and not mean.resolution:
            nudge = here.coordinates.encode(mean.point[None] * (1 - 16 * EPSILON))
            mean = mean._replace(resolution=float(np.linalg.norm(nudge)))
    return mean, max_iter


def after_newton_step(description: Description, mean: Mean, shares: Array) -> Mean:
    """Gain about two digits without a pass, given a close mean with its logarithms.

    No pass confirms the step, and the logarithms are only shifted, as in a flat space.
    """
    if mean.logarithms is None:
        return mean
    hessian = variance_hessian(description, mean.point, mean.logarithms, shares)
    step = mean.pull if hessian is None else _solve(hessian, mean.pull)
    point = description.coordinates(mean.point).decode(step[None])[0]
    logarithms = mean.logarithms - mean.pull
    squares = np.vecdot(logarithms, logarithms)
    return Mean(point, shares @ logarithms, float(shares @ squares), np.sqrt(squares), logarithms)


def _joined(description: Description, means: tuple[Mean, ...]) -> Mean:
    logarithms = [mean.logarithms for mean in means if mean.logarithms is not None]
    return Mean(
        description.points.join([mean.point for mean in means]),
        np.concatenate([mean.pull for mean in means]),
        sum(mean.variance for mean in means),
        np.linalg.norm([mean.distances for mean in means], axis=0),
        np.hstack(logarithms) if len(logarithms) == len(means) else None,
        math.hypot(*(mean.resolution for mean in means)),
        tuple(len(mean.pull) for mean in means),
    )


def frechet_mean(
    points: ArrayPoints,
    tol: float,
    max_iter: int,
    weights: Array | None = None,
    keep_logarithms: bool = False,
) -> tuple[Mean, int]:
    """Descend the weighted variance; return the last iterate and the number of steps.

    If the metric `checks_input`, the first pass raises for any of these samples that is
    not a point. The mean of a product is that of each factor, which takes its own steps.
    """
    description = points.description
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    if not description.factors:
        return _descend(points, shares, tol, max_iter, keep_logarithms)
    found = [_descend(part, shares, tol, max_iter, keep_logarithms) for part in points.factors()]
    means, counts = zip(*found, strict=True)
    return _joined(description, means), max(counts)
