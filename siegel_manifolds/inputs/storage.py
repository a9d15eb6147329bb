"""Where an argument's numbers live."""

import mmap

from siegel_manifolds.inputs.arrays import Input


def is_in_memory(samples: Input) -> bool:
    """Tell whether the samples are neither Dask's nor a view of a memory-mapped file."""
    owner: object = samples.array
    while (base := getattr(owner, "base", None)) is not None:
        owner = base
    return not samples.lazy and not isinstance(owner, mmap.mmap)
