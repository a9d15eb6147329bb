"""Compile every kernel ahead of its use."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from tqdm import tqdm

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs import require_verbosity
from siegel_manifolds.kernels import DISK, KLEIN, SYMMETRIC, calls, lattice, partners, sums
from siegel_manifolds.kernels.geometry import ModelKernels
from siegel_manifolds.kernels.runtime import cache


def _sample_calls(dtype: type) -> Iterator[Callable[[], object]]:
    """Yield a call of each kernel that takes such points, on the origin of a disk."""
    zero: np.ndarray = np.zeros((1, 1, 1), dtype)
    disk = ModelKernels((1, DISK, SYMMETRIC))
    point = calls.computed(zero)
    out = zero.copy()
    number = np.zeros(1)
    yield partial(disk.admit, point, number)
    yield partial(disk.gram_sinh, point, point)
    yield partial(disk.exact_sinh, point, point, number)
    yield partial(disk.distance_gradients, np.ones(1), point, point, number, out, out)
    yield partial(disk.logarithm, False, point, point, out)
    yield partial(disk.exponential, False, point, point, out)
    yield partial(disk.cuts, False, np.ones(1), point, point, out)
    yield partial(disk.transport, point, point, point, out)
    yield partial(partners.kernel_decomposition, zero, zero, np.zeros((1, 1), int), 1)
    yield partial(partners.kernel_advance, np.eye(2, dtype=dtype)[None], zero)
    yield partial(calls.inverse_roots, zero, (1.0, 0.0, 1))
    limits = ((1.0, 0.0, 1),) * 3
    yield partial(lattice.reflection_coefficients, zero, zero, zero[0], 1, (1,), (0.0,) * 3, limits)
    yield partial(sums.sums_of_pieces, zero[0], zero[0], zero[0], np.zeros(1, int), 1, (0,), 1.0)
    if dtype is complex:
        yield partial(ModelKernels((1, KLEIN, SYMMETRIC)).convert, DISK, point, out)
        yield partial(disk.growths, point, point)
        yield partial(disk.hilbert_gradients, point, point, number, out, out)


def compile_kernels(verbose: bool = False) -> None:
    """Compile and cache all the kernels now, so that no later call waits for one.

    Call it when you build a container, or before a live loop. It takes about a minute the
    first time, and afterwards loads the kernels from the cache in about a second. From then
    on, every call in this process that gains from a kernel uses one, except in the smallest
    embeddings.

    Parameters
    ----------
    verbose : bool
        Whether to show a progress bar.

    Warns
    -----
    RuntimeWarning
        If there can be no kernels, or no folder can keep them. Results are the same without.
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
    warn(problem, RuntimeWarning)
