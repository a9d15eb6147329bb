"""Everything that pickles of earlier releases need, and nothing else does.

Format 1 is that of version 0.1.0. Its spaces, metrics and trees hold their helpers, some
of them from modules that are gone.
"""

import importlib
import sys
import types
from typing import Any

FORMAT = 2


class _Discarded:
    """Stands for a helper that is now rebuilt instead."""

    def __setstate__(self, state: Any) -> None:
        pass


_GONE: dict[str, dict[str, str | None]] = {
    "learning.domain": dict.fromkeys(["Domain"]),
    "geometry.metrics.stable_spd": dict.fromkeys(
        ["StableAffine", "StableBuresWasserstein", "StableLogEuclidean", "_MatrixLog"]
    ),
    # A FunctionTransformer in a pipeline names these functions.
    "learning.signals": dict.fromkeys(["covariance_dynamics", "sliding_windows"], __package__),
}
_CLOSED_FORMS_OF_FORMAT_1 = {
    "FrobeniusMetric",
    "SPDAffineMetric",
    "SPDBuresWassersteinMetric",
    "SPDLogEuclideanMetric",
    "SiegelRiemannianMetric",
}


def register_old_modules() -> None:
    """Let pickle find the names that have moved or gone."""
    for name, members in _GONE.items():
        module = types.ModuleType(f"{__package__}.{name}")
        for member, home in members.items():
            found = getattr(importlib.import_module(home), member) if home else _Discarded
            setattr(module, member, found)
        sys.modules[module.__name__] = module


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an estimator or a tree, in the present format."""
    state = dict(state)
    version = state.pop("_format", 1)
    if version == 1:
        state.pop("_domain", None)
        if "mean_" in state:  # The basis of tangent features must stay what it was.
            metric = type(state["space_"].metric).__name__
            state["_basis_from_methods"] = metric not in _CLOSED_FORMS_OF_FORMAT_1
    return state
