"""SIMD intrinsics, which make eight doubles one value in Numba code.

Numba's own vectoriser cannot pair amplitudes that lie closer than a register is wide, and those
are the lowest three qubits of every state. LLVM splits these vectors on narrower processors.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

# Its stubs describe the typing function, not the call that compiled code makes.
intrinsic: Any = extending.intrinsic

# Doubles in one vector: the 512 bits of an AVX-512 register.
LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    """Numba's type for one vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Return the eight doubles from `offset` on, of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write eight doubles from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(empty, arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, LANES), None))

    return _lanes(types.float64), generate


@intrinsic
def exchange(_: Any, value: Any, mask: Any) -> Any:
    """Give lane k the value of lane k ⊕ mask."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, mask = arguments
        for bit in (1, 2, 4):
            order = ir.Constant(ir.VectorType(_INDEX, LANES), [k ^ bit for k in range(LANES)])
            chosen = builder.icmp_unsigned("!=", builder.and_(mask, mask.type(bit)), mask.type(0))
            result = builder.select(chosen, builder.shuffle_vector(result, result, order), result)
        return result

    return _lanes(_lanes, types.int64), generate


@intrinsic
def parity(_: Any, bits: Any) -> Any:
    """Return 1 if an odd number of bits is set, else 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(builder.ctpop(arguments[0]), arguments[0].type(1))

    return types.int64(types.int64), generate


def _define(operation: Any, instruction: str) -> None:
    """Overload a Python operator on two vectors by an LLVM instruction."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), generate

    @overload(operation, strict=False)
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
