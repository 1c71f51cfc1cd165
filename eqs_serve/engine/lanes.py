"""Sixteen float32 lanes as a Numba type. LLVM lowers its operations to whatever the CPU has."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANE_QUBITS = 4
NUM_LANES = 1 << LANE_QUBITS
Lanes = Any  # a value of the Numba type below; it exists in compiled code only

_VECTOR = ir.VectorType(ir.FloatType(), NUM_LANES)
_INDICES = ir.VectorType(ir.IntType(32), NUM_LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a code generator. None stands for a contiguous float32 array."""

    def wrap(generate: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return generate(context, builder, signature.args[0], *values)

        def resolve(first: Any) -> Any:
            if parameters[0] is not None:
                return result(*parameters), lower
            is_plane = first.dtype == types.float32 and first.layout == "C" and first.ndim == 1
            return (result(first, *parameters[1:]), lower) if is_plane else None

        typers = (
            lambda _, a: resolve(a),
            lambda _, a, b: resolve(a),
            lambda _, a, b, c: resolve(a),
        )
        return intrinsic(typers[len(parameters) - 1])

    return wrap


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    plane = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(NUM_LANES - 1))):
            cgutils.do_boundscheck(context, builder, end, plane.nitems)
    return builder.bitcast(builder.gep(plane.data, [index]), _VECTOR.as_pointer())


def _broadcast(builder: Any, vector_type: Any, value: Any) -> Any:
    first = builder.insert_element(vector_type(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * NUM_LANES))


@_operation(_LANES, None, types.int64)
def load(context: Any, builder: Any, array_type: Any, plane: Any, index: Any) -> Any:
    return builder.load(_address(context, builder, array_type, plane, index), align=4)


@_operation(types.void, None, types.int64, _LANES)
def store(context: Any, builder: Any, array_type: Any, plane: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(context, builder, array_type, plane, index), align=4)
    return context.get_dummy_value()


@_operation(_LANES, types.float32)
def splat(context: Any, builder: Any, _: Any, value: Any) -> Any:
    return _broadcast(builder, _VECTOR, value)


@_operation(_LANES, _LANES, types.int64)
def flip(context: Any, builder: Any, _: Any, value: Any, qubit: Any) -> Any:
    """Exchange the lanes that differ in `qubit`. With a constant qubit this is one shuffle."""
    result = value
    for bit in range(LANE_QUBITS):
        order = _INDICES([lane ^ (1 << bit) for lane in range(NUM_LANES)])
        chosen = builder.icmp_signed("==", qubit, qubit.type(bit))
        result = builder.select(chosen, builder.shuffle_vector(value, value, order), result)
    return result


@_operation(_LANES, types.int64, _LANES, _LANES)
def pick(context: Any, builder: Any, _: Any, qubit: Any, if_zero: Any, if_one: Any) -> Any:
    """In each lane, the value for that lane's bit of `qubit`. Higher qubits count as zero."""
    shift = _broadcast(builder, _INDICES, builder.trunc(qubit, ir.IntType(32)))
    bits = builder.lshr(_INDICES(list(range(NUM_LANES))), shift)
    odd = builder.trunc(bits, ir.VectorType(ir.IntType(1), NUM_LANES))
    return builder.select(odd, if_one, if_zero)


@_operation(types.float32, _LANES)
def total(context: Any, builder: Any, _: Any, value: Any) -> Any:
    for bit in range(LANE_QUBITS):
        order = _INDICES([lane ^ (1 << bit) for lane in range(NUM_LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, ir.IntType(32)(0))


def _define_arithmetic(symbol: Any, instruction: str) -> None:
    @_operation(_LANES, _LANES, _LANES)
    def apply(context: Any, builder: Any, _: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    def select(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None

    overload(symbol, jit_options={"forceinline": True})(select)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
