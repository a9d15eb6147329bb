"""Everything that pickles of earlier releases need, and nothing else does.

Format 1 is that of version 0.1.0. Its spaces, metrics and trees hold their helpers, some
of them from modules that are gone.
Formats 2 to 4 are those of versions 0.2.0 to 0.4.0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from siegel_manifolds.geometry.adapter import describe, describe_by_methods
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import read
from siegel_manifolds.learning.common.old_pickles import monitor, recentering
from siegel_manifolds.learning.common.old_pickles.modules import register_old_modules
from siegel_manifolds.learning.common.temperature import guess_temperature

__all__ = ["DESCRIBERS", "FORMAT", "register_old_modules", "upgrade"]

FORMAT = 5

_CLOSED_FORMS_OF_FORMAT_1 = {
    "FrobeniusMetric",
    "SPDAffineMetric",
    "SPDBuresWassersteinMetric",
    "SPDLogEuclideanMetric",
    "SiegelRiemannianMetric",
}


_ADDED: dict[str, dict[str, Any]] = {
    "MinimaxCenter": {"max_samples": None, "false_alarm_rate": None},
    "NearestMean": {"priors": None},
    # Their samples' precision is not known, and may have been single.
    "SpaceEstimator": {"_tolerance": read(np.empty(0, np.float32), "X").tolerance},
    "WindowTransformer": {"_variances": None, "_dither": None},
}
"""By class, the attributes that some earlier format lacks."""


def _with_singular_bases(description: Description) -> Description:
    """Give each metric that is known by its methods the tangent basis of formats 1 and 2."""
    description.unscaled.use_singular_bases()
    return description


DESCRIBERS: dict[str | None, Callable[[Space], Description]] = {
    "methods": lambda space: _with_singular_bases(describe_by_methods(space)),
    "singular": lambda space: _with_singular_bases(describe(space)),
}


def upgrade(stored: object, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an estimator or a tree, in the present format."""
    state = dict(state)
    kinds = [kind.__name__ for kind in type(stored).__mro__]
    version = state.pop("_format", 1)
    if version == FORMAT:
        return state
    if version <= 3:
        state = _as_format_4(state, kinds, version)
    if "Recentering" in kinds:
        state = recentering.upgrade(state, version)
    if "Monitor" in kinds:
        state = monitor.upgrade(state)
    return state


def _as_format_4(state: dict[str, Any], kinds: list[str], version: int) -> dict[str, Any]:
    """Add what the formats before 4 lack."""
    state.pop("_domain", None)
    for kind in kinds:
        state = _ADDED.get(kind, {}) | state
    if version <= 2 and "TangentFeatures" in kinds and "mean_" in state:
        # Its basis must stay what it was.
        metric = type(state["space_"].metric).__name__
        by_methods = version == 1 and metric not in _CLOSED_FORMS_OF_FORMAT_1
        by_methods = state.pop("_basis_from_methods", by_methods)
        state["_describer"] = "methods" if by_methods else "singular"
    if "NearestMean" in kinds and "centers_" in state:
        # These are not in `_ADDED`, because they would mark an unfitted estimator as fitted.
        seen = np.ones(len(state["classes_"]), bool)
        state = {"priors_": None, "class_count_": None, "_past_loss": (), "_seen": seen} | state
    if state.get("_levels") is not None:  # Any shift of a constant channel counted.
        state["_levels"] = (*state["_levels"], np.zeros(state["n_features_in_"]))
    if "MinimaxClassifier" in kinds and "centers_" in state and "temperature_" not in state:
        description = describe(state["space_"])
        radius = float(state["radii_"].mean())
        state["temperature_"] = guess_temperature(description, state["centers_"], radius)
    return state
