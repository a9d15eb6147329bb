"""Place nodes so that their distances match a table's, by annealed stochastic descent.

The loss is the sum of ``|d / (size * D) - 1|``. In one step every node looks at a few
partners and moves by Adam's rule, with one step length for all its axes. The step
length and the rounding of the corners, the loss's and the metric's, fall together.
"""

import math
from collections.abc import Callable

import numpy as np

from siegel_manifolds._threads import for_each_range
from siegel_manifolds.embedding.classical_scaling import classical_scaling
from siegel_manifolds.embedding.graph import Graph
from siegel_manifolds.embedding.partner_pool import Pool, draw_pool
from siegel_manifolds.geometry.layouts.base import Layout, Nodes
from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import LANES
from siegel_manifolds.kernels.runtime.policy import Work
from siegel_manifolds.linalg.matrices import ratio

# Each pair is a first and a last value. Rates are in typical distances.
_RATE = 0.4, 5e-4
_SOFTNESS = 0.3, 0.003
_LOSS_CORNER = 0.1, 0.002
_RADIUS = 0.4, 0.8
"""The graph's radius at the start and at most, as shares of the layout's largest radius."""

_MOMENTUM = 0.9
_MEMORY = 0.99
"""Adam's decay rates, for the gradient and for its square."""
_NOISE = 0.05
"""This much is added to the flat start, whose unused axes would have no gradient."""
_JITTER = 0.3
"""How far a node wanders about its place, in units of its rate."""
_PAIRS_PER_TASK = 4096
PLACING_STEPS = 300
_PLACING_PARTNERS = 32
_PAIR_COST = 3.0
"""The cost of one pair in a NumPy step, relative to one distance."""


def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** progress


def _n_partners(n_nodes: int) -> int:
    if n_nodes > 2048:
        return 8
    return min(max(8192 // n_nodes, 16), 32)


def descent_work(layout: Layout, n_nodes: int, n_steps: int) -> Work:
    """Return the size of a descent."""
    n_pairs = n_nodes * _n_partners(n_nodes) * n_steps
    return Work(n_pairs, math.isqrt(layout.dimension), _PAIR_COST)


class _NodeDescent:
    """Moves nodes against their partners. The result does not depend on the threads."""

    def __init__(self, layout: Layout, nodes: Nodes, pool: Pool, n_steps: int) -> None:
        self.nodes = nodes
        self._layout = layout
        self._pool = pool
        self._n_steps = n_steps
        count = len(nodes[0])
        self._momentum = np.zeros((count, layout.dimension))
        self._power = np.zeros(count)
        n_tasks = max(1, 2 * round(pool.partners[0].size / (2 * _PAIRS_PER_TASK)))
        self._task_length = LANES * math.ceil(count / (n_tasks * LANES))

    def step(self, number: int, others: Nodes, size: float, rates: Array) -> tuple[float, float]:
        """Move all nodes; return the sampled distortion, and a step for ``log(size)``."""
        layout = self._layout
        pool = self._pool
        progress = number / self._n_steps
        softness = _between(_SOFTNESS, progress)
        corner = _between(_LOSS_CORNER, progress)
        rates = rates * (_RATE[0] * (1 - progress) ** 2 + _RATE[1])
        turn = number % len(pool.partners)
        moved = tuple(map(np.empty_like, self.nodes))
        sums = np.empty((3, len(rates)))

        def task(start: int, stop: int) -> None:
            span = slice(start, stop)
            nodes = tuple(array[span] for array in self.nodes)
            partners, lengths, weights = (array[turn, :, span] for array in pool[:3])
            distances, gradient = layout.measure(nodes, others, partners, softness)
            stretches = distances / lengths / size
            slopes = weights * np.clip((stretches - 1) / corner, -1, 1)
            # A pair that is shorter than the nodes' jitter would drown the others.
            slopes *= np.minimum(1, lengths / (_JITTER * rates[span]))
            errors = np.minimum(np.abs(stretches - 1), 1)
            capped = np.minimum(stretches, 2)
            sums[:, span] = np.sum([weights, weights * errors, slopes * capped], axis=1)
            direction = self._adam(number, span, gradient(slopes / lengths))
            steps = np.minimum(size * rates[span], layout.stride)[:, None] * direction
            for out, array in zip(moved, layout.move(nodes, steps), strict=True):
                out[span] = array

        for_each_range(task, len(rates), self._task_length)
        self.nodes = moved
        total, error, size_slope = sums.sum(axis=1)
        # The loss's curvature in the size is about the inverse of the errors' spread.
        return error / total, (corner + min(error / total, 0.1)) * size_slope / total

    def _adam(self, number: int, span: slice, gradient: Array) -> Array:
        momentum = self._momentum[span]
        power = self._power[span]
        momentum += (1 - _MOMENTUM) * (gradient - momentum)
        power += max(1 - _MEMORY, 1 / (number + 1)) * (np.square(gradient).sum(axis=1) - power)
        return ratio(-momentum, np.sqrt(power)[:, None])


def embed(
    layout: Layout,
    graph: Graph,
    n_steps: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Nodes:
    """Return the graph's distinct nodes, placed. ``report`` hears each step's distortion."""
    n_partners = _n_partners(len(graph))
    pool = draw_pool(graph.rows, len(graph), graph.groups, n_partners, n_steps, lambda: rng)
    flat = classical_scaling(graph, layout.dimension, rng)
    flat += _NOISE * rng.normal(size=flat.shape) / math.sqrt(layout.dimension)
    radius = max(np.linalg.norm(flat, axis=1).max(), 0.5 * pool.lengths.max())
    size, largest_size = (float(share * layout.max_radius / radius) for share in _RADIUS)
    nodes = layout.nodes(np.repeat(layout.origin(), len(graph), axis=0))
    for _ in range(8):
        nodes = layout.move(nodes, size * flat / 8)
    descent = _NodeDescent(layout, nodes, pool, n_steps)
    for number in range(n_steps):
        # Nodes of a tight cluster first move with it, and then ever more within it.
        rates = pool.spacings * np.minimum(pool.spacings, 1) ** (number / n_steps - 1)
        distortion, growth = descent.step(number, descent.nodes, size, rates)
        size = min(size * math.exp(min(max(growth, -0.02), 0.02)), largest_size)
        report(distortion)
    return descent.nodes


def place(layout: Layout, fitted: Nodes, lengths: Array) -> tuple[Nodes, Array]:
    """Place new nodes, each by itself, from the distances that they should have to fitted ones.

    Returns them, and which of them lie far beyond the layout's largest radius.
    """
    pool = draw_pool(
        lengths.__getitem__,
        len(lengths),
        np.arange(lengths.shape[1]),
        _PLACING_PARTNERS,
        PLACING_STEPS,
        lambda: np.random.default_rng(0),
    )
    nearest = lengths.argmin(axis=1)
    gaps = lengths.min(axis=1)
    aside = np.random.default_rng(0).normal(size=layout.dimension)
    steps = np.outer(0.1 * np.minimum(gaps, layout.max_radius), aside / np.linalg.norm(aside))
    start = layout.move(tuple(array[nearest] for array in fitted), steps)
    descent = _NodeDescent(layout, start, pool, PLACING_STEPS)
    for number in range(PLACING_STEPS):
        descent.step(number, fitted, 1.0, 0.5 * pool.spacings)
    achieved = layout.measure(descent.nodes, fitted, nearest[None], 0.0).distances[0]
    return descent.nodes, gaps - achieved > 0.25 * np.maximum(gaps, layout.max_radius)
