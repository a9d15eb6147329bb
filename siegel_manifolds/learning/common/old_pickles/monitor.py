"""The state of a `Monitor` of format 4, the first that had one."""

from typing import Any

GONE: dict[str, dict[str, Any]] = {}
"""By module, what stands for each private class that such a state names."""


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in the present format."""
    return state
