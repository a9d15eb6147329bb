"""Users' containers and parameters in; plain arrays and worded errors out."""

# ruff: noqa: F401 (every import is for the layers above)

from siegel_manifolds.inputs.arrays import (
    EPSILON,
    Array,
    ArrayLike,
    Axis,
    Input,
    detach,
    is_traced,
    namespace,
    spans,
)
from siegel_manifolds.inputs.containers import as_numbers, read
from siegel_manifolds.inputs.flaws import (
    Flaw,
    Index,
    explained_by,
    finite_flaw,
    first_index,
    label,
    raise_first,
)
from siegel_manifolds.inputs.matrices import (
    as_matrices,
    batch_shape,
    broadcast_shapes,
    entry_scales,
    in_double,
    overall_symmetry_flaw,
    require_finite,
    require_room,
    require_symmetric,
    symmetry_flaw,
)
from siegel_manifolds.inputs.parameters import (
    require_choice,
    require_count,
    require_flag,
    require_number,
    require_verbosity,
)
from siegel_manifolds.inputs.tensors import (
    DEFAULT_ATOL,
    global_generator,
    takes_a_gradient,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)
