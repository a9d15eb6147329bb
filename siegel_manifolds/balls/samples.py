"""What a ball asks of the samples as they came: in memory, memory-mapped or in Dask."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from siegel_manifolds.balls.ball import Ball, Report
from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.data.dask_blocks import map_blocks
from siegel_manifolds.data.measuring import BORDERLINE, distances_from, repeatable_distances
from siegel_manifolds.data.points import ArrayPoints, Points
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.descriptions.signal_points import refuse_signal_points
from siegel_manifolds.inputs import Input

_MOST_TOGETHER = 2**16  # With more samples, five folds' indices and distances would be felt.


def refuse_many_sets(samples: Input, read_set: Callable[[Input], object]) -> None:
    """Raise if the last axes alone would be one set of points, which ``read_set`` accepts."""
    array = samples.array
    message = ""
    for n_leading in range(1, array.ndim - 1 if array.size else 0):
        with contextlib.suppress(ValueError, TypeError):
            read_set(samples._replace(array=array[(0,) * n_leading], axes=()))
            message = (
                f"X has shape {array.shape}, but MinimaxCenter takes one set of points. For the "
                "ball of each of many sets, call minimax_center(space, X)."
            )
    if not message:
        return
    try:
        refuse_signal_points(samples, "this space")
    except ValueError as other_reading:
        message += f" If it is one set: {other_reading}"
    raise ValueError(message) from None


def enclose(description: Description, solver: BallSolver, samples: Input, report: Report) -> Ball:
    """Check the samples, and return their ball."""
    if not samples.lazy:
        with description.measuring(samples):
            return solver.enclose(ArrayPoints(description, samples.array), report)
    if solver.contamination:
        raise ValueError(
            "contamination must be 0 for a Dask array: it ranks every point on the "
            "client. Pass a memory-mapped array, or a sample of the data."
        )
    return solver.enclose(_in_dask(description, samples), report)


def held_out_distances(
    description: Description, solver: BallSolver, samples: Input, blocks: list[slice]
) -> np.ndarray:
    """Return the distances of each block of good samples from the centre of all the others."""
    array = samples.array
    if not samples.lazy:
        rows = np.arange(len(array))
        batches = [blocks] if len(array) <= _MOST_TOGETHER else [[block] for block in blocks]
        parts = []
        with description.job(len(array)):
            for batch in batches:
                rests = [ArrayPoints(description, array, np.delete(rows, block)) for block in batch]
                balls = solver.solve_each(rests, n_whole=len(array))
                for ball, block in zip(balls, batch, strict=True):
                    parts.append(distances_from(description, ball.center, array[block]))
        return np.concatenate(parts)
    others = [np.concatenate([array[: block.start], array[block.stop :]]) for block in blocks]
    balls = solver.solve_each([_in_dask(description, samples._replace(array=x)) for x in others])
    parts = []
    for ball, block in zip(balls, blocks, strict=True):
        measure = partial(distances_to_judge, description, ball.center, np.inf)
        parts.append(cast(Any, map_blocks(measure, samples, np.empty(0)))[block].compute())
    return np.concatenate(parts)


def distances_to_judge(
    description: Description, center: np.ndarray, threshold: float, samples: Input
) -> np.ndarray:
    """Check the samples, and return their distances from a centre.

    One that is barely above the threshold is measured again, so that a point on the rim is
    inside however many others are measured with it.
    """
    with description.measuring(samples):
        distances = distances_from(description, center, samples.array)
        barely_above = (distances > threshold) & (distances <= (1 + BORDERLINE) * threshold)
        rows = np.flatnonzero(barely_above)
        distances[rows] = repeatable_distances(description, center, samples.array, rows)
    return distances


def latest(description: Description, samples: Input, count: int) -> np.ndarray:
    """Return the last good samples, clean, in an array that is not the user's."""
    return np.array(description.point_format.clean(np.asarray(samples.array[-count:])))


def _in_dask(description: Description, samples: Input) -> Points:
    from siegel_manifolds.data.dask_points import DaskPoints  # Dask is optional.

    return DaskPoints(description, samples)
