"""What a transformer requires of its windows, as far as that needs no moments."""

import numpy as np

from siegel_manifolds.linalg.matrices import adjoint, transpose
from siegel_manifolds.recordings import Rate
from siegel_manifolds.signals.batches import WindowSet

_IMPLAUSIBLE = 4
"""With more channels for each sample, a window is more likely transposed than short."""
_LOOKED_AT = 16
"""The number of windows that are looked at, to tell whether all are symmetric matrices."""


def require_rate(windows: WindowSet, rate: Rate, source: str, remedy: str) -> None:
    """Raise if an item states another sampling rate than that of ``source``."""
    for name, own in windows.rates.items():
        if own.agrees(rate):
            continue
        resampled = f".copy().resample({rate.hertz:.6g})"
        code = f"X{resampled}" if name == "X" else f"[x{resampled} for x in X]"
        raise ValueError(
            f"{name} is sampled at {own}, but {source} at {rate}, and these "
            f"features depend on the rate. {remedy}: for MNE's objects, pass {code}."
        )


def require_width(
    windows: WindowSet, least: int, unshrunk: int, is_shrunk: bool, remedy: str = ""
) -> None:
    """Raise unless windows have ``least`` samples, and ``unshrunk`` without shrinkage."""
    n = windows.n_channels
    width = windows.shortest
    are_equal = width == windows.longest
    may_be_swapped = are_equal and windows.code and not windows.is_oriented
    looks_swapped = may_be_swapped and n > _IMPLAUSIBLE * width
    needed = least if is_shrunk else unshrunk
    if width >= needed and not (looks_swapped and is_shrunk):
        return

    swap = f"pass np.swapaxes({windows.code}, 1, 2)."
    swapped = (
        f"X has {n} channels, and windows of only {width} samples. Its last "
        f"two axes look swapped: for shape (n_windows, n_channels, width), {swap}"
    )
    if width >= needed:
        titled = f"[pd.DataFrame(window.T).rename_axis('time') for window in {windows.code}]"
        raise ValueError(f"{swapped} If they are not, say which is time: pass {titled}.")

    subject = "X has windows of" if are_equal else f"X[{windows.widths.argmin()}] has"
    text = f"{subject} {width} samples, too short"
    if width >= least:
        text += f" for its {n} channels without shrinkage"
        remedy += ", or shrinkage=0.01"
    text += f". Use windows of at least {needed}{remedy}"
    if looks_swapped:
        raise ValueError(f"{swapped} Otherwise, {text}.")
    if may_be_swapped and n > width:
        raise ValueError(f"{text}; or, if its last two axes are swapped, {swap}")
    raise ValueError(f"{text}.")


def refuse_matrices(windows: WindowSet, transformer: str) -> None:
    """Raise if the first windows are symmetric, as those of a signal are only if flat."""
    if not windows.shortest == windows.longest == windows.n_channels:
        return
    first = windows.batch(np.arange(min(len(windows), _LOOKED_AT))).samples.astype(complex)
    if not np.isfinite(first).all():
        return
    allowed = 1e-3 * np.abs(first - first[..., :1]).max(axis=(1, 2), keepdims=True)
    if not allowed.any():
        return
    if any((np.abs(first - mirror(first)) <= allowed).all() for mirror in (transpose, adjoint)):
        raise ValueError(
            f"X holds symmetric or Hermitian matrices, like covariances, but {transformer} takes "
            "windows of a signal. Give covariances straight to an estimator, with "
            "space='spd-affine' or 'hpd-affine'; if they are singular, pass them through "
            "shrink_covariances."
        )
