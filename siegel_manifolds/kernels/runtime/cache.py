"""Hold the kernels that this process has, and keep them on disk where that is possible.

The cache only saves time: a file that cannot be read or written is a miss. Its names are
ours, and not numba's, so that one can look for a kernel without importing numba.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import sys
import threading
import time
import uuid
import zlib
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from siegel_manifolds._warnings import warn
from siegel_manifolds.linalg.matrices import RELIABLE_SHRINKAGE, SINGULARITY_MARGIN

_PACKAGE = "siegel_manifolds.kernels"
_UNUSED_FOR = 30 * 86_400
"""Seconds after which a kernel's other builds are taken to belong to no installation."""
_BESIDE_PACKAGE = Path(__file__).parents[1] / "__pycache__"
_compiling = threading.RLock()
loaded: dict[tuple, Callable[..., None]] = {}
_given_up = False
"""Whether numba has failed, or the package's files have changed under this process."""

# A child forked during a compilation would inherit numba's and LLVM's locks, held by a
# thread that it does not have. So a fork waits.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def _digest(*values: Any) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _read_sources() -> str | None:
    """Digest all that is compiled: two folders, and the constants that they import."""
    with contextlib.suppress(Exception):  # A zip that is being replaced may raise anything.
        root = resources.files(_PACKAGE)
        files = [*(root / "simd").iterdir(), *(root / "ops").iterdir(), root / "__init__.py"]
        sources = sorted(file.read_bytes() for file in files if file.name.endswith(".py"))
        hashed = hashlib.sha256(b"".join(sources)).digest()
        return _digest(hashed, RELIABLE_SHRINKAGE, SINGULARITY_MARGIN)
    return None


_SOURCES = _read_sources()
"""The digest of the sources as they were when the kernels' callers were imported."""


class Missing(Exception):
    """A call needs a kernel that this process does not have yet."""

    def __init__(self, key: tuple, arguments: tuple) -> None:
        super().__init__(key[0])
        self.key = key
        self.arguments = arguments


def bind(name: str, *arguments: Any) -> Callable[[], None]:
    """Return the call of a kernel, named "module.function", or raise `Missing`.

    Arguments are flags, integers, floats, arrays and tuples of them. An array in a tuple is
    C-contiguous and read-only. The last argument is an output of any layout, and other
    arrays are C-contiguous.
    """
    key = name, _types(arguments)
    kernel = loaded.get(key)
    if kernel is None:
        raise Missing(key, arguments)
    return functools.partial(kernel, *arguments)


def _types(values: tuple) -> tuple:
    """Return what the machine code of a kernel depends on, among its arguments."""
    found: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            found.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            found.append(_types(value))
        else:
            found.append(type(value))
    return tuple(found)


def _setting(name: str) -> Any:
    """Return a setting of numba's, which reads its configuration file only on import."""
    return getattr(sys.modules.get("numba.core.config"), name, os.environ.get(f"NUMBA_{name}"))


def is_usable() -> bool:
    """Tell whether there can be kernels, as far as is known without importing numba."""
    return _setting("DISABLE_JIT") in (None, "", "0", 0) and not _given_up


def _folders() -> list[Path]:
    """Return where to look, and where to try to write: another user may have installed us."""
    if chosen := _setting("CACHE_DIR"):
        return [Path(chosen, "siegel_manifolds")]
    user = os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA") or "~/.cache"
    own = Path(os.path.expanduser(user), "siegel_manifolds")
    # Without a home, that path would be relative to whatever folder we work in.
    return [_BESIDE_PACKAGE, own] if own.is_absolute() else [_BESIDE_PACKAGE]


def _stem(key: tuple) -> str:
    return f"{key[0]}-{_digest(_SOURCES, key, sys.implementation.cache_tag)}"


def _read(path: Path) -> bytes | None:
    """Return a file's code, unless it is damaged, or a stranger could have written it.

    Loading runs that code. Whoever can write beside the package can change its bytecode anyway.
    """
    with contextlib.suppress(OSError, zlib.error), path.open("rb") as file:
        if path.parent != _BESIDE_PACKAGE and hasattr(os, "geteuid"):
            status = os.fstat(file.fileno())
            if status.st_uid not in (0, os.geteuid()) or status.st_mode & 0o022:
                return None
        return zlib.decompress(file.read())
    return None


def is_stored(key: tuple) -> bool:
    """Tell whether the disk has this kernel, though perhaps for another numba or CPU."""
    folders = filter(os.path.isdir, _folders())
    return any(_read(file) for folder in folders for file in folder.glob(f"{_stem(key)}-*.kernel"))


def _drop_stale(folder: Path, name: str) -> None:
    """Delete a kernel's old builds. A recent one may serve another environment or CPU."""
    in_use = tuple(map(_stem, loaded))
    for file in folder.glob(f"{name.partition('-')[0]}-*.kernel"):
        with contextlib.suppress(OSError):
            last_use = max(file.stat().st_atime, file.stat().st_mtime)
            if time.time() - last_use > _UNUSED_FOR and not file.name.startswith(in_use):
                file.unlink()


def _store(name: str, code: bytes) -> None:
    for folder in _folders():
        draft = folder / uuid.uuid4().hex  # No other process may meet half a file.
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.touch(0o644)  # Whatever the umask, `_read` must trust it.
            draft.write_bytes(zlib.compress(code))  # Its checksum finds any later damage.
            draft.replace(folder / name)
            _drop_stale(folder, name)
            return
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


def _import(module: str) -> Any:
    """Import compiled code, unless an upgrade has made it unfit for its callers here."""
    global _given_up
    importlib.import_module("numba")
    _given_up |= _SOURCES is None or _read_sources() != _SOURCES
    imported = importlib.import_module(f"{_PACKAGE}.{module}") if is_usable() else None
    _given_up |= _read_sources() != _SOURCES
    return imported


def _obtain(missing: Missing, may_compile: bool) -> None:
    key = missing.key
    module, name = key[0].split(".")
    compiler = _import("simd.compiler")
    source = _import(f"ops.{module}")
    if not is_usable():
        return
    function = getattr(source, name)
    file = f"{_stem(key)}-{_digest(compiler.target())}.kernel"
    for code in filter(None, (_read(folder / file) for folder in _folders())):
        with contextlib.suppress(Exception):  # Code that is unfit may raise anything.
            loaded[key] = compiler.load(function, code)
            return
    if may_compile:
        code = compiler.build(function, missing.arguments)
        _store(file, code)
        loaded[key] = compiler.load(function, code)


def obtain(missing: Missing, may_compile: bool) -> bool:
    """Load a kernel from the disk, or else compile it; tell whether the process now has it."""
    global _given_up
    with _compiling:
        try:
            if missing.key not in loaded:
                _obtain(missing, may_compile)
        except Exception as error:  # Such as a numba that does not suit this NumPy, or us.
            _given_up = True
            text = f"numba failed, so all work stays in NumPy, which is slower: {error!r}"
            warn(text, RuntimeWarning)
    return missing.key in loaded
