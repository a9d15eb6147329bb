"""Users' containers and parameters in; plain arrays and worded faults out."""

from siegel_manifolds.inputs.arrays import (
    EPSILON,
    Array,
    ArrayLike,
    Input,
    detach,
    is_traced,
    namespace,
    spans,
)
from siegel_manifolds.inputs.containers import RaggedError, as_numbers, read, read_item
from siegel_manifolds.inputs.faults import (
    Fault,
    Index,
    explained_by,
    finite_fault,
    first_index,
    label,
    raise_first,
)
from siegel_manifolds.inputs.matrices import (
    as_matrices,
    batch_shape,
    entry_scales,
    in_double,
    overall_symmetry_fault,
    require_finite,
    require_symmetric,
    symmetry_fault,
)
from siegel_manifolds.inputs.parameters import (
    require_choice,
    require_count,
    require_flag,
    require_number,
)
from siegel_manifolds.inputs.tensors import (
    global_generator,
    takes_a_gradient,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)

__all__ = [
    "EPSILON",
    "Array",
    "ArrayLike",
    "Fault",
    "Index",
    "Input",
    "RaggedError",
    "as_matrices",
    "as_numbers",
    "batch_shape",
    "detach",
    "entry_scales",
    "explained_by",
    "finite_fault",
    "first_index",
    "global_generator",
    "in_double",
    "is_traced",
    "label",
    "namespace",
    "overall_symmetry_fault",
    "raise_first",
    "read",
    "read_item",
    "require_choice",
    "require_count",
    "require_finite",
    "require_flag",
    "require_number",
    "require_symmetric",
    "spans",
    "symmetry_fault",
    "takes_a_gradient",
    "takes_tensors",
    "takes_tensors_without_gradient",
    "to_backend",
]
