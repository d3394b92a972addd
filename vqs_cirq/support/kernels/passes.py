"""Passes over a state of single-precision floats, sixteen at a time, for Numba code.

A state is a contiguous `float32` array, of which the first `size` entries, a power of two, are in
use. The lowest four bits of an index choose the lane of a vector. A pass acts on higher bits, each
given by its *stride*, and `swap_with_lane` brings a lane's bit up. A complex state has each vector
of real parts followed by that of its imaginary parts. LLVM splits the vectors on narrow processors.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# Its stubs describe the typing function, not the call that compiled code makes.
intrinsic: Any = extending.intrinsic

# The bits of an index that choose a lane, and the floats in a vector: the 512 bits of AVX-512.
LANE_BITS = 4
LANES = 1 << LANE_BITS
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(64)
_LANE_INDEX = ir.IntType(32)


def aligned_states(count: int, size: int) -> np.ndarray:
    """Return room for so many states, in which no vector lies across two lines of the cache."""
    room = np.empty(count * size + LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + count * size].reshape(count, size)


class _Code:
    """The LLVM instructions of one pass, whose first two arguments are a state and its size."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = arguments
        self._context = context
        self._types = signature.args
        self._state = self.numbers(0, ir.FloatType())

    def numbers(self, argument: int, kind: Any) -> Any:
        """Return a pointer to the data of an array among the arguments, as reals of this kind."""
        make = self._context.make_array(self._types[argument])
        array = make(self._context, self.builder, self.arguments[argument])
        return self.builder.bitcast(array.data, kind.as_pointer())

    def strides(self, argument: int) -> list[Any]:
        """Return the members of a tuple among the arguments."""
        return list(cgutils.unpack_tuple(self.builder, self.arguments[argument]))

    @contextlib.contextmanager
    def groups(self, strides: Sequence[Any]) -> Iterator[list[Any]]:
        """Loop over the sets of vectors that differ only in these bits, the first most significant.

        Yields:
            The indices of one set.
        """
        builder = self.builder
        offsets = [
            functools.reduce(builder.add, itertools.compress(strides, bits), _INDEX(0))
            for bits in itertools.product((0, 1), repeat=len(strides))
        ]
        mask = offsets[-1]
        base = cgutils.alloca_once_value(builder, _INDEX(0))
        count = builder.lshr(self.arguments[1], _INDEX(LANE_BITS + len(strides)))
        with cgutils.for_range(builder, count):
            first = builder.load(base)
            yield [builder.add(first, offset) for offset in offsets]
            # The carry of the addition runs through the bits of the mask.
            carried = builder.add(builder.or_(first, mask), _INDEX(LANES))
            builder.store(builder.and_(carried, builder.not_(mask)), base)

    def load(self, index: Any) -> Any:
        """Return the vector at this index of the state."""
        return self.builder.load(self._address(index), align=4)

    def store(self, index: Any, vector: Any) -> None:
        """Write the vector at this index of the state."""
        self.builder.store(vector, self._address(index), align=4)

    def splat(self, value: Any) -> Any:
        """Return a float in every lane."""
        first = self.builder.insert_element(_VECTOR(ir.Undefined), value, _LANE_INDEX(0))
        return self.shuffle(first, first, [0] * LANES)

    def entry(self, floats: Any, index: int) -> Any:
        """Return one of an array's floats in every lane."""
        return self.splat(self.builder.load(self.builder.gep(floats, [_INDEX(index)])))

    def shuffle(self, first: Any, second: Any, lanes: list[int]) -> Any:
        """Return these lanes of two vectors, of which the second's count from `LANES`."""
        order = ir.Constant(ir.VectorType(_LANE_INDEX, LANES), lanes)
        return self.builder.shuffle_vector(first, second, order)

    def add_product(self, total: Any, left: Any, right: Any, sign: int = 1) -> Any:
        """Return total ± left·right, or the product alone if the total is None."""
        product = self.builder.fmul(left, right, flags=("contract",))
        if total is None:
            return product
        combine = self.builder.fadd if sign > 0 else self.builder.fsub
        return combine(total, product, flags=("contract",))

    def accumulator(self) -> Any:
        """Return the address of a vector that starts at zero."""
        return cgutils.alloca_once_value(self.builder, _VECTOR(None))

    def accumulate(self, accumulator: Any, left: Any, right: Any, sign: int = 1) -> None:
        """Add ± left·right to an accumulator."""
        total = self.add_product(self.builder.load(accumulator), left, right, sign)
        self.builder.store(total, accumulator)

    def total(self, accumulator: Any) -> Any:
        """Return the sum of an accumulator's lanes, as a double."""
        vector = self.builder.load(accumulator)
        for bit in reversed(range(LANE_BITS)):
            partners = self.shuffle(vector, vector, [lane ^ 1 << bit for lane in range(LANES)])
            vector = self.builder.fadd(vector, partners)
        return self.builder.fpext(
            self.builder.extract_element(vector, _LANE_INDEX(0)), ir.DoubleType()
        )

    def _address(self, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self._state, [index]), _VECTOR.as_pointer())


def _generator(write: Callable[[_Code], None]) -> Callable[..., Any]:
    """Return the code generator, in Numba's form, of a pass that `write` writes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        write(_Code(context, builder, signature, arguments))
        return context.get_dummy_value()

    return generate


@intrinsic
def apply_real(_: Any, state: Any, size: Any, strides: Any, matrix: Any) -> Any:
    """Apply a `float32` matrix, which is stored row by row, to a tuple of bits of a real state."""

    def write(code: _Code) -> None:
        floats = code.numbers(3, ir.FloatType())
        with code.groups(code.strides(2)) as indices:
            vectors = [code.load(index) for index in indices]
            for row, index in enumerate(indices):
                total = None
                for place, vector in enumerate(vectors, start=row * len(vectors)):
                    total = code.add_product(total, code.entry(floats, place), vector)
                code.store(index, total)

    return types.none(state, types.int64, strides, matrix), _generator(write)


@intrinsic
def apply_complex(_: Any, state: Any, size: Any, strides: Any, matrix: Any) -> Any:
    """Apply a contiguous `complex64` matrix to a tuple of bits of a complex state."""

    def write(code: _Code) -> None:
        floats = code.numbers(3, ir.FloatType())
        with code.groups([*code.strides(2), _INDEX(LANES)]) as indices:
            vectors = [code.load(index) for index in indices]
            for row in range(0, len(vectors), 2):
                real = None
                imag = None
                for column in range(0, len(vectors), 2):
                    place = row * len(vectors) // 2 + column
                    entry_real = code.entry(floats, place)
                    entry_imag = code.entry(floats, place + 1)
                    real = code.add_product(real, entry_real, vectors[column])
                    imag = code.add_product(imag, entry_real, vectors[column + 1])
                    real = code.add_product(real, entry_imag, vectors[column + 1], sign=-1)
                    imag = code.add_product(imag, entry_imag, vectors[column])
                code.store(indices[row], real)
                code.store(indices[row + 1], imag)

    return types.none(state, types.int64, strides, matrix), _generator(write)


@intrinsic
def reduced_density(_: Any, state: Any, size: Any, strides: Any, out: Any) -> Any:
    """Write the density matrix of a tuple of bits of a complex state into a `complex128` array."""

    def write(code: _Code) -> None:
        builder = code.builder
        order = 2 ** len(strides)
        entries = list(itertools.combinations_with_replacement(range(order), 2))
        sums = {entry: (code.accumulator(), code.accumulator()) for entry in entries}
        with code.groups([*code.strides(2), _INDEX(LANES)]) as indices:
            reals = [code.load(index) for index in indices[::2]]
            imags = [code.load(index) for index in indices[1::2]]
            for (row, column), (real, imag) in sums.items():
                code.accumulate(real, reals[row], reals[column])
                code.accumulate(real, imags[row], imags[column])
                if row != column:
                    code.accumulate(imag, imags[row], reals[column])
                    code.accumulate(imag, reals[row], imags[column], sign=-1)
        doubles = code.numbers(3, ir.DoubleType())
        for (row, column), accumulators in sums.items():
            real, imag = map(code.total, accumulators)
            upper = 2 * (row * order + column)
            lower = 2 * (column * order + row)
            parts = {upper: real, upper + 1: imag, lower: real, lower + 1: builder.fneg(imag)}
            for place, part in parts.items():
                builder.store(part, builder.gep(doubles, [_INDEX(place)]))

    return types.none(state, types.int64, strides, out), _generator(write)


@intrinsic
def swap_with_lane(_: Any, state: Any, size: Any, stride: Any, lane_bit: Any) -> Any:
    """Exchange the bit of this stride with one of the four that choose the lane."""

    def write(code: _Code) -> None:
        builder = code.builder
        for bit in range(LANE_BITS):
            mask = 1 << bit
            lows = [LANES + (lane ^ mask) if lane & mask else lane for lane in range(LANES)]
            highs = [LANES + lane if lane & mask else lane ^ mask for lane in range(LANES)]
            is_chosen = builder.icmp_signed("==", code.arguments[3], _INDEX(bit))
            with builder.if_then(is_chosen), code.groups([code.arguments[2]]) as (low, high):
                first = code.load(low)
                second = code.load(high)
                code.store(low, code.shuffle(first, second, lows))
                code.store(high, code.shuffle(first, second, highs))

    return types.none(state, types.int64, types.int64, types.int64), _generator(write)


@intrinsic
def keep_half(_: Any, state: Any, size: Any, stride: Any, value: Any, scale: Any) -> Any:
    """Take a bit out of the state: keep the entries in which it has this value, and scale them."""

    def write(code: _Code) -> None:
        builder = code.builder
        scales = code.splat(code.arguments[4])
        offset = builder.mul(code.arguments[2], code.arguments[3])
        target = cgutils.alloca_once_value(builder, _INDEX(0))
        with code.groups([code.arguments[2]]) as (low, _):
            index = builder.load(target)
            code.store(index, builder.fmul(scales, code.load(builder.add(low, offset))))
            builder.store(builder.add(index, _INDEX(LANES)), target)

    signature = types.none(state, types.int64, types.int64, types.int64, types.float32)
    return signature, _generator(write)
