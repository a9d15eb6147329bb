"""Numba types for numbers that hold one value from each of several matrices.

A kernel written with them reads like a textbook algorithm on one matrix and runs
on ``LANES`` matrices at once. They lower to LLVM vectors, so the machine code is
SIMD on any CPU without a loop vectoriser and without ``fastmath``. The one liberty
taken is to fuse a product with a sum; NaN propagates as usual.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from siegel_manifolds.kernels import LANES

intrinsic: Callable[[Callable], Callable] = extending.intrinsic
"""Callers leave out the typing context, which numba's own annotations do not say."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)

Parts = list[ir.Value]
"""The real part of a number, then its imaginary part if it has one."""


class _Number(types.Type):
    def __init__(self, n_parts: int) -> None:
        self.n_parts = n_parts
        super().__init__(f"Lanes{n_parts}")


class _Matrix(types.Type):
    def __init__(self, entry: _Number) -> None:
        self.entry = entry
        super().__init__(f"MatrixOf{entry}")


_REAL, _COMPLEX = _Number(1), _Number(2)
_MATRIX_LAYOUT = ir.LiteralStructType([_VECTOR.as_pointer(), ir.IntType(64)])


@register_model(_Number)
class _NumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Number) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_VECTOR] * kind.n_parts))


@register_model(_Matrix)
class _MatrixModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Matrix) -> None:
        super().__init__(manager, kind, _MATRIX_LAYOUT)


def _unpack(context: Any, builder: Any, kind: Any, value: ir.Value) -> Parts:
    """Split a number into vectors; a plain scalar is copied to every lane."""
    if isinstance(kind, _Number):
        return [builder.extract_value(value, k) for k in range(kind.n_parts)]
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))]


def _pack(builder: Any, parts: Parts) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, parts)


def _declare(function: Any, result: Callable[..., Any], *patterns: tuple) -> Callable:
    """Teach numba ``function``, given its result type and its code generator."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: tuple, kws: dict) -> Any:
            for pattern in patterns:
                if len(args) == len(pattern) and all(map(isinstance, args, pattern)):
                    return result(*args)(*args)
            return None

    def register(generate: Callable) -> Callable:
        for pattern in patterns:
            lower_builtin(function, *pattern)(generate)
        return generate

    return register


def _arithmetic(*functions: Any) -> Callable:
    def result(*kinds: Any) -> _Number:
        return _COMPLEX if _COMPLEX in kinds else _REAL

    def register(combine: Callable[[Any, Parts, Parts], Parts]) -> None:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = (
                _unpack(context, builder, kind, value)
                for kind, value in zip(signature.args, args, strict=True)
            )
            return _pack(builder, combine(builder, left, right))

        patterns = (_Number, _Number), (_Number, types.Float), (types.Float, _Number)
        for function in functions:
            _declare(function, result, *patterns)(generate)

    return register


@_arithmetic(operator.add, operator.iadd)
def _add(builder: Any, left: Parts, right: Parts) -> Parts:
    sums = [builder.fadd(a, b, flags=_FUSE) for a, b in zip(left, right, strict=False)]
    return sums + left[len(sums) :] + right[len(sums) :]


def _subtract(builder: Any, left: Parts, right: Parts) -> Parts:
    parts = [builder.fsub(a, b, flags=_FUSE) for a, b in zip(left, right, strict=False)]
    return parts + left[len(parts) :] + [builder.fneg(b) for b in right[len(parts) :]]


_arithmetic(operator.sub, operator.isub)(_subtract)


@_arithmetic(operator.mul, operator.imul)
def _multiply(builder: Any, left: Parts, right: Parts) -> Parts:
    products = [builder.fmul(a, b, flags=_FUSE) for a in left for b in right]
    if len(products) < 4:
        return products
    return [
        builder.fsub(products[0], products[3], flags=_FUSE),
        builder.fadd(products[1], products[2], flags=_FUSE),
    ]


@_arithmetic(operator.truediv)
def _divide(builder: Any, left: Parts, right: Parts) -> Parts:
    (real_divisor,) = right
    return [builder.fdiv(part, real_divisor) for part in left]


def _lanewise(result: _Number | None, compute: Callable[..., Parts]) -> Callable:
    """Make a kernel function. Without ``result`` it keeps its argument's type."""

    @intrinsic
    def function(typing: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            numbers = [
                _unpack(context, builder, kind, value)
                for kind, value in zip(kinds, values, strict=True)
            ]
            return _pack(builder, compute(builder, *numbers))

        return (result or kinds[0])(types.StarArgTuple.from_types(kinds)), generate

    return function


def _llvm(builder: Any, name: str, *vectors: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    name = f"llvm.{name}.v{LANES}f64"
    callee = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(callee, vectors)


def _real_dot(builder: Any, left: Parts, right: Parts) -> Parts:
    total = builder.fmul(left[0], right[0], flags=_FUSE)
    for a, b in zip(left[1:], right[1:], strict=False):
        total = builder.fadd(total, builder.fmul(a, b, flags=_FUSE), flags=_FUSE)
    return [total]


def _size(builder: Any, number: Parts) -> Parts:
    sizes = [_llvm(builder, "fabs", part) for part in number]
    return sizes if len(sizes) == 1 else [builder.fadd(*sizes)]


def _select(builder: Any, yes: Parts, no: Parts, small: Parts, large: Parts) -> Parts:
    holds = builder.fcmp_ordered("<", small[0], large[0])
    no = no + [_VECTOR(None)] * (len(yes) - len(no))
    return [builder.select(holds, a, b) for a, b in zip(yes, no, strict=True)]


def _asinh(builder: Any, number: Parts) -> Parts:
    kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
    callee = cgutils.get_or_insert_function(builder.module, kind, "asinh")
    result = _VECTOR(None)
    for lane in map(_INDEX, range(LANES)):
        value = builder.call(callee, [builder.extract_element(number[0], lane)])
        result = builder.insert_element(result, value, lane)
    return [result]


spread = _lanewise(_REAL, lambda b, x: x)
"""``spread(x)``: the scalar x in every lane."""
real = _lanewise(_REAL, lambda b, z: z[:1])
imag = _lanewise(_REAL, lambda b, z: z[1:])
times_i = _lanewise(_COMPLEX, lambda b, z: [b.fneg(z[1]), z[0]])
conj = _lanewise(None, lambda b, z: z[:1] + [b.fneg(part) for part in z[1:]])
zero_like = _lanewise(None, lambda b, z: [_VECTOR(None)] * len(z))
sqrt = _lanewise(_REAL, lambda b, x: [_llvm(b, "sqrt", x[0])])
asinh = _lanewise(_REAL, _asinh)
copysign = _lanewise(_REAL, lambda b, x, y: [_llvm(b, "copysign", x[0], y[0])])
real_dot = _lanewise(_REAL, _real_dot)
"""``real_dot(z, w)``: Re(z conj(w))."""
abs2 = _lanewise(_REAL, lambda b, z: _real_dot(b, z, z))
size = _lanewise(_REAL, _size)
"""``size(z)``: |Re z| + |Im z|."""
pick = _lanewise(None, _select)
"""``pick(yes, no, a, b)``: yes in the lanes where a < b, and no elsewhere."""
larger = _lanewise(_REAL, lambda b, x, y: _select(b, x, y, y, x))
"""``larger(x, y)``: the maximum, or y if either is NaN."""
smaller = _lanewise(_REAL, lambda b, x, y: _select(b, x, y, x, y))
"""``smaller(x, y)``: the minimum, or y if either is NaN."""


@intrinsic
def any_positive(typing: Any, number: Any) -> Any:
    """Tell whether some lane is above zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", builder.extract_value(args[0], 0), _VECTOR(None))
        bits = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(number), generate


def _matrix_view(entry: _Number) -> Callable:
    @intrinsic
    def view(typing: Any, scratch: Any, slot: Any, order: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array = context.make_array(scratch)(context, builder, args[0])
            slot_length = builder.extract_value(array.shape, 1)
            start = builder.gep(array.data, [builder.mul(args[1], slot_length)])
            # A spare entry per row keeps a column out of a single cache set.
            row_length = builder.add(args[2], args[2].type(1))
            start = builder.bitcast(start, _VECTOR.as_pointer())
            return cgutils.make_anonymous_struct(builder, [start, row_length])

        return _Matrix(entry)(scratch, types.int64, types.int64), generate

    return view


real_matrix = _matrix_view(_REAL)
complex_matrix = _matrix_view(_COMPLEX)
"""``complex_matrix(scratch, slot, order)``: see a row of ``scratch`` as a matrix.

``matrix[i, j]`` is an entry, and ``matrix[i]`` treats the storage as a vector.
"""


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> Parts:
    matrix_kind, index_kind = signature.args[:2]
    start, row_length = (builder.extract_value(args[0], k) for k in range(2))
    if isinstance(index_kind, types.BaseTuple):
        row, column = cgutils.unpack_tuple(builder, args[1])
        offset = builder.add(builder.mul(row, row_length), column)
    else:
        offset = context.cast(builder, args[1], index_kind, types.int64)
    n_parts = matrix_kind.entry.n_parts
    entry = builder.gep(start, [builder.mul(offset, offset.type(n_parts))])
    return [builder.gep(entry, [_INDEX(k)]) for k in range(n_parts)]


_INDICES = (types.BaseTuple, types.Integer)


@_declare(operator.getitem, lambda m, i: m.entry, *((_Matrix, i) for i in _INDICES))
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    addresses = _addresses(context, builder, signature, args)
    return _pack(builder, [builder.load(address, align=8) for address in addresses])


@_declare(
    operator.setitem,
    lambda *kinds: types.none,
    *((_Matrix, i, value) for i in _INDICES for value in (_Number, types.Float)),
)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    addresses = _addresses(context, builder, signature, args)
    parts = _unpack(context, builder, signature.args[2], args[2])
    parts += [_VECTOR(None)] * (len(addresses) - len(parts))
    for part, address in zip(parts, addresses, strict=True):
        builder.store(part, address, align=8)
    return context.get_dummy_value()


def _lane_addresses(context: Any, builder: Any, kinds: Any, args: Any) -> list[Parts]:
    """Locate the parts of ``table[rows[first + lane], column]`` for every lane."""
    table, rows = (context.make_array(kinds[k])(context, builder, args[k]) for k in (0, 1))
    n_parts = 2 if isinstance(kinds[0].dtype, types.Complex) else 1
    width = builder.extract_value(table.shape, 1)
    lanes = []
    for lane in range(LANES):
        position = builder.add(args[2], args[2].type(lane))
        row = builder.load(builder.gep(rows.data, [position]))
        entry = builder.gep(table.data, [builder.add(builder.mul(row, width), args[3])])
        entry = builder.bitcast(entry, ir.DoubleType().as_pointer())
        lanes.append([builder.gep(entry, [_INDEX(k)]) for k in range(n_parts)])
    return lanes


@intrinsic
def gather(typing: Any, table: Any, rows: Any, first: Any, column: Any) -> Any:
    """Read ``table[rows[first + lane], column]`` from a C-contiguous table."""
    entry = _COMPLEX if isinstance(table.dtype, types.Complex) else _REAL

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_VECTOR(None)] * entry.n_parts
        lanes = _lane_addresses(context, builder, signature.args, args)
        for lane, addresses in enumerate(lanes):
            parts = [
                builder.insert_element(part, builder.load(address), _INDEX(lane))
                for part, address in zip(parts, addresses, strict=True)
            ]
        return _pack(builder, parts)

    return entry(table, rows, types.int64, types.int64), generate


@intrinsic
def scatter(typing: Any, table: Any, first: Any, column: Any, number: Any) -> Any:
    """Write each lane to ``table[first + lane, column]``, in any memory order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(table)(context, builder, args[0])
        parts = _unpack(context, builder, number, args[3])
        for lane in range(LANES):
            index = [builder.add(args[1], args[1].type(lane)), args[2]]
            entry = cgutils.get_item_pointer(context, builder, table, array, index)
            entry = builder.bitcast(entry, ir.DoubleType().as_pointer())
            for k, part in enumerate(parts):
                value = builder.extract_element(part, _INDEX(lane))
                builder.store(value, builder.gep(entry, [_INDEX(k)]))
        return context.get_dummy_value()

    return types.none(table, types.int64, types.int64, number), generate
