"""What changed: the parts of a squared distance between the points of a signal."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.data.measuring import distances_from
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace, without_level
from siegel_manifolds.geometry.autoregressive.space import AutoregressiveSpace, SignalSpace
from siegel_manifolds.geometry.factor_spaces import HermitianCovariances
from siegel_manifolds.inputs import Array, ArrayLike, Input, raise_first, read


def last_step(ball: Any, X: ArrayLike) -> tuple[Any, ArrayLike]:
    """Return the end of a pipeline, and what reaches it."""
    while isinstance(ball, Pipeline):
        ball, X = ball[-1], ball[:-1].transform(X) if len(ball) > 1 else X
    return ball, X


def read_center(center: Any, name: str) -> tuple[Any, Input]:
    """Return a point, or a fitted ball's centre, and before it the signal space of its shape."""
    if isinstance(center, BaseEstimator):
        check_is_fitted(center)
        if not hasattr(center, "center_"):
            raise TypeError(
                f"{name} must be a MinimaxCenter, or one point such as a classifier's "
                f"centers_[0]; got {type(center).__name__}."
            )
    given = read(getattr(center, "center_", center), name)
    shape = given.array.shape
    if len(shape) != 3 or shape[1] - shape[2] not in (0, 1):
        raise ValueError(
            f"{name} must have shape (order + 1, n, n), as one point of ReflectionCoefficients, or "
            f"be one point of MultiscaleFeatures; it has shape {shape}."
        )
    space: SignalSpace = AutoregressiveSpace(shape[2], shape[0] - 1)
    if shape[1] > shape[2]:
        space = MultiscaleSpace.from_points(given._replace(array=given.array[None]))
    raise_first(space._stack.faults(given), name)
    return space, given


def split_squared_distance(ball: Any, X: ArrayLike) -> dict[str, Array]:
    """Split each sample's squared distance to a centre among what may have changed.

    No part is negative, and they add up to the squared distance. "covariance" is the squared
    distance of the covariances alone, and "level" is what the means add to that.

    Parameters
    ----------
    ball : fitted MinimaxCenter, pipeline that ends in one, or array-like
        Its space is "multiscale" or "autoregressive". An array is one point of either, such as
        a classifier's ``centers_[0]``, and is measured in the default metric.
    X : array-like
        What ``ball.predict`` takes: points, or for a pipeline windows.

    Returns
    -------
    dict of ndarray, each of shape (n_samples,)
        On "multiscale", the keys are "level" if the mean has a weight, "covariance", and
        "lag1", "lag2" and so on. On "autoregressive", they are "covariance" and one for each
        coefficient: "reflection1", "reflection2" and so on.

    Examples
    --------
    >>> from siegel_manifolds import MultiscaleFeatures
    >>> window = np.sin(np.arange(100.0) ** 2)[None]
    >>> features = MultiscaleFeatures(lags=(1, 4), mean_weight=1)
    >>> usual, *new = features.fit_transform([window, window + 1])
    >>> {key: part.round(1) for key, part in split_squared_distance(usual, new).items()}
    {'level': array([3.5]), 'covariance': array([0.]), 'lag1': array([0.]), 'lag4': array([0.])}
    """
    ball, X = last_step(ball, X)
    space, center = read_center(ball, "ball")
    description, samples = describe(getattr(ball, "space_", space)), read(X, "X")
    if len(factors := description.unscaled.factors) != space.shape[0]:
        raise TypeError(f"ball measures with {description.name}, whose parts are not known.")
    description.points.require_stack(samples)
    parts: dict[str, Array] = {}
    with description.measuring(samples):
        centers, stacks = map(description.points.split, (center.array, samples.array))
        for k, name in enumerate(space._factor_names()):
            group = name.partition("_")[0]
            distances = distances_from(factors[k], centers[k], stacks[k])
            parts[group] = parts.get(group, 0) + distances**2
        if getattr(space, "level", False):
            alone = factors[0].scale * _covariance_distances(centers[0], stacks[0])
            # Their eigenvalues interlace those with the level, so only rounding is cut here.
            level = np.maximum(parts["covariance"] - alone**2, 0)
            parts = {"level": level, **parts, "covariance": parts["covariance"] - level}
    return {group: description.scale**2 * part for group, part in parts.items()}


def _covariance_distances(center: Array, stack: Array) -> Array:
    """Measure between the covariances alone, in matrices that hold a level too."""
    description, out = describe(HermitianCovariances(len(center) - 1)), np.empty(len(stack))
    for span in description.points.spans(len(stack)):
        ends = (without_level(x * np.ones(1)) for x in (center, stack[span]))  # In doubles.
        out[span] = description.dist(*ends)
    return out
