"""Limited-memory BFGS for many descents at once, for where no exact Hessian is at hand."""

from collections import deque
from collections.abc import Callable

import numpy as np

from siegel_manifolds.inputs import Array

_REMEMBERED_STEPS = 8
"""Most means take fewer steps than this in all."""
_LARGEST_TURN = 0.3
"""If the basis turns a step by more than this angle, the older steps mean nothing in it."""
_LARGEST_SCALE = 2.0
"""Without a memory, a step is at most this many times as long as the gradient."""


class QuasiNewton:
    """Estimates of the inverse Hessians, from the latest steps and how they changed the gradient.

    A *descent direction* here is minus the gradient, in orthonormal coordinates.
    """

    def __init__(self, n_descents: int) -> None:
        self._scales = np.ones(n_descents)
        self._memory: deque[tuple[Array, Array, Array]] = deque(maxlen=_REMEMBERED_STEPS)
        """Steps, changes of the gradient, and their products. An infinite product voids a row."""

    def steps(
        self, chosen: Array, directions: Array, solve: Callable[[Array], Array] | None
    ) -> Array:
        """Return the steps that would cancel the gradients of the ``chosen`` descents.

        ``solve`` applies a first guess of the inverse Hessians, which the memory then corrects.
        """
        memory = [[field[chosen] for field in entry] for entry in self._memory]
        shares = []
        for step, change, product in reversed(memory):
            shares.append(np.vecdot(step, directions) / product)
            directions = directions - shares[-1][:, None] * change
        steps = solve(directions) if solve else self._scales[chosen, None] * directions
        for step, change, product in memory:
            correction = shares.pop() - np.vecdot(change, steps) / product
            steps = steps + correction[:, None] * step
        return steps

    def forget(self, chosen: Array) -> None:
        """Void the memory of these descents."""
        for _, _, products in self._memory:
            products[chosen] = np.inf

    def learn(
        self, chosen: Array, steps: Array, arrivals: Array, before: Array, after: Array
    ) -> None:
        """Remember a step of each ``chosen`` descent, given the directions at both its ends.

        The ``arrivals`` are the same steps in the coordinates of their ends.
        """
        changes = before - after
        products = np.vecdot(steps, changes)
        squared_lengths = np.vecdot(steps, steps)
        # The product is the change of slope along the step only if both ends share their basis.
        slope_changes = np.vecdot(before, steps) - np.vecdot(after, arrivals)
        convex = slope_changes > 0
        agree = (0.5 * slope_changes < products) & (products < 2 * slope_changes)
        turns = arrivals - steps
        turned = np.vecdot(turns, turns) > _LARGEST_TURN**2 * squared_lengths
        usable = convex & agree & ~turned

        along_step = np.divide(squared_lengths, slope_changes, np.ones(len(steps)), where=convex)
        scales = np.minimum(along_step, _LARGEST_SCALE)
        np.divide(products, np.vecdot(changes, changes), out=scales, where=usable)
        self._scales[chosen] = scales
        self.forget(chosen[~usable])
        if usable.any():
            vectors = np.zeros((2, len(self._scales), steps.shape[1]))
            vectors[:, chosen] = steps, changes
            all_products = np.full(len(self._scales), np.inf)
            all_products[chosen[usable]] = products[usable]
            self._memory.append((vectors[0], vectors[1], all_products))
