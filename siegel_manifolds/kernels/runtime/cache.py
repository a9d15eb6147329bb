"""Compile each kernel once, and keep it on disk where that is possible.

The cache only saves time: whatever goes wrong with its files, the kernel is compiled.
"""

import contextlib
import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_compiling = threading.RLock()
_compiled: dict[tuple, Any] = {}

# A child forked during a compilation would inherit numba's and LLVM's locks, held by a
# thread that it does not have. So a fork waits.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def jit_is_disabled() -> bool:
    """Tell whether the user has switched numba off, without importing it."""
    config = sys.modules.get("numba.core.config")
    variable = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    return variable or bool(getattr(config, "DISABLE_JIT", False))


def run(module: str, name: str, *arguments: Any) -> None:
    """Call a kernel of this package, compiled for the types of these arguments.

    They are flags, integers, floats, arrays and tuples of them. An array in a tuple is
    C-contiguous and read-only. The last argument is an output of any layout, and other
    arrays are C-contiguous.
    """
    key = module, name, _kind(arguments)
    if key not in _compiled:
        with _compiling:
            if key not in _compiled:
                _compiled[key] = _build(module, name, arguments)
    _compiled[key](*arguments)


def _kind(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    return tuple(map(_kind, value)) if isinstance(value, tuple) else type(value)


def _signature(arguments: tuple) -> Any:
    import numba

    def kind(value: Any, layout: Any = "C", readonly: bool = False) -> Any:
        if isinstance(value, tuple):
            return numba.types.Tuple([kind(item, readonly=True) for item in value])
        if isinstance(value, np.ndarray):
            return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, layout, readonly)
        return numba.typeof(value)

    return numba.types.none(*map(kind, arguments[:-1]), kind(arguments[-1], "A"))


def _build(module: str, name: str, arguments: tuple) -> Callable[..., None]:
    import numba

    function = getattr(importlib.import_module(f"siegel_manifolds.kernels.ops.{module}"), name)
    signature = _signature(arguments)
    # Numba's cache watches only the kernel's own file, not the stages it calls. And two
    # processes that add signatures to one index at once can mix up its files.
    function.__qualname__ = f"{name}_{_digest(str(signature))}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
        kernel.enable_caching()
        kernel._cache = _ForgivingCache(kernel._cache)
    kernel.compile(signature)
    kernel.disable_compile()
    return kernel


class _ForgivingCache:
    """Numba's cache, with a file that cannot be read or written taken as a miss."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # Unpickling a damaged file may raise anything.
            with contextlib.suppress(OSError):
                self._cache.flush()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._forgiving():
            return self._cache.load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with self._forgiving():
            self._cache.save_overload(signature, compiled)


def _digest(signature: str) -> str:
    folder = Path(__file__).parents[1]
    sources = [*sorted(folder.rglob("*.py")), folder.parent / "linalg" / "matrices.py"]
    content = b"".join(map(Path.read_bytes, sources))
    return hashlib.sha256(content + signature.encode()).hexdigest()[:12]
