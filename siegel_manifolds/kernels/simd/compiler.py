"""Turn a kernel and its stages into machine code, and that into bytes and back."""

import pickle
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core import codegen, compiler, compiler_lock, registry, serialize
from numba.extending import register_jitable

Lanes = Any
"""A number of `lanes` or a matrix of `views`; these types exist only inside numba."""

# Nothing here allocates, and without numba's runtime a kernel loads without its registries.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class _StageLibrary(codegen.JITCodeLibrary):
    """Code that is only linked into kernels, and is optimised and assembled there.

    Numba would do both for each stage too, which takes over a third of a compilation.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _StageCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _StageLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


stage = register_jitable(pipeline_class=_StageCompiler, no_cpython_wrapper=True, **_OPTIONS)
"""Marks a function that kernels and other stages call."""


def target() -> tuple:
    """Return what machine code depends on beside its source: numba's release, and the CPU."""
    return numba.__version__, registry.cpu_target.target_context.codegen().magic_tuple()


def _type(value: Any, layout: Any = "C", readonly: bool = False) -> Any:
    if isinstance(value, tuple):
        return numba.types.Tuple([_type(item, readonly=True) for item in value])
    if isinstance(value, np.ndarray):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, layout, readonly)
    return numba.typeof(value)


def build(function: Callable, arguments: tuple) -> bytes:
    """Compile a kernel for the types of these arguments."""
    kernel: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    kernel.compile(numba.types.none(*map(_type, arguments[:-1]), _type(arguments[-1], "A")))
    (result,) = kernel.overloads.values()
    return serialize.dumps(result._reduce())


def load(function: Callable, code: bytes) -> Callable[..., None]:
    """Return what `build` compiled. It refuses arguments of other types."""
    kernel: Any = numba.njit(function)
    with compiler_lock.global_compiler_lock:
        kernel.add_overload(compiler.CompileResult._rebuild(kernel.targetctx, *pickle.loads(code)))
    kernel.disable_compile()
    return kernel
