"""The Fréchet mean and the geometric median of each of many sets."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from siegel_manifolds.centers.sets import SetBlock, map_sets, read_sets
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, ArrayLike, takes_tensors_without_gradient
from siegel_manifolds.means.fitting import require_riemannian
from siegel_manifolds.means.frechet import frechet_means


def _means(tol: float, max_iter: int, block: SetBlock) -> list[Array]:
    shape = block.points.shape[:2]
    stack = block.points.reshape(-1, *block.description.shape)
    weights = np.ones(shape) if block.weights is None else block.weights
    groups = np.arange(len(stack)).reshape(shape)
    means = frechet_means(block.description, stack, list(groups), list(weights), tol, max_iter)
    return [np.stack([mean.point for mean in means])]


def _medians(tol: float, max_iter: int, block: SetBlock) -> list[Array]:
    """Take Weiszfeld's steps from the means."""
    shape = block.points.shape[:2]
    stack = block.description.point_format.clean(block.points.reshape(-1, *block.description.shape))
    weights = np.ones(shape) if block.weights is None else block.weights
    owners = np.repeat(np.arange(shape[0]), shape[1])
    encode, decode = block.description.moving_coordinates(shape[0])
    [centers] = _means(tol, max_iter, block)
    for _ in range(max_iter):
        logarithms = encode(centers, stack, owners).reshape(*shape, -1)
        distances = np.linalg.norm(logarithms, axis=2)
        pulls = weights / np.maximum(distances, 1e-100)
        steps = np.einsum("sp,spk->sk", pulls, logarithms) / pulls.sum(axis=1, keepdims=True)
        centers = decode(centers, steps)
        if (np.linalg.norm(steps, axis=1) <= tol * distances.mean(axis=1)).all():
            break
    return [centers]


@takes_tensors_without_gradient
def frechet_mean(
    space: str | Space,
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 300,
) -> Any:
    """Return the Fréchet mean of each set of points."""
    sets = read_sets(space, points, weights)
    require_riemannian(sets.description, "minimax_center")
    return map_sets(partial(_means, tol, max_iter), sets)[0]


@takes_tensors_without_gradient
def geometric_median(
    space: str | Space,
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 300,
) -> Any:
    """Return the geometric median of each set of points."""
    sets = read_sets(space, points, weights)
    require_riemannian(sets.description, "minimax_center")
    return map_sets(partial(_medians, tol, max_iter), sets)[0]
