"""What comes beside the samples: their labels and their weights."""

import numpy as np

from siegel_manifolds.inputs.arrays import Array, ArrayLike
from siegel_manifolds.inputs.containers import as_numbers
from siegel_manifolds.inputs.faults import Fault, finite_fault, raise_first


def read_labels(y: ArrayLike, n_samples: int) -> Array:
    """Return one class label per sample."""
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import column_or_1d

    labels = column_or_1d(y, warn=True)
    if len(labels) != n_samples:
        raise ValueError(f"y must have one label per sample, {n_samples}; got {len(labels)}.")
    if labels.dtype.kind == "f":
        raise_first([finite_fault(labels[:, None], 1)], "y")
    elif labels.dtype == object:
        odd = np.array([not isinstance(label, str) for label in labels])
        text = "is {!r}, but labels must be all strings or all integers. Drop or relabel it."
        if odd.all():
            labels = np.array(labels.tolist())
        else:
            raise_first([Fault(odd, lambda at: text.format(labels[at]))], "y")
    check_classification_targets(labels)
    return labels


def read_weights(sample_weight: ArrayLike | None, n_samples: int) -> Array:
    """Return one weight per sample: finite, not negative, and not all zero."""
    given = as_numbers(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if given.dtype.kind == "c":
        raise TypeError(f"sample_weight must be real, but has dtype {given.dtype}.")
    if given.shape not in ((), (n_samples,)):
        raise ValueError(
            f"sample_weight must have one weight per sample, shape ({n_samples},); got shape "
            f"{given.shape}."
        )
    weights = np.broadcast_to(given, n_samples).astype(float)
    text = "is {}, but a weight must be finite and at least 0. A weight of 0 leaves a sample out."
    bad = ~np.isfinite(weights) | (weights < 0)
    raise_first([Fault(bad, lambda at: text.format(weights[at]))], "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is zero for all samples. At least one must be above zero.")
    return weights
