"""A monitor's parameters in rows and columns, and which columns are judged together."""

import dataclasses

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.autoregression import complete_rows, thinned
from siegel_manifolds.monitoring.sums import CONTEXT, WindowGrid

LEAST_WINDOWS = 4
"""Fewer windows' worth of rows leave nothing to hold out."""
GROUP_SIZE = 64
"""Couplings are watched within groups of so many columns, so work is linear in their number."""

_INPUT_WINDOWS = 4
"""An input may act with a delay of so many windows."""
_CHANGE_WINDOWS = 4
"""A slow level's change is measured over so many windows."""


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A monitor's parameters, in rows and columns."""

    width: int
    step: int
    most_rows: int
    follows: bool
    followed_rows: int
    """Levels are measured from the mean of so many of the latest rows that were learnt."""
    inputs: Array
    """Which columns only explain the others."""
    is_complex: bool
    precision: float

    @property
    def grid(self) -> WindowGrid:
        """The windows."""
        return WindowGrid(self.width, self.step)

    @property
    def n_parts(self) -> int:
        """The number of columns of one channel."""
        return 1 + self.is_complex

    @property
    def context(self) -> int:
        """A window's verdict depends on so many rows before it."""
        return self.reach + 2 * self.lag * self.step

    @property
    def lag(self) -> int:
        """A level's change is measured over so many steps."""
        return _CHANGE_WINDOWS * self.grid.overlap

    @property
    def reach(self) -> int:
        """Nothing reaches across a gap of so many rows."""
        return max(CONTEXT, self.width * (_INPUT_WINDOWS if self.inputs.any() else 1))

    @property
    def least_rows(self) -> int:
        """The number of complete rows that learning needs."""
        return max(LEAST_WINDOWS * self.width, 2 * min(len(self.inputs), GROUP_SIZE), 30)

    def require_rows(self, signal: Array) -> None:
        """Raise unless enough rows are complete, and follow a complete one."""
        n_usable = len(complete_rows(signal, 1))
        if n_usable + 1 < self.least_rows:
            raise TooFewRows(n_usable + (n_usable > 0))

    def by_channel(self, marked: Array) -> Array:
        """Tell for each channel whether any of its columns is marked."""
        return marked.reshape(-1, self.n_parts, *marked.shape[1:]).any(axis=1)


class TooFewRows(ValueError):
    """Too few rows are complete."""

    def __init__(self, n_usable: int) -> None:
        super().__init__(n_usable)
        self.n_usable = n_usable


def grouped(signal: Array, used: Array, noisy: Array, plan: Plan) -> Array:
    """Return each column's group, or -1. Channels that move together share one."""
    channels = np.flatnonzero(plan.by_channel(used))
    n_groups = -(-len(channels) * plan.n_parts // GROUP_SIZE)
    groups = np.zeros(len(signal) // plan.n_parts, int)
    if n_groups > 1:
        rows = np.nan_to_num(np.clip(thinned(signal, 2000)[channels * plan.n_parts], -4, 4))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
        distances = squareform(np.maximum(1 - np.abs(rows @ rows.T), 0), checks=False)
        tree = hierarchy.to_tree(hierarchy.linkage(distances, "average"))
        groups[channels] = _packed(tree, -(-len(channels) // n_groups))
    groups = np.repeat(groups, plan.n_parts)
    with_noise = np.unique(groups[used & noisy])
    return np.where(used & np.isin(groups, with_noise), np.searchsorted(with_noise, groups), -1)


def _packed(tree: hierarchy.ClusterNode, size: int) -> Array:
    """Put each largest branch that fits into the first group with room. Return each leaf's."""
    groups = np.empty(tree.count, int)
    counts = np.zeros(tree.count, int)
    pending = [tree]
    while pending:
        node = pending.pop()
        if node.count > size:
            pending += [node.left, node.right]
        else:
            group = np.argmax(counts + node.count <= size)
            counts[group] += node.count
            groups[node.pre_order()] = group
    return groups
