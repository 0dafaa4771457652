"""Packs: eight numbers that a kernel works on at once, with the usual operators, `min` and `max`.

The compiler vectorises only long loops without branches. Most groups have few areas, and most of their counts
are zero, so their kernels step through the areas a pack at a time and skip what a pack does not need. LLVM
turns a pack into whatever SIMD the processor has. Packs exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sae_core.arrays import Floats

Pack = Any
intrinsic: Callable[[Any], Any] = extending.intrinsic
WIDTH = 8
_ELEMENTS: dict[Any, ir.Type] = {
    types.float64: ir.DoubleType(),
    types.int64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}


def padded(values: Floats) -> Floats:
    """A copy with zeros added to the last axis, up to a whole number of packs."""
    result = zeros(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


def zeros(*shape: int) -> Floats:
    """With the last axis padded, and placed so that no pack straddles two cache lines."""
    shape = (*shape[:-1], -(-shape[-1] // WIDTH) * WIDTH)
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH)
    start = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[start : start + size].reshape(shape)


class _PackType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"pack({element})")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], WIDTH))


_FLOATS, _INTEGERS, _MASK = map(_PackType, _ELEMENTS)


def _as(context: Any, builder: Any, value: Any, kind: types.Type, wanted: types.Type) -> Any:
    """Where a pack is wanted, a number stands for a pack of its copies."""
    if isinstance(kind, _PackType) or not isinstance(wanted, _PackType):
        return context.cast(builder, value, kind, wanted)
    empty, positions = context.get_value_type(wanted)(ir.Undefined), ir.VectorType(ir.IntType(32), WIDTH)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, wanted.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, empty, positions(None))


def _define(operations: tuple[Any, ...], emit: Callable[..., Any], result: types.Type | None = None) -> None:
    """Extend operations on two numbers to packs. `emit` takes a builder and two packs of one kind."""

    def kind_of(*kinds: types.Type) -> Any:
        return next((kind for kind in kinds if isinstance(kind, _PackType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as(context, builder, *pair, kind_of(*signature.args)) for pair in pairs))

    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: kind_of(a, b) and (result or kind_of(a, b)))
        for kinds in ((_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)):
            lower_builtin(operation, *kinds)(lower)


def _of_floats(pack: Any) -> bool:
    return isinstance(pack.type.element, ir.DoubleType)


_define((operator.add, operator.iadd), lambda ir, a, b: (ir.fadd if _of_floats(a) else ir.add)(a, b))
_define((operator.sub, operator.isub), lambda ir, a, b: (ir.fsub if _of_floats(a) else ir.sub)(a, b))
_define((operator.mul, operator.imul), lambda ir, a, b: ir.fmul(a, b))
_define((operator.truediv,), lambda ir, a, b: ir.fdiv(a, b))
_define((operator.lshift,), lambda ir, a, b: ir.shl(a, b))
_define((operator.rshift,), lambda ir, a, b: ir.ashr(a, b))
_define((operator.gt,), lambda ir, a, b: ir.fcmp_ordered(">", a, b), _MASK)
_define((operator.ne,), lambda ir, a, b: ir.fcmp_unordered("!=", a, b), _MASK)
_define((min,), lambda ir, a, b: ir.select(ir.fcmp_ordered("<", b, a), b, a))
_define((max,), lambda ir, a, b: ir.select(ir.fcmp_ordered(">", b, a), b, a))


def _address(context: Any, builder: Any, kind: types.Array, array: Any, index: Any) -> Any:
    array, positions = context.make_array(kind)(context, builder, array), cgutils.unpack_tuple(builder, index)
    first = cgutils.get_item_pointer(context, builder, kind, array, positions)
    return builder.bitcast(first, context.get_value_type(_FLOATS).as_pointer())


def _holds_packs(array: types.Array, index: tuple[types.Type, ...]) -> bool:
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index)


@intrinsic
def load(_: Any, array: Any, *index: Any) -> Any:
    """The pack that starts at `array[index]`. The array must be padded: nothing checks its end."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return (
        (_FLOATS(array, types.StarArgTuple.from_types(index)), lower) if _holds_packs(array, index) else None
    )


@intrinsic
def store(_: Any, pack: Any, array: Any, *index: Any) -> Any:
    """Write a pack where `load` would read it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _as(context, builder, values[0], pack, _FLOATS)
        builder.store(value, _address(context, builder, array, *values[1:]), align=8)

    signature = types.void(pack, array, types.StarArgTuple.from_types(index))
    return (signature, lower) if _holds_packs(array, index) else None


@intrinsic
def filled(_: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as(context, builder, values[0], number, _FLOATS)

    return _FLOATS(number), lower


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen if mask else other`, for packs and for numbers."""
    result = _FLOATS if mask == _MASK else types.float64

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_as(context, builder, *pair, result) for pair in pairs))

    return result(mask, chosen, other), lower


@intrinsic
def any_of(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(values[0], ir.IntType(WIDTH)))

    return types.boolean(_MASK), lower


@intrinsic
def sum_of(_: Any, pack: Any) -> Any:
    """By halves, in the same order on every processor."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (sums,), positions = values, ir.VectorType(ir.IntType(32), WIDTH)
        for half in (WIDTH >> k for k in range(1, WIDTH.bit_length())):
            swapped = builder.shuffle_vector(sums, sums, positions([k ^ half for k in range(WIDTH)]))
            sums = builder.fadd(sums, swapped)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_FLOATS), lower


@intrinsic
def reinterpret(_: Any, value: Any) -> Any:
    """Floats as the integers with the same bits, and back again. For packs and for numbers."""
    result = {types.float64: types.int64, types.int64: types.float64, _FLOATS: _INTEGERS, _INTEGERS: _FLOATS}

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result[value]))

    return result[value](value), lower
