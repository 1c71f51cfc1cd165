"""Sixteen float32 or float64 lanes as a Numba type. LLVM lowers it to whatever the CPU has."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from eqs_serve.jit import inline

LANE_QUBITS = 4
NUM_LANES = 1 << LANE_QUBITS
Lanes = Any  # a value of the Numba type below; it exists in compiled code only
ComplexLanes = tuple[Lanes, Lanes]  # real and imaginary parts

_INDICES = ir.VectorType(ir.IntType(32), NUM_LANES)
_FLAGS = ir.VectorType(ir.IntType(1), NUM_LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


_SINGLE, _DOUBLE = _LanesType(types.float32), _LanesType(types.float64)
# In a signature: a contiguous array, indexed as if flat, and lanes. Both have the same precision.
_ARRAY, _LANES = object(), object()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        element = manager.lookup(numba_type.element).get_value_type()
        super().__init__(manager, numba_type, ir.VectorType(element, NUM_LANES))


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a code generator."""

    def wrap(generate: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return generate(context, builder, signature.args[0], *values)

        def resolve(*arguments: Any) -> Any:
            actual = {}
            if parameters[0] is _ARRAY:
                if arguments[0].layout != "C":
                    return None
                actual = {_ARRAY: arguments[0], _LANES: _LanesType(arguments[0].dtype)}
            elif _LANES in parameters:
                actual = {_LANES: arguments[parameters.index(_LANES)]}
            return actual.get(result, result)(*(actual.get(p, p) for p in parameters)), lower

        typers = (
            lambda _, a: resolve(a),
            lambda _, a, b: resolve(a, b),
            lambda _, a, b, c: resolve(a, b, c),
        )
        return intrinsic(typers[len(parameters) - 1])

    return wrap


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    plane = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(NUM_LANES - 1))):
            cgutils.do_boundscheck(context, builder, end, plane.nitems)
    vector = context.get_value_type(_LanesType(array_type.dtype))
    return builder.bitcast(builder.gep(plane.data, [index]), vector.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, NUM_LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * NUM_LANES))


@_operation(_LANES, _ARRAY, types.int64)
def load(context: Any, builder: Any, array_type: Any, plane: Any, index: Any) -> Any:
    return builder.load(_address(context, builder, array_type, plane, index), align=4)


@_operation(types.void, _ARRAY, types.int64, _LANES)
def store(context: Any, builder: Any, array_type: Any, plane: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(context, builder, array_type, plane, index), align=4)
    return context.get_dummy_value()


@_operation(_SINGLE, types.float32)
def splat(context: Any, builder: Any, _: Any, value: Any) -> Any:
    return _broadcast(builder, value)


@_operation(_DOUBLE, types.float64)
def splat_double(context: Any, builder: Any, _: Any, value: Any) -> Any:
    return _broadcast(builder, value)


@_operation(_SINGLE, _DOUBLE)
def narrow(context: Any, builder: Any, _: Any, value: Any) -> Any:
    return builder.fptrunc(value, context.get_value_type(_SINGLE))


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
    shift = _broadcast(builder, builder.trunc(qubit, ir.IntType(32)))
    bits = builder.lshr(_INDICES(list(range(NUM_LANES))), shift)
    return builder.select(builder.trunc(bits, _FLAGS), if_one, if_zero)


@_operation(_LANES, types.int64, _LANES, _LANES)
def blend(context: Any, builder: Any, _: Any, mask: Any, if_zero: Any, if_one: Any) -> Any:
    """In each lane, the value for that lane's bit in `mask`."""
    flags = builder.bitcast(builder.trunc(mask, ir.IntType(NUM_LANES)), _FLAGS)
    return builder.select(flags, if_one, if_zero)


@_operation(types.int64, _LANES, _LANES)
def exceeds(context: Any, builder: Any, _: Any, left: Any, right: Any) -> Any:
    """A mask with a bit for each lane in which `left` is greater, or is not a number."""
    flags = builder.bitcast(builder.fcmp_unordered(">", left, right), ir.IntType(NUM_LANES))
    return builder.zext(flags, ir.IntType(64))


@_operation(types.float32, _SINGLE)
def total(context: Any, builder: Any, _: Any, value: Any) -> Any:
    for bit in range(LANE_QUBITS):
        order = _INDICES([lane ^ (1 << bit) for lane in range(NUM_LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, ir.IntType(32)(0))


@_operation(_SINGLE, _SINGLE)
def inverse_root(context: Any, builder: Any, _: Any, value: Any) -> Any:
    signature, name = ir.FunctionType(value.type, [value.type]), f"llvm.sqrt.v{NUM_LANES}f32"
    root = builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])
    return builder.fdiv(value.type([1.0] * NUM_LANES), root)


def _define_arithmetic(symbol: Any, instruction: str) -> None:
    @_operation(_LANES, _LANES, _LANES)
    def apply(context: Any, builder: Any, _: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    def select(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        fits = left == right and isinstance(left, _LanesType)
        return (lambda left, right: apply(left, right)) if fits else None

    overload(symbol, jit_options={"forceinline": True})(select)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")


@inline
def times(a: ComplexLanes, b: ComplexLanes) -> ComplexLanes:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def add_product(start: ComplexLanes, a: ComplexLanes, b: ComplexLanes) -> ComplexLanes:
    return start[0] + a[0] * b[0] - a[1] * b[1], start[1] + a[0] * b[1] + a[1] * b[0]
