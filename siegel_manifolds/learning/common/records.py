"""Store dataclasses as dicts of named values, so that a pickle names no private class."""

import dataclasses
import functools
import typing
from typing import Any


def as_plain(value: Any) -> Any:
    """Return a dataclass as a dict, and so the dataclasses in it. Arrays are not copied."""
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        return {name: as_plain(getattr(value, name)) for name in names}
    return [as_plain(item) for item in value] if isinstance(value, list) else value


def from_plain(kind: Any, value: Any) -> Any:
    """Undo `as_plain`, by the annotations of the class. A field that is unknown raises."""
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        kinds = _annotations(kind)
        return kind(**{name: from_plain(kinds[name], item) for name, item in value.items()})
    if typing.get_origin(kind) is list:
        return [from_plain(typing.get_args(kind)[0], item) for item in value]
    return value


_annotations = functools.cache(typing.get_type_hints)
