"""Where a descent begins."""

import numpy as np

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.data.points import sum_by_owner
from siegel_manifolds.geometry.spectra import is_positive
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.linalg.matrices import adjoint, from_spectrum
from siegel_manifolds.means.batches import PointGroups, has_large_matrices
from siegel_manifolds.means.hessian import even_spans


def starts_of(groups: PointGroups) -> Array:
    """Return a point near the mean of each group. The points need not have been checked."""
    chart = groups.description.chart
    owners = np.nonzero(groups.present)[0]
    shares = groups.shares[groups.present]
    if chart is not None and is_positive(chart) and has_large_matrices(groups.description):
        try:
            with np.errstate(all="ignore"):
                starts = chart.clean(_between_two_means(groups, shares, owners))
            chart.check(Input(starts, "the start"))
        except ValueError:  # A sample is no point, as the first pass will say, or is extreme.
            pass
        else:
            return starts
    return groups.points.barycenters(shares, owners)


def _between_two_means(groups: PointGroups, shares: Array, owners: Array) -> Array:
    """Return the midpoint of the arithmetic and the harmonic mean, which err in opposite ways.

    Each matrix and each inverse is first divided by its size, so that none outweighs the others.
    """
    n = groups.description.shape[-1]
    n_groups = len(groups.shares)
    spans = even_spans(len(owners), len(owners) * n**2)

    def total(span: slice, rows: Array, weights: Array | float = 1.0) -> Array:
        flat = rows.reshape(len(rows), -1)
        return sum_by_owner(flat, shares[span] * weights, owners[span], n_groups)

    def diagonals(matrices: Array) -> Array:
        return matrices.diagonal(0, 1, 2).real

    # Sizes are measured in each channel's own unit.
    units = np.exp(sum(total(span, np.log(diagonals(groups.points.chunk(span)))) for span in spans))

    def sums(span: slice) -> Array:
        matrices = groups.points.chunk(span)
        inverses = np.linalg.inv(matrices)
        sizes = (diagonals(matrices) / units[owners[span]]).sum(axis=1)
        inverse_sizes = (diagonals(inverses) * units[owners[span]]).sum(axis=1)
        return np.hstack(
            [
                total(span, matrices, 1 / sizes),
                total(span, inverses, 1 / inverse_sizes),
                total(span, np.log(sizes / inverse_sizes)),
            ]
        )

    summed = np.asarray(sum(map_in_threads(sums, spans)))
    arithmetic, of_inverses = np.moveaxis(summed[:, :-1].reshape(-1, 2, n, n), 1, 0)
    gains = np.exp(0.5 * summed[:, -1:].real)
    lower = np.linalg.cholesky(arithmetic)
    values, axes = np.linalg.eigh(adjoint(lower) @ of_inverses @ lower)
    return from_spectrum(lower @ axes, gains / np.sqrt(values))
