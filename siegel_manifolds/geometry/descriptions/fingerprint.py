"""Tell whether a metric is still the same one, though its object may have changed in place."""

import hashlib
import io
from collections.abc import Iterable, Iterator
from typing import Any

import cloudpickle
import numpy as np

from siegel_manifolds.geometry.descriptions.base import Description
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.protocols import is_library_class

Fingerprint = dict[tuple, Any]
"""Plain values by their place in the metric. None stands for one that is no parameter."""


def fingerprint(description: Description) -> Fingerprint:
    """Return all that fixes the distances, without measuring any."""
    return dict(_parameters(description, ()))


def settled(before: Fingerprint, after: Fingerprint) -> Fingerprint:
    """Ignore what the metric changed itself while it measured: its counters and caches."""
    return {key: value if before.get(key) == value else None for key, value in after.items()}


def matches(earlier: Fingerprint, now: Fingerprint) -> bool:
    """Tell whether a `settled` fingerprint is still that of the metric."""
    return earlier.keys() == now.keys() and all(earlier[key] in (None, now[key]) for key in now)


def _parameters(description: Description, place: tuple) -> Iterator[tuple[tuple, Any]]:
    part = description.unscaled
    chart = repr(getattr(part.points, "chart", part.points.real))
    yield place, (part.name, description.scale, chart)
    for number, factor in enumerate(part.factors):
        yield from _parameters(factor, (*place, number))
    metric = getattr(part, "metric", None)
    if isinstance(part, ByChart) and type(metric).__module__.startswith("siegel_manifolds."):
        yield (*place, "weights"), np.ravel(getattr(metric, "weights", ())).tolist()
    elif metric is not None:
        owners = {"metric": metric, "space": getattr(metric, "_space", None)}
        for role, owner in owners.items():
            for name, value in _attributes(owner).items():
                yield (*place, role, name), _digest(value, owners.values())


def _attributes(owner: Any) -> dict[str, Any]:
    """Return an object's own attributes, and those of its classes that are the user's."""
    found: dict[str, Any] = {}
    for holder in (*reversed(type(owner).__mro__), owner):
        if holder is owner or not is_library_class(holder):
            found.update(getattr(holder, "__dict__", {}))
    return {name: value for name, value in found.items() if not name.startswith(("__", "_abc_"))}


class _Pickler(cloudpickle.Pickler):
    """Sees a script's function with the variables that it uses, and stops at the ``owners``."""

    def __init__(self, stream: io.BytesIO, owners: Iterable[Any]) -> None:
        super().__init__(stream)
        self._stops = {id(stop) for owner in owners for stop in (owner, *type(owner).__mro__)}

    def persistent_id(self, obj: Any) -> str | None:
        return "owner" if id(obj) in self._stops else None


def _digest(value: Any, owners: Iterable[Any]) -> bytes | int:
    stream = io.BytesIO()
    try:
        _Pickler(stream, owners).dump(value)
    except Exception:  # An object that refuses may raise anything. Only a new one is then seen.
        return id(value)
    return hashlib.sha256(stream.getbuffer()).digest()
