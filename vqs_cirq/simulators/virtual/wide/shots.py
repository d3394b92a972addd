"""This compiled loop follows eight shots at once, one in each lane, through a circuit.

Amplitude k of the state is sixteen doubles from 16·k on: the lanes' real parts, then their
imaginary parts. A step turns two bits of k by the product of its sites' unitaries. An error R after
the part P of that product is applied before the step, as P†RP, so other lanes pay nothing for it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.support.kernels.jit import compiled
from vqs_cirq.support.kernels.simd import LANES, load, splat, store

# An instruction is one of these with three numbers.
JOIN = 0  # A new highest bit: 1 if it takes the value just measured, 0 if it starts at zero.
TURN = 1  # The step, and the bits of its first and second qubit.
MEASURE = 2  # The bit, which leaves the state; its column, or −1; and 1 if it is flipped.

_STRIDE = 2 * LANES


class Tables(NamedTuple):
    """A site is one gate or channel. Those of step k run from `sites[k]` up to `sites[k + 1]`.

    Attributes:
        variables: Twice the number of a site's open gate plus its place in the pair, or else −1.
        hazards: The sum of −log(chance of no error) up to and with each site.
        first_errors: Where each site's Kraus operators R start in `errors`, and R†R in `effects`.
    """

    instructions: np.ndarray
    sites: np.ndarray
    unitaries: np.ndarray
    variables: np.ndarray
    hazards: np.ndarray
    first_errors: np.ndarray
    errors: np.ndarray
    effects: np.ndarray


@compiled
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for row in range(4):
        for column in range(4):
            total = 0j
            for k in range(4):
                total += left[row, k] * right[k, column]
            out[row, column] = total


@compiled
def _adjoint(matrix: np.ndarray, out: np.ndarray) -> None:
    for row in range(4):
        for column in range(4):
            out[row, column] = np.conj(matrix[column, row])


@compiled
def _running_products(tables: Tables, gates: np.ndarray) -> np.ndarray:
    """Return for each site, the product of its step's unitaries up to and with it."""
    products = np.empty_like(tables.unitaries)
    own = np.empty((4, 4), np.complex128)
    for step in range(len(tables.sites) - 1):
        for site in range(tables.sites[step], tables.sites[step + 1]):
            variable = tables.variables[site]
            for row in range(4):
                for column in range(4):
                    own[row, column] = tables.unitaries[site, row, column]
                    bit = 1 - (variable & 1)
                    if variable >= 0 and (row ^ column) & ~(1 << bit) == 0:
                        own[row, column] = gates[variable >> 1, row >> bit & 1, column >> bit & 1]
                    products[site, row, column] = own[row, column]
            if site > tables.sites[step]:
                _multiply(own, products[site - 1], products[site])
    return products


@compiled
def _with_zero(index: int, bit: int) -> int:
    return (index >> bit << (bit + 1)) | (index & ((1 << bit) - 1))


@compiled
def _quartet(index: int, first: int, second: int) -> tuple[int, int, int, int]:
    """Return where four amplitudes lie that differ only in these two bits."""
    base = _STRIDE * _with_zero(_with_zero(index, min(first, second)), max(first, second))
    high, low = _STRIDE << first, _STRIDE << second
    return base, base + low, base + high, base + high + low


@compiled
def _turn(state: np.ndarray, size: int, matrix: np.ndarray, first: int, second: int) -> None:
    for index in range(size // 4):
        a, b, c, d = places = _quartet(index, first, second)
        ar, br, cr, dr = load(state, a), load(state, b), load(state, c), load(state, d)
        ai, bi = load(state, a + LANES), load(state, b + LANES)
        ci, di = load(state, c + LANES), load(state, d + LANES)
        for row in range(4):
            wr, wi = splat(matrix[row, 0].real), splat(matrix[row, 0].imag)
            xr, xi = splat(matrix[row, 1].real), splat(matrix[row, 1].imag)
            yr, yi = splat(matrix[row, 2].real), splat(matrix[row, 2].imag)
            zr, zi = splat(matrix[row, 3].real), splat(matrix[row, 3].imag)
            real = wr * ar - wi * ai + xr * br - xi * bi + yr * cr - yi * ci + zr * dr - zi * di
            imag = wr * ai + wi * ar + xr * bi + xi * br + yr * ci + yi * cr + zr * di + zi * dr
            store(state, places[row], real)
            store(state, places[row] + LANES, imag)


@compiled
def _err(
    lane: np.ndarray,
    size: int,
    first: int,
    second: int,
    before: np.ndarray,
    errors: np.ndarray,
    effects: np.ndarray,
    chance: float,
    scratch: np.ndarray,
) -> None:
    """Choose one of `errors` by Born's rule, and apply it to the state that starts at `lane`."""
    density, undo, partial, chosen = scratch[0], scratch[1], scratch[2], scratch[3]
    own = scratch[4, 0]
    density[:] = 0
    for index in range(size // 4):
        places = _quartet(index, first, second)
        for row in range(4):
            own[row] = complex(lane[places[row]], lane[places[row] + LANES])
        for row in range(4):
            for column in range(4):
                density[row, column] += own[row] * np.conj(own[column])
    _adjoint(before, undo)
    _multiply(before, density, partial)
    _multiply(partial, undo, density)
    choice, weight = 0, 1.0
    for number in range(len(errors)):
        share = 0.0
        for row in range(4):
            for column in range(4):
                share += (effects[number, row, column] * density[column, row]).real
        if share > 0:
            choice, weight = number, share
        chance -= share
        if chance < 0:
            break
    _multiply(errors[choice], before, partial)
    _multiply(undo, partial, chosen)
    scale = weight**-0.5
    for index in range(size // 4):
        places = _quartet(index, first, second)
        for row in range(4):
            own[row] = complex(scale * lane[places[row]], scale * lane[places[row] + LANES])
        for row in range(4):
            total = 0j
            for column in range(4):
                total += chosen[row, column] * own[column]
            lane[places[row]], lane[places[row] + LANES] = total.real, total.imag


@compiled
def _measure(
    state: np.ndarray, size: int, bit: int, factors: np.ndarray, generator: np.random.Generator
) -> None:
    """Take the bit out. `factors` gets each lane's weight on 0, then on 1; one of them is zero."""
    zeros = ones = splat(0.0)
    for index in range(size // 2):
        low = _STRIDE * _with_zero(index, bit)
        real, imag = load(state, low), load(state, low + LANES)
        zeros = zeros + (real * real + imag * imag)
        high = low + (_STRIDE << bit)
        real, imag = load(state, high), load(state, high + LANES)
        ones = ones + (real * real + imag * imag)
    store(factors, 0, zeros)
    store(factors, LANES, ones)
    for lane in range(LANES):
        zero, one = factors[lane], factors[lane + LANES]
        is_one = generator.random() * (zero + one) < one
        scale = 1 / np.sqrt(one if is_one else zero)
        factors[lane], factors[lane + LANES] = scale * (not is_one), scale * is_one
    zeros, ones = load(factors, 0), load(factors, LANES)
    for index in range(size // 2):
        low = _STRIDE * _with_zero(index, bit)
        for part in (0, LANES):
            kept = zeros * load(state, low + part)
            kept = kept + ones * load(state, low + (_STRIDE << bit) + part)
            store(state, _STRIDE * index + part, kept)


@compiled
def _join(state: np.ndarray, size: int, factors: np.ndarray, as_measured: int) -> None:
    for offset in range(0, _STRIDE * size, LANES):
        store(state, _STRIDE * size + offset, splat(0.0))
    if as_measured:
        for lane in range(LANES):
            if factors[lane + LANES]:
                for offset in range(lane, _STRIDE * size, LANES):
                    state[_STRIDE * size + offset], state[offset] = state[offset], 0


@compiled
def follow(
    tables: Tables, gates: np.ndarray, width: int, generator: np.random.Generator, bits: np.ndarray
) -> None:
    """Fill each row of `bits` with one shot. `gates` has the unitaries of the open gates."""
    instructions, sites, _, _, hazards, first_errors, errors, effects = tables
    products = _running_products(tables, gates)
    state = np.empty(_STRIDE << width)
    factors, due = np.zeros(_STRIDE), np.empty(LANES)
    scratch = np.empty((5, 4, 4), np.complex128)
    for start in range(0, len(bits), LANES):
        lanes, size = min(LANES, len(bits) - start), 1
        for lane in range(LANES):
            state[lane], state[lane + LANES] = 1, 0
            due[lane] = generator.standard_exponential()
        for number in range(len(instructions)):
            kind, subject = instructions[number, 0], instructions[number, 1]
            first, second = instructions[number, 2], instructions[number, 3]
            if kind == JOIN:
                _join(state, size, factors, subject)
                size *= 2
            elif kind == TURN:
                last = sites[subject + 1] - 1
                for lane in range(lanes):
                    while due[lane] < hazards[last]:
                        site = sites[subject]
                        while hazards[site] <= due[lane]:
                            site += 1
                        low, high = first_errors[site], first_errors[site + 1]
                        kraus = errors[low:high]
                        weights = effects[low:high]
                        chance = generator.random()
                        before = products[site]
                        own = state[lane:]
                        _err(own, size, first, second, before, kraus, weights, chance, scratch)
                        due[lane] = hazards[site] + generator.standard_exponential()
                _turn(state, size, products[last], first, second)
            else:
                _measure(state, size, subject, factors, generator)
                size //= 2
                for lane in range(lanes if first >= 0 else 0):
                    bits[start + lane, first] = (factors[lane + LANES] > 0) != second
