"""Why a window has no point, judged by the precision that its samples came in."""

import numpy as np

from siegel_manifolds.inputs import EPSILON, Array, Flaw, Index, finite_flaw, first_index
from siegel_manifolds.linalg.matrices import unit_diagonal
from siegel_manifolds.signals.batches import Batch, WindowSet
from siegel_manifolds.signals.covariances import diagonal

SINGULAR_CORRELATION = 1e-10
"""An eigenvalue of the correlations below this has too few digits, in any precision."""

SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_HALF_PRECISION = float(np.finfo(np.float16).eps)


def overflow_flaws(batch: Batch, moments: Array) -> list[Flaw]:
    """Find the windows whose moments are not finite, and set those moments to 0."""
    if np.isfinite(moments).all():
        return []
    failed = finite_flaw(moments, moments.ndim - 1).failed
    moments[failed] = 0
    return [_padding_flaw(batch), _missing_value_flaw(batch), Flaw(failed, too_large)]


def require_finite_moments(batch: Batch, moments: Array) -> None:
    """Raise for the first window whose moments are not finite."""
    batch.require(overflow_flaws(batch, moments))


def _missing_value_flaw(batch: Batch) -> Flaw:
    """Find the windows with NaN or an infinity, and say in which channel and at what time."""
    finite = np.isfinite(batch.samples)

    def explain(index: Index) -> str:
        entry = first_index(~finite[index])
        channel, column = entry
        kind = "NaN" if np.isnan(batch.samples[index][entry]) else "inf"
        place = batch.windows.place(int(batch.rows[index]), channel, column)
        return (
            f"is not finite: it holds {kind} at {list(entry)}{place}. Drop this window or fill in "
            "its values; cut_windows leaves out the rows with missing values."
        )

    return Flaw(np.asarray(~finite.all(axis=(1, 2))), explain)


def _padding_flaw(batch: Batch) -> Flaw:
    """Find the windows that begin or end with NaN in every channel, and have no other gap."""
    filled = np.asarray(~np.isnan(batch.samples).all(axis=1))
    one_stretch = np.diff(filled, axis=1, prepend=False, append=False).sum(axis=1) == 2
    text = "is not finite: it is padded with NaN. Pass a list of windows of unequal widths"
    if (
        batch.windows.code
    ):  # It trims the ends alone: closing a gap would join times that lie apart.
        text += (
            f": [w[:, t.min() : t.max() + 1] for w in {batch.windows.code} "
            "for t in np.where(~np.isnan(w).all(axis=0))]"
        )
    return Flaw(one_stretch & ~filled.all(axis=1), lambda index: f"{text}.")


def too_large(index: Index) -> str:
    """Explain an overflow."""
    return "is too large for float64 to hold its covariance. Rescale it."


def singular_flaw(batch: Batch, covariances: Array, shrunk: bool) -> Flaw:
    """Find the windows whose covariance is singular, or would be but for rounding.

    Shrinkage outweighs rounding, and lets pass a window that is flat in every channel.
    """
    variances = diagonal(covariances)
    floors = SINGULAR_CORRELATION * variances
    if shrunk:
        floors[~variances.any(axis=1)] = -1
        failed = _falls_below(covariances, floors)
    else:
        # Reading the samples again is slow, so it is done only for windows that look singular.
        with np.errstate(over="ignore"):
            offsets = np.abs(batch.samples[..., 0].astype(complex))
            squares = np.nan_to_num(variances + offsets**2)
        coarsest = max(batch.windows.given.precision, SINGLE_PRECISION)
        failed = _falls_below(covariances, floors + _rounding(squares, coarsest))
        failed |= _variance_of_sum(covariances) < 0.5 * variances.min(axis=1)
        if (rows := np.flatnonzero(failed)).size:
            suspects = batch._replace(samples=batch.samples[rows])
            failed[rows] = _is_rounding(suspects, covariances[rows], squares[rows])

    def explain(index: Index) -> str:
        return _explain(covariances[index], batch.samples[index][:, 0], batch.windows)

    return Flaw(failed, explain)


def predictable_flaw(coefficients: Array, order: int) -> Flaw:
    """Find the windows of which the lattice lost a coefficient."""
    lost = finite_flaw(coefficients).failed

    def explain(index: Index) -> str:
        return (
            f"can be predicted exactly at order {lost[index].argmax() % order + 1}, like a pure "
            "tone or a narrow band, so that coefficient is on the boundary of the disk. Use "
            "shrinkage=0.001 or more."
        )

    return Flaw(np.asarray(lost.any(axis=1)), explain)


def _rounding(squares: Array, precision: Array | float) -> Array:
    """Bound the variance that rounding adds to values with these squares, a few times over."""
    return 0.5 * precision**2 * squares


def _variance_of_sum(covariances: Array) -> Array:
    return covariances.sum(axis=(-2, -1)).real


def _falls_below(covariances: Array, floors: Array) -> Array:
    """Tell where a covariance is not positive definite without these variances."""
    excess = covariances.copy()
    diagonal(excess)[...] -= floors
    try:
        np.linalg.cholesky(excess)
    except np.linalg.LinAlgError:
        negative = (diagonal(excess) <= 0).any(axis=1)
        excess[negative] = 0
        return np.linalg.eigvalsh(unit_diagonal(excess)[0])[:, 0] <= 0
    return np.zeros(len(excess), bool)


def _is_rounding(batch: Batch, covariances: Array, squares: Array) -> Array:
    """Tell where some combination of the channels holds nothing but rounding.

    Doubles that are all single-precision numbers were rounded as such, unless they are counts.
    """
    values = batch.samples.astype(complex if batch.samples.dtype.kind == "c" else float)
    with np.errstate(over="ignore"):
        narrow = values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)
    single = (narrow == values).all(axis=2) & (values != values.round()).any(axis=2)
    precisions = np.maximum(
        batch.windows.given.precision, np.where(single, SINGLE_PRECISION, EPSILON)
    )
    variances = diagonal(covariances)
    noise = _rounding(squares, precisions)
    failed = _falls_below(covariances, SINGULAR_CORRELATION * variances + noise)

    # An average reference removes an offset that the channels share, but not its rounding.
    # What is left lies on the coarse grid of that offset.
    rows = np.flatnonzero(single.all(axis=1) & ~failed)
    with np.errstate(over="ignore"):
        half = (values[rows].real.astype(np.float16) == values[rows]).all(axis=2)
    noise = np.where(half, _rounding(squares[rows], _HALF_PRECISION), noise[rows])
    step = np.maximum(noise, _grid(values[rows].real) ** 2).max(axis=1, initial=0)
    limit = np.minimum(0.5 * values.shape[1] ** 3 * step, 0.5 * variances[rows].min(axis=1))
    failed[rows] = _variance_of_sum(covariances[rows]) < limit
    return failed


def _grid(singles: Array) -> Array:
    """Return, for each channel, the largest power of two that divides its changes."""
    fractions, exponents = np.frexp(singles - singles[..., :1])
    digits = np.ldexp(fractions, 53).astype(np.int64)
    lowest_bits = np.ldexp((digits & -digits).astype(float), exponents - 53)
    return lowest_bits.min(axis=-1, where=digits != 0, initial=1.0)


def _explain(covariance: Array, offsets: Array, windows: WindowSet) -> str:
    variances = diagonal(covariance)
    if not variances.any():
        return (
            "is flat in every channel, so it has no covariance. Drop this window, or use "
            "shrinkage=0.01, which makes it a far point."
        )
    correlation, _ = unit_diagonal(covariance)
    smallest = np.linalg.eigvalsh(correlation)[0]
    pairs = np.abs(np.triu(correlation, 1)) > 1 - 2 * SINGULAR_CORRELATION
    if not variances.all():
        cause = f"channel {windows.channel(int(variances.argmin()))} is flat"
    elif pairs.any():
        cause = "channels {} and {} are duplicated".format(
            *map(windows.channel, first_index(pairs))
        )
    elif _variance_of_sum(covariance) < min(0.1, 100 * max(smallest, 1e-10)) * variances.sum():
        cause = "the channels sum to zero, as in average-referenced data"
    elif smallest > 0.1:
        flattest = int(np.argmax(np.abs(offsets) / np.sqrt(variances)))
        cause = f"channel {windows.channel(flattest)} is flat"
    else:
        cause = "the channels are linearly dependent"
    if smallest > SINGULAR_CORRELATION:
        cause += ", to within the rounding of the values"
    return (
        f"has a singular covariance: {cause} (smallest eigenvalue of the correlations: "
        f"{smallest:.2g}). Use shrinkage=0.01 or more, or drop a channel."
    )
