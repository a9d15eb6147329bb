"""Invariant Finsler metrics: weighted sums of the vector-valued distance."""

from __future__ import annotations

import functools
from typing import Any

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.complex_riemannian_metric import ComplexRiemannianMetric

from siegel_manifolds.geometry.metrics.invariant import InvariantMetric, slopes_of_maximum
from siegel_manifolds.inputs import Array, ArrayLike, Input, as_numbers, detach, is_traced
from siegel_manifolds.inputs.tensors import is_learnt, uses_weights, with_present_weights
from siegel_manifolds.linalg.matrices import ratio


class SiegelFinslerMetric(InvariantMetric, ComplexRiemannianMetric):
    r"""An invariant Finsler metric: a weighted sum of the vector-valued distance.

    $$d(A, B) = w_1 v_1 + \dots + w_n v_n$$

    for the descending lengths $v$ of `vector_valued_dist` [1]_. It has no inner product. It
    follows the Riemannian geodesics, which are shortest for it too.

    Parameters
    ----------
    space : SiegelUpperSpace, SiegelPoincareDisk or SiegelKleinDisk
        The space to measure on. Points of the Klein disk are carried over by `PoincareToKlein`.
    weights : array-like of shape (n,)
        Non-negative, non-increasing and not all zero; other weights break the
        triangle inequality. A ``torch.nn.Parameter``, or any array with a gradient, is kept
        and can be learnt.

    Attributes
    ----------
    weights : ndarray or tensor of shape (n,)
        The weights, as floats; or learnt ones as they came.

    Raises
    ------
    ValueError
        If the weights are not as described.

    Notes
    -----
    geoopt sorts $v$ the other way. Its ``fone`` is ``weights=np.ones(n)``, ``finf`` is
    ``np.eye(n)[0]``, ``fmin`` is ``2 * np.arange(n)[::-1]``, and ``wsum`` takes its
    weights reversed.

    Learnt weights are read at every call, and all that depends on them has their gradient. An
    optimiser may carry them below 0 or out of order. The metric measures by their absolute
    values in descending order, so it stays a metric, and they need no constraint.

    References
    ----------
    .. [1] F. López, B. Pozzetti, S. Trettel, M. Strube and A. Wienhard, "Symmetric Spaces for
       Graph Embeddings: A Finsler-Riemannian Approach", 2021.

    Examples
    --------
    >>> from siegel_manifolds import SiegelUpperSpace
    >>> space = SiegelUpperSpace(2).equip_with_metric(SiegelFinslerMetric, weights=[1, 1])
    >>> print(space.metric.dist(space.origin, 2.718282 * space.origin).round(6))
    2.0
    """

    def __init__(self, space: Any, weights: ArrayLike) -> None:
        super().__init__(space)
        values = detach(as_numbers(weights, "weights"))
        learnt = is_learnt(weights)
        if (
            values.shape != (space.n,)
            or values.dtype.kind == "c"
            or not 0 < values[0] < np.inf
            or not np.all(np.diff(values.astype(float), append=0.0) <= 0)
        ):
            raise ValueError(
                f"weights must be {space.n} finite, non-negative and non-increasing "
                f"numbers, the first above 0; got {values if learnt else weights!r}."
                + " Of weights that an optimiser has moved, sort the absolute values."
                * learnt
            )
        self.weights: Any = weights if learnt else values.astype(float)

    def _usable_weights(self, sizes: Array) -> Array:
        """Return the weights to measure by, from the absolute values of learnt ones."""
        values = detach(sizes)
        if not 0 < values.max() < np.inf:
            raise ValueError(f"The learnt weights must stay finite, and not all 0; got {values}.")
        return sizes[np.argsort(-values, kind="stable")]

    dist = uses_weights(InvariantMetric.dist)
    dist_matrix = uses_weights(InvariantMetric.dist_matrix)
    squared_dist = uses_weights(InvariantMetric.squared_dist)
    diameter = uses_weights(InvariantMetric.diameter)
    closest_neighbor_index = uses_weights(InvariantMetric.closest_neighbor_index)
    norm = uses_weights(InvariantMetric.norm)
    squared_norm = uses_weights(InvariantMetric.squared_norm)
    normalize = uses_weights(InvariantMetric.normalize)
    random_unit_tangent_vec = uses_weights(InvariantMetric.random_unit_tangent_vec)

    @uses_weights
    @functools.wraps(InvariantMetric.dist_pairwise)
    def dist_pairwise(self, points: ArrayLike, n_jobs: int = 1, **joblib_kwargs: Any) -> Array:  # noqa: D102
        if not is_traced(self.weights):
            return super().dist_pairwise(points)
        stack = self._read_stack(points, "points")
        distances = with_present_weights(self).dist_pairwise(stack)
        return distances + self._change_with_weights(stack, stack, (len(stack.array), 1))

    def _measure(self, a: Input, b: Input, batch_a: tuple[int, ...]) -> Array:
        if not is_traced(self.weights):
            return super()._measure(a, b, batch_a)
        distances = with_present_weights(self)._measure(a, b, batch_a)
        return distances + self._change_with_weights(a, b, batch_a)

    def _change_with_weights(self, a: Input, b: Input, batch_a: tuple[int, ...]) -> Array:
        """Return zeros with the distances' gradient in the weights. Kernels keep the points'."""
        starts = detach(a.array).reshape(*batch_a, *a.array.shape[-2:])
        ends = detach(b.array)
        lengths = self.vector_valued_dist(a._replace(array=starts), b._replace(array=ends))
        return anp.dot(lengths, self.weights - detach(self.weights))

    def _gauge(self, lengths: Array) -> Array:
        return anp.sum(self.weights[: lengths.shape[-1]] * lengths, axis=-1)

    def _slopes(self, lengths: Array, softness: float) -> Array:
        # The lead of the first weight is a maximum, and the rest has its corners at 0.
        rest = np.minimum(self.weights, np.append(self.weights, 0)[1])
        ranked = rest[0] if rest[0] == rest[-1] else rest[(-lengths).argsort(-1).argsort(-1)]
        padding = 0.5 * softness * lengths.max(axis=-1, keepdims=True)
        slopes = ranked * ratio(lengths, np.sqrt(lengths**2 + padding**2))
        lead = self.weights[0] - rest[0]
        return slopes + lead * slopes_of_maximum(lengths, softness) if lead else slopes

    def _fixed_slopes(self) -> Array:
        return self.weights[self.weights > 0]
