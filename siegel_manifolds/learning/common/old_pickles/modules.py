"""The modules that old pickles name, and that have moved or gone."""

import importlib
import sys
import types
from typing import Any

from geomstats.geometry.complex_matrices import ComplexMatrices

from siegel_manifolds.geometry import spaces
from siegel_manifolds.learning.common.old_pickles import monitor, recordings

_PACKAGE = "siegel_manifolds"


class _Discarded:
    """Stands for a helper that is now rebuilt instead."""

    def __setstate__(self, state: Any) -> None:
        pass


_GONE: dict[str, dict[str, Any]] = {
    "learning.domain": {"Domain": _Discarded},
    "geometry.metrics.stable_spd": dict.fromkeys(
        ["StableAffine", "StableBuresWasserstein", "StableLogEuclidean", "_MatrixLog"], _Discarded
    ),
    # A FunctionTransformer in a pipeline names these functions.
    "learning.signals": dict.fromkeys(["covariance_dynamics", "sliding_windows"]),
    **recordings.GONE,
    **monitor.GONE,
}
"""By module, what stands for each name. None means the public object of that name."""


class _OldModule(types.ModuleType):
    """A module that only pickle asks for. It loads a public object when that is asked for."""

    def __getattr__(self, name: str) -> Any:
        members = _GONE[self.__name__.removeprefix(f"{_PACKAGE}.")]
        if name not in members:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return members[name] or getattr(importlib.import_module(_PACKAGE), name)


def register_old_modules() -> None:
    """Let pickle find the names that have moved or gone."""
    for name in _GONE:
        sys.modules[f"{_PACKAGE}.{name}"] = _OldModule(f"{_PACKAGE}.{name}")
    vars(spaces)["_AmbientMatrices"] = ComplexMatrices
