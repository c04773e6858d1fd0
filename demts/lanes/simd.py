"""Vector types for numba, with one value in each lane. All of the package's LLVM intrinsics are here.

A vector's type follows from the array that it is loaded from, or from the number that it is spread from.

- float32: +, - and * are exact IEEE arithmetic.
- int16: + and - saturate, and * takes one side as a fraction of 2¹⁵ and rounds. Magnitudes are unsigned.
- uint16, uint32 and int64 hold masks or other bits, and take &, | and ^.

A comparison gives a mask: a plain integer with a bit for each lane. No result depends on the number of lanes
or on the CPU. `load` and `store` count in whole vectors and check no bounds.

A function under `@_operation` can be called only from a kernel, which leaves out the argument `builder`. Its
docstring describes that call.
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

_MASK_REGISTERS = "+avx512bw" in CPU_FEATURES  # AVX-512 has registers for masks, and vectors twice as wide.
_AVX2 = "+avx2" in CPU_FEATURES
BYTES = 64 if _MASK_REGISTERS else 32  # A vector fills one register of AVX-512, or else of AVX2.
GROUP = 64  # `having` tests this many masks at once, one for each bit of its result.
REGISTERS = 8  # This many vectors hold the messages of any degree that the sweep unrolls.
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_MASK = _INDEX = types.int64


def lane_count(dtype: Any) -> int:
    """Give the number of lanes in a vector of this type."""
    return BYTES // np.dtype(dtype).itemsize


def mask_type(dtype: Any) -> type:
    """Give an unsigned integer type with a bit for each lane of a vector of this type."""
    return np.uint32 if lane_count(dtype) > 16 else np.uint16


def vectors(count: int, dtype: Any = np.float32) -> Array:
    """Allocate `count` vectors of zeros, as an array [count, lane] that is aligned to a cache line."""
    raw = np.zeros(count * BYTES + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + count * BYTES].view(dtype).reshape(count, lane_count(dtype))


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"{dtype}x{8 * BYTES // dtype.bitwidth}")


def _llvm(dtype: Any) -> Any:
    return ir.VectorType(
        ir.FloatType() if dtype == types.float32 else ir.IntType(dtype.bitwidth), 8 * BYTES // dtype.bitwidth
    )


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _llvm(numba_type.dtype))


def _vector_of(argument: int) -> Callable[..., Any]:
    """Give a typing rule: the result is a vector with the element type of the argument at this index.

    That argument may be a vector, an array, a pointer or a number.
    """
    return lambda *given: _VectorType(getattr(given[argument], "dtype", given[argument]))


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Give a decorator that turns a function which emits LLVM code into a numba intrinsic.

    `result` is a numba type, or a function from the arguments' types to one. Each of `parameters` is the type
    to which that argument is cast, or None if it keeps its own.
    """

    def define(emit: Callable[..., Any]) -> Any:
        """Make the intrinsic whose code `emit` writes."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            """Emit the code of one call, passing each array as a pointer to its data."""
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values)
            ]
            emitted = emit(builder, *operands)
            return context.get_dummy_value() if result is types.void else emitted

        def typed(*given: Any) -> Any:
            """Give the signature and the code generator for arguments of these types."""
            returned = result if isinstance(result, types.Type) else result(*given)
            return returned(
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


def _is_float(value: Any) -> bool:
    return isinstance(value.type.element, ir.FloatType)


def _width(element: Any) -> int:
    return 32 if isinstance(element, ir.FloatType) else int(element.width)


def _kind_at(data: Any) -> Any:
    """Give the LLVM vector type of an array's elements."""
    return ir.VectorType(data.type.pointee, 8 * BYTES // _width(data.type.pointee))


def _bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, ir.VectorType(ir.IntType(_width(value.type.element)), value.type.count))


def _filled(like: Any, number: float) -> Any:
    return like.type([number] * like.type.count)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _portable(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    return _call(
        builder,
        f"llvm.{name}.v{kind.count}{'f' if _is_float(values[0]) else 'i'}{_width(kind.element)}",
        *values,
    )


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(order))(order))


def _spread(builder: Any, value: Any) -> Any:
    count = 8 * BYTES // _width(value.type)
    single = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _I32(0))
    return _shuffled(builder, single, single, [0] * count)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(data, _kind_at(data).as_pointer()), [index])


def _to_mask(builder: Any, bits: Any) -> Any:
    return builder.zext(builder.bitcast(bits, ir.IntType(bits.type.count)), _I64)


def _from_mask(builder: Any, mask: Any, like: Any) -> Any:
    count = like.type.count
    return builder.bitcast(builder.trunc(mask, ir.IntType(count)), ir.VectorType(ir.IntType(1), count))


def _signs(builder: Any, mask: Any) -> Any:
    """Turn a mask into the sign bits of eight floats. Without mask registers, a table is the quickest way."""
    kind, table = ir.VectorType(_I32, 8), builder.module.globals.get("mask_signs")
    if table is None:
        rows = [kind([(bits >> lane & 1) << 31 for lane in range(8)]) for bits in range(256)]
        table = cgutils.global_constant(builder, "mask_signs", ir.ArrayType(kind, 256)(rows))
    return builder.load(builder.gep(table, [_I64(0), builder.and_(mask, _I64(255))]))


def _magnitude(builder: Any, a: Any) -> Any:
    return _portable(builder, "fabs", a) if _is_float(a) else _portable(builder, "abs", a, ir.IntType(1)(0))


def _is_negative(builder: Any, value: Any) -> Any:
    bits = _bits(builder, value)
    return builder.icmp_signed("<", bits, _filled(bits, 0))


def _is_least(builder: Any, size: Any, least: Any) -> Any:
    return (
        builder.fcmp_ordered("<", size, least)
        if _is_float(size)
        else builder.icmp_unsigned("<=", size, least)
    )


def _times(builder: Any, a: Any, b: Any) -> Any:
    if _is_float(a):
        return builder.fmul(a, b)
    if _AVX2:
        return _call(
            builder, "llvm.x86.avx512.pmul.hr.sw.512" if _MASK_REGISTERS else "llvm.x86.avx2.pmul.hr.sw", a, b
        )
    product = builder.mul(*(builder.sext(value, ir.VectorType(_I32, a.type.count)) for value in (a, b)))
    return builder.trunc(
        builder.ashr(builder.add(product, _filled(product, 1 << 14)), _filled(product, 15)), a.type
    )


@_operation(_vector_of(0), None)
def splat(builder: Any, value: Any) -> Any:
    """Give a vector with this number in every lane."""
    return _spread(builder, value)


@_operation(_vector_of(0), None)
def zeros(builder: Any, data: Any) -> Any:
    """Give a vector of zeros with the array's element type."""
    return _kind_at(data)(None)


@_operation(_vector_of(0), None)
def unreachable(builder: Any, data: Any) -> Any:
    """Give a vector with the array's element type that is above every magnitude, to start a minimum from."""
    kind = _kind_at(data)
    return kind([np.inf if isinstance(kind.element, ir.FloatType) else -1] * kind.count)


@_operation(_vector_of(0), None, _MASK, _MASK)
def splat_pair(builder: Any, masks: Any, first: Any, second: Any) -> Any:
    """Give a vector with the element type of `masks`, in which `first` and `second` alternate."""
    both = (_spread(builder, builder.trunc(mask, masks.type.pointee)) for mask in (first, second))
    count = _kind_at(masks).count
    return _shuffled(builder, *both, [0, count] * (count // 2))  # type: ignore[call-arg]


@_operation(lambda array, _: types.CPointer(array.dtype), None, _INDEX)
def offset(builder: Any, data: Any, elements: Any) -> Any:
    """Give a pointer to the array's element at this index. It counts elements, not vectors."""
    return builder.gep(data, [elements])


@_operation(_vector_of(0), None, _INDEX)
def load(builder: Any, data: Any, index: Any) -> Any:
    """Give the vector at this index of an array or pointer."""
    return builder.load(_address(builder, data, index), align=2)


@_operation(types.void, None, _INDEX, None)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    """Write a vector at this index of an array or pointer."""
    # The fence keeps LLVM from turning "store the smaller" into a masked store, which stalls the next load.
    value = _portable(builder, "arithmetic.fence", value) if _is_float(value) else value
    builder.store(value, _address(builder, data, index), align=2)


@_operation(_vector_of(0), None, None)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """Give the smaller of two magnitudes in each lane. It compares int16 as unsigned."""
    return (
        builder.select(builder.fcmp_ordered("<", a, b), a, b)
        if _is_float(a)
        else _portable(builder, "umin", a, b)
    )


@_operation(_vector_of(0), None, None)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """Give the larger of two magnitudes in each lane. It compares int16 as unsigned."""
    return (
        builder.select(builder.fcmp_ordered(">", a, b), a, b)
        if _is_float(a)
        else _portable(builder, "umax", a, b)
    )


@_operation(_vector_of(0), None)
def magnitude(builder: Any, a: Any) -> Any:
    """Give the absolute value in each lane."""
    return _magnitude(builder, a)


@_operation(_vector_of(0), None, None)
def scaled(builder: Any, size: Any, scale: Any) -> Any:
    """Multiply magnitudes by a factor of at most 1.

    A float32 `scale` is the factor itself. A fraction of 2¹⁵ cannot be 1, so an int16 `scale` is 1 − factor.
    """
    return builder.fmul(size, scale) if _is_float(size) else builder.sub(size, _times(builder, size, scale))


@_operation(_MASK, None, None)
def less(builder: Any, a: Any, b: Any) -> Any:
    """Give the mask of the lanes in which a < b."""
    return _to_mask(builder, (builder.fcmp_ordered if _is_float(a) else builder.icmp_signed)("<", a, b))


@_operation(_MASK, None, None)
def at_most(builder: Any, a: Any, b: Any) -> Any:
    """Give the mask of the lanes in which a ≤ b."""
    return _to_mask(builder, (builder.fcmp_ordered if _is_float(a) else builder.icmp_signed)("<=", a, b))


@_operation(_MASK, None, None)
def equal(builder: Any, a: Any, b: Any) -> Any:
    """Give the mask of the lanes in which a = b."""
    return _to_mask(builder, (builder.fcmp_ordered if _is_float(a) else builder.icmp_signed)("==", a, b))


@_operation(types.void, None, None, None)
def store_marks(builder: Any, masks: Any, message: Any, least: Any) -> None:
    """Write the two masks of an edge's message.

    masks[0] gets the lanes in which its magnitude is a new minimum, given the `least` so far. masks[1] gets
    the lanes in which it is negative.
    """
    marks = _is_least(builder, _magnitude(builder, message), least), _is_negative(builder, message)
    if _MASK_REGISTERS or _is_float(message):
        for k, bits in enumerate(marks):
            builder.store(
                builder.trunc(_to_mask(builder, bits), masks.type.pointee), builder.gep(masks, [_I64(k)])
            )
    else:  # One move out of the vector registers gives both masks.
        signs = _shuffled(builder, builder.sext(marks[0], message.type), message, list(range(32)))
        both = builder.bitcast(_is_negative(builder, signs), _I32)
        builder.store(both, builder.bitcast(masks, _I32.as_pointer()), align=2)


@_operation(_vector_of(1), _MASK, None, None)
def select(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Give `chosen` in the lanes of the mask, and `other` in the rest."""
    return builder.select(_from_mask(builder, mask, chosen), chosen, other)


@_operation(_vector_of(1), _MASK, None, None)
def select_stored(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Do as `select` does, but more quickly for a mask that comes from memory and not from a comparison."""
    if _MASK_REGISTERS or not _is_float(chosen):
        return builder.select(_from_mask(builder, mask, chosen), chosen, other)
    return builder.select(_is_negative(builder, _signs(builder, mask)), chosen, other)


@_operation(_vector_of(1), _MASK, None)
def negate_where(builder: Any, mask: Any, a: Any) -> Any:
    """Give −a in the lanes of the mask, and a in the rest."""
    if _MASK_REGISTERS or not _is_float(a):
        return builder.select(
            _from_mask(builder, mask, a), builder.fneg(a) if _is_float(a) else builder.neg(a), a
        )
    return builder.bitcast(builder.xor(_bits(builder, a), _signs(builder, mask)), a.type)


@_operation(_vector_of(0), None, None, None)
def scramble(builder: Any, salt: Any, key: Any, multiplier: Any) -> Any:
    """Give (salt xor key) × multiplier on each lane's raw bits, as a pseudorandom number.

    It is uniform over the range of a signed integer of the lane's width, and has the type of `salt`.
    """
    mixed = builder.mul(builder.xor(_bits(builder, salt), _bits(builder, key)), _bits(builder, multiplier))
    return builder.sitofp(mixed, salt.type) if _is_float(salt) else mixed


@_operation(types.uint64, None, _INDEX, _MASK)
def having(builder: Any, masks: Any, first: Any, bits: Any) -> Any:
    """Give a 64-bit word whose bit i is set if masks[first + i] has any of these bits, for each i < GROUP."""
    kind = ir.VectorType(masks.type.pointee, GROUP)
    group = builder.load(builder.bitcast(builder.gep(masks, [first]), kind.as_pointer()), align=2)
    single = builder.insert_element(kind(ir.Undefined), builder.trunc(bits, kind.element), _I32(0))
    shared = builder.and_(group, _shuffled(builder, single, single, [0] * GROUP))
    return builder.bitcast(builder.icmp_unsigned("!=", shared, kind(None)), _I64)


@_operation(types.int64, types.uint64)
def trailing_zeros(builder: Any, bits: Any) -> Any:
    """Give the index of the lowest set bit of a 64-bit word."""
    return builder.cttz(bits, ir.IntType(1)(0))


@_operation(types.int64, None)
def count_ones(builder: Any, words: Any) -> Any:
    """Give the number of set bits in a vector of int64."""
    kind, name = ir.FunctionType(_I64, [words.type]), f"llvm.vector.reduce.add.v{words.type.count}i64"
    total = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(total, [_portable(builder, "ctpop", words)])


@_operation(lambda array: types.CPointer(array.dtype), None)
def vector_registers(builder: Any, like: Any) -> Any:
    """Give a pointer to scratch space for REGISTERS vectors with the array's element type.

    They stay in registers if every index into them is a constant.
    """
    return builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(_kind_at(like), REGISTERS)), like.type)


@_operation(types.CPointer(types.uint32))
def index_registers(builder: Any) -> Any:
    """Give a pointer to scratch space for 2 × REGISTERS indices of type uint32, like `vector_registers`."""
    return builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(_I32, 2 * REGISTERS)), _I32.as_pointer())


@_operation(types.int64, None, _INDEX)
def take_ticket(builder: Any, counters: Any, index: Any) -> Any:
    """Add one to counters[index] atomically, and give its old value."""
    return builder.atomic_rmw("add", builder.gep(counters, [index]), _I64(1), "monotonic")


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Overload a binary operator for two vectors of one type."""
    type_callable(function)(lambda context: lambda a, b: a if isinstance(a, _VectorType) and a == b else None)
    lower_builtin(function, _VectorType, _VectorType)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


_define(
    operator.add,
    lambda builder, a, b: builder.fadd(a, b) if _is_float(a) else _portable(builder, "sadd.sat", a, b),
)
_define(
    operator.sub,
    lambda builder, a, b: builder.fsub(a, b) if _is_float(a) else _portable(builder, "ssub.sat", a, b),
)
_define(operator.mul, _times)
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, lambda builder, a, b: builder.or_(a, b))
_define(operator.xor, lambda builder, a, b: builder.xor(a, b))
