"""Compiled kernels that apply gates to state vectors.

A state is a row of doubles in *cells* of 16: the real parts of eight neighbouring amplitudes, then
their imaginary parts. The real dot product of two rows is Re⟨u|v⟩. Bit k of an amplitude's index
is wire k, so wires 0 to 2 pick the lane and the others pick the cell.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from vqs_cirq.support.kernels.jit import compiled
from vqs_cirq.support.kernels.simd import exchange, load, parity, splat, store

# The kinds of step. A step is a row (kind, x mask, z mask, reference). `advance` needs this order.
ROTATE = 0  # By the angle at `reference`, about the string (x, z).
UNROTATE = 1
MULTIPLY = 2  # By the table of phases at `reference`.
UNMULTIPLY = 3
MATRIX = 4  # On the wires x, with the entries from z up to `reference`.

# The codes of instructions. An instruction is a row (code, row, a, b, c, d), as in `execute`.
ADVANCE = 0
SET = 1
ADD = 2
FILL = 3

# The doubles in a cell.
CELL = 16
# Gates that stay inside this many cells run on one such stretch while it is in the L1 cache. They
# take 16 kB, half of a usual one.
_CACHED_CELLS = 128

_inlined = numba.njit(inline="always")


def _lane_signs() -> np.ndarray:
    """Return rows of eight. Rows 2z and 2z + 1 are the signs (−1)^|z∧lane| and their negatives."""
    rows = []
    for z in range(8):
        signs = np.array([(-1.0) ** (z & lane).bit_count() for lane in range(8)])
        rows += [signs, -signs]
    return np.concatenate(rows)


_SIGNS = _lane_signs()


@_inlined
def _signs(z: int, cell: int) -> Any:
    """Return the signs that the string Z^z gives the eight amplitudes of a cell."""
    return load(_SIGNS, ((z & 7) * 2 + parity(z >> 3 & cell)) * 8)


@_inlined
def _quarter_turns(x: int, z: int) -> int:
    """Return how many Y's the string has, modulo 4."""
    y_mask = x & z
    count = 0
    while y_mask:
        y_mask &= y_mask - 1
        count += 1
    return count & 3


@compiled
def _rotate(
    state: np.ndarray, x: int, z: int, cosine: float, sine: float, start: int, stop: int
) -> None:
    """Apply cos − i·sin·P to the cells from `start` to `stop`."""
    turns = _quarter_turns(x, z)
    # −i·sin·P takes each partner amplitude times ±sin or ∓i·sin.
    real_factor = turns & 1
    cos = splat(cosine)
    sin = splat(-sine if turns in (1, 2) else sine)
    lane_flips = x & 7
    cell_flips = x >> 3
    if cell_flips == 0:
        # Each amplitude's partner is in the same cell.
        for cell in range(start, stop):
            at = cell * CELL
            weight = sin * _signs(z, cell)
            re = load(state, at)
            im = load(state, at + 8)
            partner_re = exchange(re, lane_flips)
            partner_im = exchange(im, lane_flips)
            if real_factor:
                store(state, at, cos * re + weight * partner_re)
                store(state, at + 8, cos * im + weight * partner_im)
            else:
                store(state, at, cos * re + weight * partner_im)
                store(state, at + 8, cos * im - weight * partner_re)
        return

    # The cells come in pairs (a, b), where a has a 0 at the lowest flipped bit.
    pivot = cell_flips & -cell_flips
    relative_sign = splat(-1.0 if parity(z >> 3 & cell_flips) else 1.0)
    for pair in range(start >> 1, stop >> 1):
        cell = pair + (pair & -pivot)
        a = cell * CELL
        b = (cell ^ cell_flips) * CELL
        a_weight = sin * _signs(z, cell)
        b_weight = a_weight * relative_sign
        a_re = load(state, a)
        a_im = load(state, a + 8)
        b_re = load(state, b)
        b_im = load(state, b + 8)
        a_partner_re = b_re
        a_partner_im = b_im
        b_partner_re = a_re
        b_partner_im = a_im
        if lane_flips:
            a_partner_re = exchange(b_re, lane_flips)
            a_partner_im = exchange(b_im, lane_flips)
            b_partner_re = exchange(a_re, lane_flips)
            b_partner_im = exchange(a_im, lane_flips)
        if real_factor:
            store(state, a, cos * a_re + a_weight * a_partner_re)
            store(state, a + 8, cos * a_im + a_weight * a_partner_im)
            store(state, b, cos * b_re + b_weight * b_partner_re)
            store(state, b + 8, cos * b_im + b_weight * b_partner_im)
        else:
            store(state, a, cos * a_re + a_weight * a_partner_im)
            store(state, a + 8, cos * a_im - a_weight * a_partner_re)
            store(state, b, cos * b_re + b_weight * b_partner_im)
            store(state, b + 8, cos * b_im - b_weight * b_partner_re)


@compiled
def _multiply(state: np.ndarray, phases: np.ndarray, sign: float, start: int, stop: int) -> None:
    """Multiply by a diagonal, or with `sign` −1 by its conjugate."""
    for at in range(start * CELL, stop * CELL, CELL):
        re = load(state, at)
        im = load(state, at + 8)
        phase_re = load(phases, at)
        phase_im = load(phases, at + 8) * splat(sign)
        store(state, at, re * phase_re - im * phase_im)
        store(state, at + 8, re * phase_im + im * phase_re)


@compiled
def _apply_matrix(
    state: np.ndarray,
    cell_mask: int,
    entries: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Apply a sparse matrix whose wires above the third are the bits of `cell_mask`.

    An entry is (output cell, input cell, lane mask, slot in `weights`), sorted by output. The
    last entry of each output has its lane mask raised by 8.
    """
    base = start
    while base < stop:
        re = splat(0.0)
        im = splat(0.0)
        written = 0
        for k in range(len(entries)):
            at = (base + entries[k, 1]) * CELL
            lane_mask = entries[k, 2]
            slot = entries[k, 3] * CELL
            input_re = exchange(load(state, at), lane_mask)
            input_im = exchange(load(state, at + 8), lane_mask)
            weight_re = load(weights, slot)
            weight_im = load(weights, slot + 8)
            re = re + weight_re * input_re - weight_im * input_im
            im = im + weight_re * input_im + weight_im * input_re
            if lane_mask >= 8:
                store(scratch, written, re)
                store(scratch, written + 8, im)
                re = splat(0.0)
                im = splat(0.0)
                written += CELL
        # The outputs go back to the subsets of the mask, in order.
        offset = 0
        for source in range(0, written, CELL):
            store(state, (base + offset) * CELL, load(scratch, source))
            store(state, (base + offset) * CELL + 8, load(scratch, source + 8))
            offset = (offset - cell_mask) & cell_mask
        # The next cell with zeros on the matrix's wires.
        base = ((base | cell_mask) + 1) & ~cell_mask


@compiled
def _inject(
    target: np.ndarray, source: np.ndarray, x: int, z: int, weight: complex, add: bool
) -> None:
    """Set `target` to weight·P·source, or add that to it."""
    for _ in range(_quarter_turns(x, z)):
        weight *= -1j
    for cell in range(len(target) // CELL):
        at = cell * CELL
        partner = (cell ^ (x >> 3)) * CELL
        signs = _signs(z, cell)
        weight_re = signs * splat(weight.real)
        weight_im = signs * splat(weight.imag)
        partner_re = exchange(load(source, partner), x & 7)
        partner_im = exchange(load(source, partner + 8), x & 7)
        re = weight_re * partner_re - weight_im * partner_im
        im = weight_re * partner_im + weight_im * partner_re
        if add:
            re = re + load(target, at)
            im = im + load(target, at + 8)
        store(target, at, re)
        store(target, at + 8, im)


@compiled
def fill(state: np.ndarray, value: float) -> None:
    """Set the first amplitude to 1, and every other to `value`."""
    for at in range(0, len(state), CELL):
        store(state, at, splat(value))
        store(state, at + 8, splat(0.0))
    state[0] = 1.0


@compiled
def advance(
    state: np.ndarray,
    steps: np.ndarray,
    phases: np.ndarray,
    entries: np.ndarray,
    matrix_weights: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Apply the steps. `phases` has a row for each table of phases."""
    cells = len(state) // CELL
    stretch = min(cells, _CACHED_CELLS)
    first = 0
    while first < len(steps):
        # The steps that stay inside a stretch run together, on one stretch after another.
        end = first
        span = stretch
        while end < len(steps) and steps[end, 1] >> 3 < stretch:
            end += 1
        if end == first:
            # A step that reaches further runs alone, on the whole state.
            end = first + 1
            span = cells
        for start in range(0, cells, span):
            stop = start + span
            for step in range(first, end):
                kind = steps[step, 0]
                x = steps[step, 1]
                z = steps[step, 2]
                reference = steps[step, 3]
                if kind <= UNROTATE:
                    sine = sines[reference] if kind == ROTATE else -sines[reference]
                    _rotate(state, x, z, cosines[reference], sine, start, stop)
                elif kind <= UNMULTIPLY:
                    sign = 1.0 if kind == MULTIPLY else -1.0
                    _multiply(state, phases[reference], sign, start, stop)
                else:
                    matrix = entries[z:reference]
                    _apply_matrix(state, x >> 3, matrix, matrix_weights, scratch, start, stop)
        first = end


@compiled
def execute(
    instructions: np.ndarray,
    rows: np.ndarray,
    steps: np.ndarray,
    entries: np.ndarray,
    matrix_weights: np.ndarray,
    half_angles: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Run instructions on the rows.

    ADVANCE applies steps a to b. SET and ADD write weights[d]·Pauli(b, c)·rows[a]. FILL writes
    ones if a is set, and otherwise the state all-zeros.
    """
    cosines = np.cos(half_angles)
    sines = np.sin(half_angles)
    scratch = np.empty(min(CELL * len(entries), rows.shape[1]))
    for line in range(len(instructions)):
        code, row, a, b, c, d = instructions[line]
        state = rows[row]
        if code == FILL:
            fill(state, 1.0 if a else 0.0)
        elif code == ADVANCE:
            advance(state, steps[a:b], rows, entries, matrix_weights, cosines, sines, scratch)
        else:
            _inject(state, rows[a], b, c, weights[d], code == ADD)


@compiled
def expectations(state: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """Return ⟨state|P|state⟩ for each (x, z) row of `strings`."""
    values = np.empty(len(strings))
    image = np.empty_like(state)
    total = np.empty(8)
    for k in range(len(strings)):
        _inject(image, state, strings[k, 0], strings[k, 1], 1.0 + 0j, False)
        running = splat(0.0)
        for at in range(0, len(state), 8):
            running = running + load(state, at) * load(image, at)
        store(total, 0, running)
        values[k] = total.sum()
    return values


@compiled
def gram(rows: np.ndarray) -> np.ndarray:
    """Return ⟨row i|row j⟩, for so few rows that a call to BLAS would cost more than the sums."""
    products = np.empty((len(rows), len(rows)), np.complex128)
    total = np.empty(CELL)
    for i in range(len(rows)):
        for j in range(i + 1):
            left = rows[i]
            right = rows[j]
            re_re = splat(0.0)
            im_im = splat(0.0)
            re_im = splat(0.0)
            im_re = splat(0.0)
            for at in range(0, len(left), CELL):
                left_re = load(left, at)
                left_im = load(left, at + 8)
                right_re = load(right, at)
                right_im = load(right, at + 8)
                re_re = re_re + left_re * right_re
                im_im = im_im + left_im * right_im
                re_im = re_im + left_re * right_im
                im_re = im_re + left_im * right_re
            store(total, 0, re_re + im_im)
            store(total, 8, re_im - im_re)
            products[i, j] = complex(total[:8].sum(), total[8:].sum())
            products[j, i] = products[i, j].conjugate()
    return products


@compiled
def cone_states(
    buffer: np.ndarray,
    jobs: np.ndarray,
    steps: np.ndarray,
    entries: np.ndarray,
    matrix_weights: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
) -> None:
    """For each job (first step, end of steps, offset, length), run all-zeros through its steps."""
    scratch = np.empty(CELL * len(entries))
    no_phases = np.empty((0, 0))
    for job in range(len(jobs)):
        offset = jobs[job, 2]
        state = buffer[offset : offset + jobs[job, 3]]
        fill(state, 0.0)
        cone_steps = steps[jobs[job, 0] : jobs[job, 1]]
        advance(state, cone_steps, no_phases, entries, matrix_weights, cosines, sines, scratch)


def to_complex(rows: np.ndarray, width: int) -> np.ndarray:
    """Return rows in the kernels' layout as complex vectors of 2^width amplitudes."""
    cells = rows.reshape(*rows.shape[:-1], -1, 2, 8)
    states = np.empty((*cells.shape[:-2], 8), complex)
    states.real = cells[..., 0, :]
    states.imag = cells[..., 1, :]
    return states.reshape(*rows.shape[:-1], -1)[..., : 2**width]
