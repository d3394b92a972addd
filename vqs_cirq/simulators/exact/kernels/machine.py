"""These compiled kernels apply gates to state vectors.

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

# Steps are rows of (kind, x mask, z mask, reference).
ROTATE, UNROTATE, MULTIPLY, UNMULTIPLY, MATRIX = range(5)
# Instructions are rows of (code, row, a, b, c, d).
ADVANCE, SET, ADD, FILL = range(4)

CELL = 16
# Gates that stay inside this many cells run on one such stretch while it is in the L1 cache.
_CACHED_CELLS = 128

_inlined = numba.njit(inline="always")

# Rows 2z and 2z + 1 are the signs (−1)^|z∧lane| and their negatives.
_SIGNS = np.array(
    [s * (-1.0) ** (z & lane).bit_count() for z in range(8) for s in (1, -1) for lane in range(8)]
)


@_inlined
def _signs(z: int, cell: int) -> Any:
    return load(_SIGNS, ((z & 7) * 2 + parity(z >> 3 & cell)) * 8)


@_inlined
def _quarter_turns(x: int, z: int) -> int:
    """Return how many Y's the string has, modulo 4."""
    both, count = x & z, 0
    while both:
        both &= both - 1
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
    c, s = splat(cosine), splat(-sine if turns in (1, 2) else sine)
    low, high = x & 7, x >> 3
    if high == 0:
        for cell in range(start, stop):
            at = cell * CELL
            w = s * _signs(z, cell)
            re, im = load(state, at), load(state, at + 8)
            other_re, other_im = exchange(re, low), exchange(im, low)
            if real_factor:
                store(state, at, c * re + w * other_re)
                store(state, at + 8, c * im + w * other_im)
            else:
                store(state, at, c * re + w * other_im)
                store(state, at + 8, c * im - w * other_re)
        return
    pivot = high & -high
    flip = splat(-1.0 if parity(z >> 3 & high) else 1.0)
    for half in range(start >> 1, stop >> 1):
        cell = half + (half & -pivot)
        first, second = cell * CELL, (cell ^ high) * CELL
        w = s * _signs(z, cell)
        v = w * flip
        a_re, a_im = load(state, first), load(state, first + 8)
        b_re, b_im = load(state, second), load(state, second + 8)
        p_re, p_im, q_re, q_im = b_re, b_im, a_re, a_im
        if low:
            p_re, p_im = exchange(b_re, low), exchange(b_im, low)
            q_re, q_im = exchange(a_re, low), exchange(a_im, low)
        if real_factor:
            store(state, first, c * a_re + w * p_re)
            store(state, first + 8, c * a_im + w * p_im)
            store(state, second, c * b_re + v * q_re)
            store(state, second + 8, c * b_im + v * q_im)
        else:
            store(state, first, c * a_re + w * p_im)
            store(state, first + 8, c * a_im - w * p_re)
            store(state, second, c * b_re + v * q_im)
            store(state, second + 8, c * b_im - v * q_re)


@compiled
def _multiply(state: np.ndarray, phases: np.ndarray, sign: float, start: int, stop: int) -> None:
    """Multiply by a diagonal, or with `sign` −1 by its conjugate."""
    for at in range(start * CELL, stop * CELL, CELL):
        re, im = load(state, at), load(state, at + 8)
        d_re, d_im = load(phases, at), load(phases, at + 8) * splat(sign)
        store(state, at, re * d_re - im * d_im)
        store(state, at + 8, re * d_im + im * d_re)


@compiled
def _apply_matrix(
    state: np.ndarray,
    high: int,
    entries: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Apply a sparse matrix whose wires above the third are the bits of `high`.

    An entry is (output cell, input cell, lane mask, slot in `weights`), sorted by output. The
    last entry of each output has its lane mask raised by 8.
    """
    base = start
    while base < stop:
        re = im = splat(0.0)
        done = 0
        for k in range(len(entries)):
            at, mask, slot = (base + entries[k, 1]) * CELL, entries[k, 2], entries[k, 3] * CELL
            v_re, v_im = exchange(load(state, at), mask), exchange(load(state, at + 8), mask)
            w_re, w_im = load(weights, slot), load(weights, slot + 8)
            re = re + w_re * v_re - w_im * v_im
            im = im + w_re * v_im + w_im * v_re
            if mask >= 8:
                store(scratch, done, re)
                store(scratch, done + 8, im)
                re = im = splat(0.0)
                done += CELL
        offset = 0
        for source in range(0, done, CELL):
            store(state, (base + offset) * CELL, load(scratch, source))
            store(state, (base + offset) * CELL + 8, load(scratch, source + 8))
            offset = (offset - high) & high
        base = ((base | high) + 1) & ~high


@compiled
def _inject(
    target: np.ndarray, source: np.ndarray, x: int, z: int, weight: complex, add: bool
) -> None:
    """Set `target` to weight·P·source, or add that to it."""
    for _ in range(_quarter_turns(x, z)):
        weight *= -1j
    for cell in range(len(target) // CELL):
        at, other = cell * CELL, (cell ^ x >> 3) * CELL
        signs = _signs(z, cell)
        w_re, w_im = signs * splat(weight.real), signs * splat(weight.imag)
        v_re, v_im = exchange(load(source, other), x & 7), exchange(load(source, other + 8), x & 7)
        re, im = w_re * v_re - w_im * v_im, w_re * v_im + w_im * v_re
        if add:
            re, im = re + load(target, at), im + load(target, at + 8)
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
    stretch, first = min(cells, _CACHED_CELLS), 0
    while first < len(steps):
        end, span = first, stretch
        while end < len(steps) and steps[end, 1] >> 3 < stretch:
            end += 1
        if end == first:
            end, span = first + 1, cells
        for start in range(0, cells, span):
            stop = start + span
            for step in range(first, end):
                kind, x, z, ref = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
                if kind <= UNROTATE:
                    sine = sines[ref] if kind == ROTATE else -sines[ref]
                    _rotate(state, x, z, cosines[ref], sine, start, stop)
                elif kind <= UNMULTIPLY:
                    _multiply(state, phases[ref], 1.0 if kind == MULTIPLY else -1.0, start, stop)
                else:
                    own = entries[z:ref]
                    _apply_matrix(state, x >> 3, own, matrix_weights, scratch, start, stop)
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
    cosines, sines = np.cos(half_angles), np.sin(half_angles)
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
    found, total = np.empty((len(rows), len(rows)), np.complex128), np.empty(CELL)
    for i in range(len(rows)):
        for j in range(i + 1):
            left, right = rows[i], rows[j]
            both_re = both_im = re_im = im_re = splat(0.0)
            for at in range(0, len(left), CELL):
                a_re, a_im = load(left, at), load(left, at + 8)
                b_re, b_im = load(right, at), load(right, at + 8)
                both_re, both_im = both_re + a_re * b_re, both_im + a_im * b_im
                re_im, im_re = re_im + a_re * b_im, im_re + a_im * b_re
            store(total, 0, both_re + both_im)
            store(total, 8, re_im - im_re)
            found[i, j] = complex(total[:8].sum(), total[8:].sum())
            found[j, i] = found[i, j].conjugate()
    return found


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
    scratch, no_phases = np.empty(CELL * len(entries)), np.empty((0, 0))
    for job in range(len(jobs)):
        state = buffer[jobs[job, 2] : jobs[job, 2] + jobs[job, 3]]
        fill(state, 0.0)
        own = steps[jobs[job, 0] : jobs[job, 1]]
        advance(state, own, no_phases, entries, matrix_weights, cosines, sines, scratch)


def to_complex(rows: np.ndarray, width: int) -> np.ndarray:
    """Return rows in the kernels' layout as complex vectors of 2^width amplitudes."""
    cells = rows.reshape(*rows.shape[:-1], -1, 2, 8)
    states = np.empty((*cells.shape[:-2], 8), complex)
    states.real, states.imag = cells[..., 0, :], cells[..., 1, :]
    return states.reshape(*rows.shape[:-1], -1)[..., : 2**width]
