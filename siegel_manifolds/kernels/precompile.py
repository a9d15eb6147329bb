"""Compile every kernel ahead of its use."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from tqdm import tqdm

from siegel_manifolds.inputs import require_verbosity
from siegel_manifolds.kernels import DISK, KLEIN, SYMMETRIC, calls, partners
from siegel_manifolds.kernels.runtime import cache


def _sample_calls(dtype: type) -> Iterator[Callable[[], object]]:
    """Yield a call of each kernel that takes such points, on the origin of a disk."""
    zero: np.ndarray = np.zeros((1, 1, 1), dtype)
    model, point, out, number = (1, DISK, SYMMETRIC), calls.computed(zero), zero.copy(), np.zeros(1)
    yield partial(calls.admit, model, point, number)
    yield partial(calls.gram_sinh, model, point, point)
    yield partial(calls.exact_sinh, model, point, point, number)
    yield partial(calls.distance_gradients, model, np.ones(1), point, point, number, out, out)
    yield partial(calls.logarithm, model, False, False, point, point, out)
    yield partial(calls.exponential, model, False, point, point, out)
    yield partial(calls.cuts, model, False, np.ones(1), point, point, out)
    yield partial(calls.transport, model, point, point, point, out)
    yield partial(partners.compiled_decomposition, zero, zero, np.zeros((1, 1), int), 1)
    yield partial(partners.compiled_advance, np.eye(2, dtype=dtype)[None], zero)
    yield partial(calls.inverse_roots, zero, (1.0, 0.0, 1))
    if dtype is complex:
        yield partial(calls.convert, (1, KLEIN, SYMMETRIC), DISK, point, out)
        yield partial(calls.growths, model, point, point)
        yield partial(calls.hilbert_gradients, model, point, point, number, out, out)


def compile_kernels(verbose: bool = False) -> None:
    """Compile and cache all the kernels now, so that no later call waits for one.

    Call it when you build a container, or before a live loop. It takes about a minute the
    first time, and afterwards loads the kernels from the cache in about a second. From then
    on, every call in this process that gains from a kernel uses one, except in the smallest
    embeddings. It warns if there can be no kernels, or no folder can keep them. ``verbose``
    shows a progress bar.
    """
    require_verbosity(verbose)
    pending = [*_sample_calls(complex), *_sample_calls(float)]
    for call in tqdm(pending, "Compiling kernels", disable=not verbose):
        while cache.is_usable():
            try:
                call()
                break
            except cache.Missing as missing:
                cache.obtain(missing, may_compile=True)
    if not cache.is_usable():
        problem = (
            "All work stays in NumPy: numba is switched off by NUMBA_DISABLE_JIT or "
            ".numba_config.yaml, or it failed, or the package was upgraded under this process."
        )
    elif not all(map(cache.is_stored, list(cache.loaded))):
        problem = "The kernels could not be cached. Set NUMBA_CACHE_DIR to a writable folder."
    else:
        return
    warnings.warn(problem, RuntimeWarning, stacklevel=2)
