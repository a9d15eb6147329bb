"""Tell whether a metric is still the same one, though its object may have changed in place."""

import numpy as np

from siegel_manifolds.geometry.descriptions.base import Description
from siegel_manifolds.geometry.descriptions.by_chart import ByChart


def fingerprint(description: Description) -> tuple:
    """Return plain values that fix the distances, unless the metric `is_opaque`."""
    part = description.unscaled
    chart = repr(getattr(part.points, "chart", part.points.real))
    weights = getattr(part.metric, "weights", ()) if isinstance(part, ByChart) else ()
    numbers = () if is_opaque(part) else np.ravel(weights).tolist()
    return part.name, description.scale, chart, *numbers, *map(fingerprint, part.factors)


def is_opaque(description: Description) -> bool:
    """Tell whether others' code measures, so that only its answers can show a change."""
    part = description.unscaled
    package = type(getattr(part, "metric", part)).__module__.partition(".")[0]
    by_methods = hasattr(part, "metric") and not isinstance(part, ByChart)
    return by_methods or package != "siegel_manifolds" or any(map(is_opaque, part.factors))
