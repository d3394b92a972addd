"""The compiled loop that follows eight shots at once through a circuit, one in each SIMD lane.

Amplitude k of the state is sixteen doubles from 16·k on: the lanes' real parts, then their
imaginary parts. A step turns two bits of k by the product of its sites' unitaries. An error R after
the part P of that product is applied before the step, as P†RP, so other lanes pay nothing for it.

Errors are placed by waiting times, as in the quantum-jump method: a lane's next one is due when the
accumulated hazard passes a number drawn from the exponential distribution.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.support.kernels.jit import compiled
from vqs_cirq.support.kernels.simd import LANES, load, splat, store

# An instruction is one of these kinds, followed by three numbers.

# Add a highest bit. The first number is 1 if it takes the value just measured, 0 if it starts at 0.
JOIN = 0
# Apply a step. The numbers are the step, and the bits of its first and second qubit.
TURN = 1
# Take a bit out of the state. The numbers are the bit; its column, or −1; and 1 if it is flipped.
MEASURE = 2

# The doubles from one amplitude to the next.
_STRIDE = 2 * LANES


class Tables(NamedTuple):
    """A circuit in arrays. A *site* is one gate or channel, and a step is a run of them on a pair.

    Attributes:
        instructions: Rows of a kind and its three numbers.
        sites: Those of step k run from `sites[k]` up to `sites[k + 1]`.
        unitaries: The 4 × 4 unitary of each site, or zeros for an open gate.
        variables: Twice the number of a site's open gate plus its place in the pair, or else −1.
        hazards: The sum of −log(probability of no error) up to and including each site.
        error_ranges: Where each site's entries start and end in `errors` and `effects`.
        errors: The Kraus operators R.
        effects: The operators R†R, whose expectations are the errors' probabilities.
    """

    instructions: np.ndarray
    sites: np.ndarray
    unitaries: np.ndarray
    variables: np.ndarray
    hazards: np.ndarray
    error_ranges: np.ndarray
    errors: np.ndarray
    effects: np.ndarray


@compiled
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Write the product of two 4 × 4 matrices."""
    for row in range(4):
        for column in range(4):
            total = 0j
            for k in range(4):
                total += left[row, k] * right[k, column]
            out[row, column] = total


@compiled
def adjoint(matrix: np.ndarray, out: np.ndarray) -> None:
    """Write the conjugate transpose of a 4 × 4 matrix."""
    for row in range(4):
        for column in range(4):
            out[row, column] = np.conj(matrix[column, row])


@compiled
def _site_unitary(tables: Tables, gates: np.ndarray, site: int, out: np.ndarray) -> None:
    """Write a site's unitary into `out`. That of an open gate comes from `gates`."""
    variable = tables.variables[site]
    gate = variable >> 1
    # The pair's first qubit is the higher bit of a row or a column.
    bit = 1 - (variable & 1)
    for row in range(4):
        for column in range(4):
            keeps_other_bit = (row ^ column) & ~(1 << bit) == 0
            if variable >= 0 and keeps_other_bit:
                out[row, column] = gates[gate, row >> bit & 1, column >> bit & 1]
            else:
                out[row, column] = tables.unitaries[site, row, column]


@compiled
def running_products(tables: Tables, gates: np.ndarray) -> np.ndarray:
    """Return for each site the product of its step's unitaries, up to and including it."""
    products = np.empty_like(tables.unitaries)
    unitary = np.empty((4, 4), np.complex128)
    for step in range(len(tables.sites) - 1):
        first_site = tables.sites[step]
        for site in range(first_site, tables.sites[step + 1]):
            if site == first_site:
                _site_unitary(tables, gates, site, products[site])
            else:
                _site_unitary(tables, gates, site, unitary)
                multiply(unitary, products[site - 1], products[site])
    return products


@compiled
def _insert_zero(index: int, bit: int) -> int:
    """Return the index with a 0 inserted at this bit."""
    high_bits = (index >> bit) << (bit + 1)
    low_bits = index & ((1 << bit) - 1)
    return high_bits | low_bits


@compiled
def _quartet(index: int, first: int, second: int) -> tuple[int, int, int, int]:
    """Return where four amplitudes lie that differ only in these two bits."""
    base = _STRIDE * _insert_zero(_insert_zero(index, min(first, second)), max(first, second))
    high = _STRIDE << first
    low = _STRIDE << second
    return base, base + low, base + high, base + high + low


@compiled
def _apply_unitary(
    state: np.ndarray, size: int, matrix: np.ndarray, first: int, second: int
) -> None:
    """Apply a 4 × 4 matrix to two bits of the state's `size` amplitudes, in all lanes."""
    for index in range(size // 4):
        places = _quartet(index, first, second)
        # The four amplitudes a, b, c and d, as real and imaginary parts.
        ar = load(state, places[0])
        br = load(state, places[1])
        cr = load(state, places[2])
        dr = load(state, places[3])
        ai = load(state, places[0] + LANES)
        bi = load(state, places[1] + LANES)
        ci = load(state, places[2] + LANES)
        di = load(state, places[3] + LANES)
        for row in range(4):
            # The new amplitude is w·a + x·b + y·c + z·d.
            wr = splat(matrix[row, 0].real)
            wi = splat(matrix[row, 0].imag)
            xr = splat(matrix[row, 1].real)
            xi = splat(matrix[row, 1].imag)
            yr = splat(matrix[row, 2].real)
            yi = splat(matrix[row, 2].imag)
            zr = splat(matrix[row, 3].real)
            zi = splat(matrix[row, 3].imag)
            real = wr * ar - wi * ai + xr * br - xi * bi + yr * cr - yi * ci + zr * dr - zi * di
            imag = wr * ai + wi * ar + xr * bi + xi * br + yr * ci + yi * cr + zr * di + zi * dr
            store(state, places[row], real)
            store(state, places[row] + LANES, imag)


@compiled
def choose_error(effects: np.ndarray, density: np.ndarray, draw: float) -> tuple[int, float]:
    """Return the error that a uniform `draw` picks by Born's rule, and its probability."""
    choice = 0
    chosen_probability = 1.0
    for number in range(len(effects)):
        probability = 0.0
        for row in range(4):
            for column in range(4):
                probability += (effects[number, row, column] * density[column, row]).real
        # If rounding leaves some of the draw over, the last possible error takes it.
        if probability > 0:
            choice = number
            chosen_probability = probability
        draw -= probability
        if draw < 0:
            break
    return choice, chosen_probability


@compiled
def _apply_error(
    lane: np.ndarray,
    size: int,
    first: int,
    second: int,
    before: np.ndarray,
    errors: np.ndarray,
    effects: np.ndarray,
    draw: float,
    scratch: np.ndarray,
) -> None:
    """Choose one of a site's `errors`, and apply it to one lane's state before the step.

    Args:
        lane: The state, from that lane's first entry on.
        first: The bit of the step's first qubit, as `second` is that of its second.
        before: The product P of the step's unitaries that come before the error.
        draw: A uniform random number, which chooses the error.
        scratch: Room for five 4 × 4 matrices.
    """
    density = scratch[0]
    undo = scratch[1]
    partial = scratch[2]
    jump = scratch[3]
    amplitudes = scratch[4, 0]

    # The pair's reduced density matrix at the site, PρP†.
    density[:] = 0
    for index in range(size // 4):
        places = _quartet(index, first, second)
        for row in range(4):
            amplitudes[row] = complex(lane[places[row]], lane[places[row] + LANES])
        for row in range(4):
            for column in range(4):
                density[row, column] += amplitudes[row] * np.conj(amplitudes[column])
    adjoint(before, undo)
    multiply(before, density, partial)
    multiply(partial, undo, density)

    # The jump P†RP, and then the norm is restored.
    choice, probability = choose_error(effects, density, draw)
    multiply(errors[choice], before, partial)
    multiply(undo, partial, jump)
    scale = probability**-0.5
    for index in range(size // 4):
        places = _quartet(index, first, second)
        for row in range(4):
            amplitudes[row] = complex(scale * lane[places[row]], scale * lane[places[row] + LANES])
        for row in range(4):
            total = 0j
            for column in range(4):
                total += jump[row, column] * amplitudes[column]
            lane[places[row]] = total.real
            lane[places[row] + LANES] = total.imag


@compiled
def _measure(
    state: np.ndarray, size: int, bit: int, factors: np.ndarray, generator: np.random.Generator
) -> None:
    """Measure a bit in every lane, and take it out of the state.

    `factors` gets each lane's factor on the outcome 0, and then each lane's on 1. One of the two is
    zero, and the other restores the norm.
    """
    zero_weights = splat(0.0)
    one_weights = splat(0.0)
    for index in range(size // 2):
        low = _STRIDE * _insert_zero(index, bit)
        real = load(state, low)
        imag = load(state, low + LANES)
        zero_weights = zero_weights + (real * real + imag * imag)
        high = low + (_STRIDE << bit)
        real = load(state, high)
        imag = load(state, high + LANES)
        one_weights = one_weights + (real * real + imag * imag)
    store(factors, 0, zero_weights)
    store(factors, LANES, one_weights)

    for lane in range(LANES):
        zero = factors[lane]
        one = factors[lane + LANES]
        is_one = generator.random() * (zero + one) < one
        scale = 1 / np.sqrt(one if is_one else zero)
        factors[lane] = 0.0 if is_one else scale
        factors[lane + LANES] = scale if is_one else 0.0

    zero_factors = load(factors, 0)
    one_factors = load(factors, LANES)
    for index in range(size // 2):
        low = _STRIDE * _insert_zero(index, bit)
        high = low + (_STRIDE << bit)
        for part in (0, LANES):
            collapsed = zero_factors * load(state, low + part)
            collapsed = collapsed + one_factors * load(state, high + part)
            store(state, _STRIDE * index + part, collapsed)


@compiled
def _join(state: np.ndarray, size: int, factors: np.ndarray, as_measured: int) -> None:
    """Add a highest bit: 0, or the outcome of the measurement that left these `factors`."""
    upper_half = _STRIDE * size
    for offset in range(0, upper_half, LANES):
        store(state, upper_half + offset, splat(0.0))
    if not as_measured:
        return
    for lane in range(LANES):
        if factors[lane + LANES]:
            for offset in range(lane, upper_half, LANES):
                state[upper_half + offset] = state[offset]
                state[offset] = 0


@compiled
def follow(
    tables: Tables, gates: np.ndarray, width: int, generator: np.random.Generator, bits: np.ndarray
) -> None:
    """Fill each row of `bits` with one shot.

    Args:
        gates: The 2 × 2 unitaries of the open gates.
        width: The most qubits that are live at any time.
    """
    instructions, sites, _, _, hazards, error_ranges, errors, effects = tables
    products = running_products(tables, gates)
    state = np.empty(_STRIDE << width)
    factors = np.zeros(_STRIDE)
    scratch = np.empty((5, 4, 4), np.complex128)
    # The accumulated hazard at which each lane has its next error.
    due = np.empty(LANES)
    for first_shot in range(0, len(bits), LANES):
        used_lanes = min(LANES, len(bits) - first_shot)
        size = 1
        for lane in range(LANES):
            state[lane] = 1
            state[lane + LANES] = 0
            due[lane] = generator.standard_exponential()

        for number in range(len(instructions)):
            kind = instructions[number, 0]
            if kind == JOIN:
                _join(state, size, factors, as_measured=instructions[number, 1])
                size *= 2
            elif kind == TURN:
                step = instructions[number, 1]
                first = instructions[number, 2]
                second = instructions[number, 3]
                last_site = sites[step + 1] - 1
                for lane in range(used_lanes):
                    while due[lane] < hazards[last_site]:
                        site = sites[step]
                        while hazards[site] <= due[lane]:
                            site += 1
                        _apply_error(
                            lane=state[lane:],
                            size=size,
                            first=first,
                            second=second,
                            before=products[site],
                            errors=errors[error_ranges[site, 0] : error_ranges[site, 1]],
                            effects=effects[error_ranges[site, 0] : error_ranges[site, 1]],
                            draw=generator.random(),
                            scratch=scratch,
                        )
                        due[lane] = hazards[site] + generator.standard_exponential()
                _apply_unitary(state, size, products[last_site], first, second)
            else:
                bit = instructions[number, 1]
                column = instructions[number, 2]
                is_flipped = instructions[number, 3]
                _measure(state, size, bit, factors, generator)
                size //= 2
                if column >= 0:
                    for lane in range(used_lanes):
                        is_one = factors[lane + LANES] > 0
                        bits[first_shot + lane, column] = is_one != is_flipped
