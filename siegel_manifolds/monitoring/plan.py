"""A monitor's parameters in rows and columns, and which columns are judged together."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from siegel_manifolds.inputs import Array, require_count
from siegel_manifolds.monitoring.autoregression import complete_rows, thinned
from siegel_manifolds.monitoring.sums import CONTEXT, WindowGrid
from siegel_manifolds.recordings import Recording, Schema, as_rows

LEAST_WINDOWS = 4
"""Fewer windows' worth of rows leave nothing to hold out."""
GROUP_SIZE = 64
"""Couplings are watched within groups of so many columns, so work is linear in their number."""

_MOST_CHANNELS = 2000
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
    """Levels are measured from the mean of so many of the latest rows that were learnt.

    Until a fit has counted its rows, 0 stands for their number.
    """
    inputs: Array
    """Which columns only explain the others."""
    is_complex: bool
    precision: float

    @classmethod
    def of(
        cls,
        parameters: Mapping[str, Any],
        schema: Schema,
        recordings: Sequence[Recording],
        fitted: "Plan | None" = None,
    ) -> Self:
        """Check a monitor's parameters against its recordings, and against any earlier fit."""
        if len(schema.channels) > _MOST_CHANNELS:
            raise ValueError(
                f"X has {len(schema.channels):,} channels, but a monitor takes {_MOST_CHANNELS:,} "
                "at most. Choose some with channels=[...]. Its shape must be (n_rows, n_channels)."
            )
        width = as_rows(parameters["width"], "width", schema.rate, low=2)
        step = max(width // 4, 1)
        if parameters["step"] is not None:
            n_rows = 10**12 if fitted else max(width, sum(len(x.values) for x in recordings))
            step = min(as_rows(parameters["step"], "step", schema.rate, high=n_rows), width)
        follow = parameters["follow"]
        followed_rows = 0
        if follow is not None and not (isinstance(follow, str) and follow == "auto"):
            followed_rows = as_rows(follow, "follow", schema.rate, low=LEAST_WINDOWS * width)
        max_windows = require_count(parameters["max_windows"], "max_windows", LEAST_WINDOWS)

        is_complex = any(each.values.dtype.kind == "c" for each in recordings)
        precision = max(each.precision for each in recordings)
        if fitted:
            is_complex, precision = fitted.is_complex, max(precision, fitted.precision)
        inputs = np.repeat(_marked(_listed(parameters["inputs"]), schema.channels), 1 + is_complex)
        if fitted and ((width, step) != fitted.grid or (inputs != fitted.inputs).any()):
            raise ValueError(
                f"This monitor was fitted with a width of {fitted.width} and a step of "
                f"{fitted.step} rows. Call fit after changing those, or the inputs."
            )
        following = follow is not None, followed_rows
        return cls(width, step, max_windows * width, *following, inputs, is_complex, precision)

    @functools.cached_property
    def grid(self) -> WindowGrid:
        """The windows."""
        return WindowGrid(self.width, self.step)

    @functools.cached_property
    def n_parts(self) -> int:
        """The number of columns of one channel."""
        return 1 + self.is_complex

    @functools.cached_property
    def context(self) -> int:
        """A window's verdict depends on so many rows before it."""
        return self.reach + 2 * self.lag * self.step

    @functools.cached_property
    def lag(self) -> int:
        """A level's change is measured over so many steps."""
        return _CHANGE_WINDOWS * self.grid.overlap

    @functools.cached_property
    def reach(self) -> int:
        """Nothing reaches across a gap of so many rows."""
        return max(CONTEXT, self.width * (_INPUT_WINDOWS if self.inputs.any() else 1))

    @functools.cached_property
    def least_rows(self) -> int:
        """The number of complete rows that learning needs."""
        return max(LEAST_WINDOWS * self.width, 2 * min(len(self.inputs), GROUP_SIZE), 30)

    def accepted(self, recordings: list[Recording]) -> list[Recording]:
        """Return later recordings, unless one is complex and the fit was not."""
        for recording in recordings:
            if recording.values.dtype.kind == "c" and not self.is_complex:
                raise TypeError(f"{recording.name} is complex, but the fit was on a real signal.")
        return recordings

    def require_rows(self, signal: Array) -> None:
        """Raise unless enough rows are complete, and follow a complete one."""
        n_usable = len(complete_rows(signal, 1))
        if n_usable + 1 < self.least_rows:
            raise TooFewRows(n_usable + (n_usable > 0))

    def by_channel(self, marked: Array) -> Array:
        """Tell for each channel whether any of its columns is marked."""
        return marked.reshape(-1, self.n_parts, *marked.shape[1:]).max(axis=1)


class TooFewRows(ValueError):
    """Too few rows are complete."""

    def __init__(self, n_usable: int) -> None:
        super().__init__(n_usable)
        self.n_usable = n_usable


def with_inputs(channels: Any, inputs: Any) -> Any:
    """Return the channels to read: the watched ones, and then the inputs."""
    if not _listed(inputs) or channels is None or isinstance(channels, str):
        return channels
    return [*channels, *(name for name in inputs if name not in channels)]


def _listed(inputs: Any) -> list[Hashable]:
    if isinstance(inputs, str | bytes) or not (inputs is None or np.iterable(inputs)):
        raise TypeError(f"inputs must be a list of names; got {inputs!r}. Write [{inputs!r}].")
    return [] if inputs is None else list(inputs)


def _marked(inputs: list[Hashable], channels: Sequence[Hashable]) -> Array:
    """Tell which channels are inputs."""
    if unknown := [name for name in inputs if name not in channels]:
        raise ValueError(f"The inputs {unknown} are not among the channels of X: {list(channels)}.")
    marked = np.array([name in inputs for name in channels])
    if marked.all():
        raise ValueError("Every channel of X is an input. Leave at least one to be watched.")
    return marked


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
