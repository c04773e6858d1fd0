"""A vector type for numba: one value per lane, one syndrome per lane.

Vectors take +, - and *, and on their raw bits &, | and ^. `less`, `equal` and the like give a mask: a
plain integer with a bit per lane. Every operation is exact IEEE arithmetic lane by lane, so results do
not depend on the number of lanes. `load` and `store` count in whole vectors and check no bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from demts.jit import CPU_FEATURES
from demts.sparse import Array

Vector = Any

_MASK_REGISTERS = "+avx512f" in CPU_FEATURES
LANES = 16 if _MASK_REGISTERS else 8
ALL = (1 << LANES) - 1
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS, _BITS = (ir.VectorType(t, LANES) for t in (ir.FloatType(), _I32, ir.IntType(1)))


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_VECTOR, _MASK, _INDEX = _VectorType(), types.int64, types.int64


def vectors(*shape: int) -> Array:
    """Zeroed float32 vectors, the lanes last, aligned to a cache line."""
    size = int(np.prod(shape)) * LANES
    raw = np.zeros(size + 16, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + size].reshape(*shape, LANES)


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """An intrinsic from a function that emits its code. A parameter typed None is an array or a pointer."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values)
            ]
            emitted = emit(builder, *operands)
            return context.get_dummy_value() if result is types.void else emitted

        def typed(*given: Any) -> Any:
            return result(
                *(kind if wanted is None else wanted for wanted, kind in zip(parameters, given))
            ), generate

        by_arity = (
            lambda context: typed(),
            lambda context, a: typed(a),
            lambda context, a, b: typed(a, b),
            lambda context, a, b, c: typed(a, b, c),
        )
        return intrinsic(by_arity[len(parameters)])

    return define


def _spread(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(single, single, _INTS([0] * LANES))


def _address(builder: Any, data: Any, index: Any, kind: Any = _FLOATS) -> Any:
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [index])


def _to_mask(builder: Any, bits: Any) -> Any:
    return builder.zext(builder.bitcast(bits, ir.IntType(LANES)), _I64)


def _signs(builder: Any, mask: Any) -> Any:
    """A mask as its lanes' sign bits. Without mask registers, a table is the quickest way there."""
    table = builder.module.globals.get("mask_signs")
    if table is None:
        rows = [_INTS([(bits >> lane & 1) << 31 for lane in range(LANES)]) for bits in range(ALL + 1)]
        table = cgutils.global_constant(builder, "mask_signs", ir.ArrayType(_INTS, len(rows))(rows))
    return builder.load(builder.gep(table, [_I64(0), builder.and_(mask, _I64(ALL))]))


def _from_mask(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _BITS)


def _is_negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", builder.bitcast(value, _INTS), _INTS(None))


@_operation(_VECTOR, types.float32)
def splat(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@_operation(_VECTOR, types.uint16, types.uint16)
def splat_masks(builder: Any, first: Any, second: Any) -> Any:
    """Two masks side by side in every 32-bit word."""
    pair = builder.or_(builder.zext(first, _I32), builder.shl(builder.zext(second, _I32), _I32(16)))
    return builder.bitcast(_spread(builder, pair), _FLOATS)


@intrinsic
def offset(context: Any, array: Any, elements: Any) -> Any:
    """A pointer so many elements into an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])

    return types.CPointer(array.dtype)(array, _INDEX), generate


@_operation(_VECTOR, None, _INDEX)
def load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_address(builder, data, index), align=4)


@_operation(types.void, None, _INDEX, _VECTOR)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    # The fence keeps LLVM from turning "store the smaller" into a masked store, which stalls the next load.
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    fence = cgutils.get_or_insert_function(builder.module, kind, f"llvm.arithmetic.fence.v{LANES}f32")
    builder.store(builder.call(fence, [value]), _address(builder, data, index), align=4)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_VECTOR, _VECTOR)
def magnitude(builder: Any, a: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(a, _INTS), _INTS([0x7FFFFFFF] * LANES)), _FLOATS)


@_operation(_MASK, _VECTOR, _VECTOR)
def less(builder: Any, a: Any, b: Any) -> Any:
    return _to_mask(builder, builder.fcmp_ordered("<", a, b))


@_operation(_MASK, _VECTOR)
def negative(builder: Any, a: Any) -> Any:
    """The sign bits, which are set for −0 too."""
    return _to_mask(builder, _is_negative(builder, a))


@_operation(_MASK, _VECTOR, _VECTOR)
def at_most(builder: Any, a: Any, b: Any) -> Any:
    return _to_mask(builder, builder.fcmp_ordered("<=", a, b))


@_operation(_MASK, _VECTOR, _VECTOR)
def equal(builder: Any, a: Any, b: Any) -> Any:
    return _to_mask(builder, builder.fcmp_ordered("==", a, b))


@_operation(_VECTOR, _MASK, _VECTOR, _VECTOR)
def select(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return builder.select(_from_mask(builder, mask), chosen, other)


@_operation(_VECTOR, _MASK, _VECTOR, _VECTOR)
def select_stored(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`select`, quicker for a mask that comes from memory and not from a comparison."""
    bits = _from_mask(builder, mask) if _MASK_REGISTERS else _is_negative(builder, _signs(builder, mask))
    return builder.select(bits, chosen, other)


@_operation(_VECTOR, _MASK, _VECTOR)
def negate_where(builder: Any, mask: Any, a: Any) -> Any:
    if _MASK_REGISTERS:
        return builder.select(_from_mask(builder, mask), builder.fneg(a), a)
    return builder.bitcast(builder.xor(builder.bitcast(a, _INTS), _signs(builder, mask)), _FLOATS)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def scramble(builder: Any, salt: Any, key: Any, multiplier: Any) -> Any:
    """(salt xor key) × multiplier on the lanes' raw bits: a number uniform in [-2³¹, 2³¹)."""
    keyed = builder.xor(builder.bitcast(salt, _INTS), builder.bitcast(key, _INTS))
    return builder.sitofp(builder.mul(keyed, builder.bitcast(multiplier, _INTS)), _FLOATS)


GROUP = 64


@_operation(types.uint64, None, _INDEX)
def nonzero(builder: Any, masks: Any, first: Any) -> Any:
    """A bit for each of the GROUP uint16 masks from `first` on that is not zero."""
    kind = ir.VectorType(ir.IntType(16), GROUP)
    group = builder.load(builder.bitcast(builder.gep(masks, [first]), kind.as_pointer()), align=2)
    return builder.bitcast(builder.icmp_unsigned("!=", group, kind(None)), _I64)


@_operation(types.int64, types.uint64)
def trailing_zeros(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


REGISTERS = 8


@_operation(types.CPointer(types.float32))
def vector_registers(builder: Any) -> Any:
    """Room for REGISTERS vectors, which stay in registers if every index is a constant."""
    return builder.bitcast(
        cgutils.alloca_once(builder, ir.ArrayType(_FLOATS, REGISTERS)), ir.FloatType().as_pointer()
    )


@_operation(types.CPointer(types.uint32))
def index_registers(builder: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(_I32, 2 * REGISTERS)), _I32.as_pointer())


@_operation(types.int64, None, _INDEX)
def take_ticket(builder: Any, counters: Any, index: Any) -> Any:
    """Add one to a counter atomically, and give its old value."""
    return builder.atomic_rmw("add", builder.gep(counters, [index]), _I64(1), "monotonic")


def _define_operator(function: Any, name: str, kind: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(getattr(builder, name)(*(builder.bitcast(v, kind) for v in values)), _FLOATS)

    type_callable(function)(lambda context: lambda a, b: _VECTOR if a == b == _VECTOR else None)
    lower_builtin(function, _VectorType, _VectorType)(generate)


for _name in "add", "sub", "mul":
    _define_operator(getattr(operator, _name), f"f{_name}", _FLOATS)
for _name in "and_", "or_", "xor":
    _define_operator(getattr(operator, _name), _name, _INTS)
