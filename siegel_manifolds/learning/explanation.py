"""What changed: the parts of a squared distance between the points of a signal."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.data.measuring import distances_from
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace, without_level
from siegel_manifolds.geometry.autoregressive.space import AutoregressiveSpace, SignalSpace
from siegel_manifolds.geometry.charts import SPDChart
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.factor_spaces import HermitianCovariances
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, ArrayLike, Input, raise_first, read
from siegel_manifolds.learning.recentering import Recentering


def last_step(ball: Any, X: ArrayLike, sample_domain: Any = None) -> tuple[Any, ArrayLike]:
    """Return the end of a pipeline, and what reaches it. No metadata routing is needed."""
    *steps, last = _steps(ball)
    if sample_domain is not None and not any(isinstance(step, Recentering) for step in steps):
        raise TypeError(
            "sample_domain is for a pipeline with a Recentering step, but ball has none. "
            "Pass the whole pipeline, or leave sample_domain out."
        )
    for step in steps:
        if isinstance(step, Recentering):
            _require_named_or_known(step, sample_domain)
            X = step.transform(X, sample_domain)
        elif step not in (None, "passthrough"):
            X = step.transform(X)
    return last, X


def _require_named_or_known(step: Recentering, sample_domain: Any) -> None:
    check_is_fitted(step)
    if sample_domain is None and None not in step.means_:
        raise ValueError(
            "These samples have no sample_domain, and centring them on their own mean would hide "
            "any change that they share. Pass the sample_domain of a domain that is known from "
            f"fit or partial_fit, such as {next(iter(step.means_))!r}."
        )


def _steps(model: Any) -> list[Any]:
    if not isinstance(model, Pipeline):
        return [model]
    return [inner for _, step in model.steps for inner in _steps(step)]


def _given_center(center: Any, name: str) -> Input:
    if isinstance(center, BaseEstimator):
        check_is_fitted(center)
        if not hasattr(center, "center_"):
            raise TypeError(
                f"{name} must be a MinimaxCenter, or one point such as a classifier's "
                f"centers_[0]; got {type(center).__name__}."
            )
    return read(getattr(center, "center_", center), name)


def read_center(center: Any, name: str) -> tuple[Any, Input]:
    """Return a point, or a fitted ball's centre, and before it the signal space of its shape."""
    given = _given_center(center, name)
    shape = given.array.shape
    if len(shape) != 3 or shape[1] - shape[2] not in (0, 1):
        raise ValueError(
            f"{name} must have shape (order + 1, n, n), as one point of ReflectionCoefficients, or "
            f"be one point of MultiscaleFeatures; it has shape {shape}."
        )
    space: SignalSpace = AutoregressiveSpace(shape[2], shape[0] - 1)
    if shape[1] > shape[2]:
        space = MultiscaleSpace.from_points(given._replace(array=given.array[None]))
    raise_first(space._stack.flaws(given), name)
    return space, given


def split_squared_distance(
    ball: Any, X: ArrayLike, *, sample_domain: Any = None
) -> dict[str, Array]:
    r"""Split each sample's squared distance to a centre among what may have changed.

    A signal's space is a product, so $d^2 = \sum_k w_k d_k^2$ over its factors, with the metric's
    weights $w_k$. No part is negative, and they add up to the squared distance. "covariance" is the
    squared distance of the covariances alone, and "level" is what the means add to that.

    Parameters
    ----------
    ball : fitted MinimaxCenter, pipeline that ends in one, or array-like
        Its space is "multiscale", "autoregressive" or one of covariances, such as "spd-affine".
        An array is one point of these, such as a classifier's ``centers_[0]``. It is measured in
        the default metric, which for a covariance is the affine-invariant one.
    X : array-like of shape (n_samples, ...)
        What ``ball.predict`` takes: points, or for a pipeline windows.
    sample_domain : hashable or array-like of shape (n_samples,), optional
        The samples' domains, for a `Recentering` in the pipeline. Name a known domain here. With
        ``unseen="batch"`` another is centred on itself, which hides a shared change.

    Returns
    -------
    dict of ndarray, each of shape (n_samples,)
        On "multiscale", the keys are "level" if the mean has a weight, "covariance", and
        "lag1", "lag2" and so on. On "autoregressive", they are "covariance" and one for each
        coefficient: "reflection1", "reflection2" and so on. Covariances have "covariance" alone.

    Raises
    ------
    TypeError
        If ``ball`` has no single centre, or no `Recentering` that could take ``sample_domain``.
    ValueError
        If the centre is of another space, or a sample is not a point of the centre's space.
        Also if a `Recentering` does not know the samples' domain.

    Examples
    --------
    >>> from siegel_manifolds import MultiscaleFeatures
    >>> window = np.sin(np.arange(100.0) ** 2)[None]
    >>> features = MultiscaleFeatures(lags=(1, 4), mean_weight=1)
    >>> usual, *new = features.fit_transform([window, window + 1])
    >>> {key: part.round(1) for key, part in split_squared_distance(usual, new).items()}
    {'level': array([3.5]), 'covariance': array([0.]), 'lag1': array([0.]), 'lag4': array([0.])}
    """
    ball, X = last_step(ball, X, sample_domain)
    center = _given_center(ball, "ball")
    samples = read(X, "X")
    fitted_space = getattr(ball, "space_", None)
    if fitted_space is None and center.array.ndim == 2:
        return _covariance_part(HermitianCovariances(center.array.shape[1]), center, samples)
    if fitted_space is not None and _holds_covariances(fitted_space):
        return _covariance_part(fitted_space, center, samples)
    space, center = read_center(center, "ball")
    description = describe(space if fitted_space is None else fitted_space)
    return _signal_parts(space, description, center.array, samples)


def _holds_covariances(space: Space) -> bool:
    """Tell whether the points are positive-definite matrices, real or Hermitian."""
    return isinstance(describe(space).point_format.chart, SPDChart)


def _covariance_part(space: Space, center: Input, samples: Input) -> dict[str, Array]:
    description = describe(space)
    stack = center._replace(array=center.array[None])
    description.point_format.require_stack(stack)
    description.point_format.check(stack)
    description.point_format.require_stack(samples)
    with description.measuring(samples):
        return {"covariance": distances_from(description, center.array, samples.array) ** 2}


def _signal_parts(
    space: Any, description: Description, center: Array, samples: Input
) -> dict[str, Array]:
    factors = description.unscaled.factors
    if len(factors) != space.shape[0]:
        raise TypeError(f"ball measures with {description.name}, whose parts are not known.")
    description.point_format.require_stack(samples)
    parts: dict[str, Array] = {}
    with description.measuring(samples):
        centers = description.point_format.split(center)
        stacks = description.point_format.split(samples.array)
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
    description = describe(HermitianCovariances(len(center) - 1))
    doubles = np.result_type(center, stack, float)
    covariance = without_level(center.astype(doubles))
    out = np.empty(len(stack))
    for span in description.point_format.spans(len(stack)):
        out[span] = description.dist(covariance, without_level(stack[span].astype(doubles)))
    return out
