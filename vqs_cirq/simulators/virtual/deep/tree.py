"""The compiled loop that follows many shots through a circuit, as a tree of shared states.

Shots share one state vector for as long as they have had the same errors and the same outcomes.
Each draws those by itself, so the shots are independent. Where some part ways they go on with a
copy, depth first, and the rest wait with the original.

Errors are placed by waiting times, as in `wide/shots.py`. Those of one step are multiplied into its
matrix, so that they cost one more pass over the state, which finds the pair's density matrix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.virtual.deep import layout
from vqs_cirq.simulators.virtual.deep.layout import JOIN, SWAP, TURN
from vqs_cirq.simulators.virtual.wide import shots
from vqs_cirq.simulators.virtual.wide.shots import (
    Tables,
    adjoint,
    choose_error,
    multiply,
    running_products,
)
from vqs_cirq.support.kernels import passes
from vqs_cirq.support.kernels.jit import compiled_with
from vqs_cirq.support.kernels.passes import (
    LANES,
    apply_complex,
    keep_half,
    reduced_density,
    swap_with_lane,
)

compiled = compiled_with(passes, layout, shots)

# The floats of the smallest state: a vector of real parts, and one of imaginary parts.
UNIT = 2 * LANES
# The event of a shot that has no error in a step. Several errors give each shot an event of its own
# below this, and one error gives a number above it.
_NO_ERROR = 0
# The most errors that a site can have: the rank of a channel on two qubits.
_MOST_ERRORS = 16


class _Shots(NamedTuple):
    """What is known of each shot.

    Attributes:
        order: The shots, so arranged that those which share a state are neighbours.
        due: The accumulated hazard at which its next error comes.
        events: What befell it at its latest instruction: its errors, or its outcome.
        matrices: The matrix of its latest step that had an error.
    """

    order: np.ndarray
    due: np.ndarray
    events: np.ndarray
    matrices: np.ndarray


@compiled
def _draw_errors(
    tables: Tables,
    products: np.ndarray,
    step: int,
    density: np.ndarray,
    shot: int,
    known: _Shots,
    scratch: np.ndarray,
    generator: np.random.Generator,
) -> None:
    """Draw one shot's errors in a step, from the density matrix of the pair before it."""
    jumps = scratch[0]
    so_far = scratch[1]
    inverse = scratch[2]
    partial = scratch[3]
    at_site = scratch[4]
    hazards = tables.hazards
    site = tables.sites[step]
    last_site = tables.sites[step + 1] - 1
    event = _NO_ERROR
    while known.due[shot] < hazards[last_site]:
        while hazards[site] <= known.due[shot]:
            site += 1
        # `jumps` is all that the earlier errors do, moved to the start of the step.
        before = products[site]
        if event == _NO_ERROR:
            for row in range(4):
                for column in range(4):
                    so_far[row, column] = before[row, column]
        else:
            multiply(before, jumps, so_far)
        adjoint(so_far, inverse)
        multiply(so_far, density, partial)
        multiply(partial, inverse, at_site)

        first, end = tables.error_ranges[site, 0], tables.error_ranges[site, 1]
        weight = (at_site[0, 0] + at_site[1, 1] + at_site[2, 2] + at_site[3, 3]).real
        draw = weight * generator.random()
        choice, probability = choose_error(tables.effects[first:end], at_site, draw)
        multiply(tables.errors[first + choice], so_far, partial)
        adjoint(before, inverse)
        multiply(inverse, partial, jumps)
        scale = 1 / np.sqrt(probability)
        for row in range(4):
            for column in range(4):
                jumps[row, column] *= scale

        event = 1 + site * _MOST_ERRORS + choice if event == _NO_ERROR else -1 - shot
        known.due[shot] = hazards[site] + generator.standard_exponential()
    known.events[shot] = event
    multiply(products[last_site], jumps, known.matrices[shot])


@compiled
def _put_first(order: np.ndarray, place: int, front: int) -> None:
    order[place], order[front] = order[front], order[place]


@compiled
def _draw_outcomes(
    density: np.ndarray, low: int, high: int, known: _Shots, generator: np.random.Generator
) -> None:
    """Draw a bit for the shots from `low` up to `high`, and put the rarer outcome first."""
    zero = density[0, 0].real
    one = density[1, 1].real
    front = low
    for place in range(low, high):
        is_one = generator.random() * (zero + one) < one
        known.events[known.order[place]] = is_one
        if is_one == (one < zero):
            _put_first(known.order, place, front)
            front += 1


@compiled
def follow(
    tables: Tables,
    gates: np.ndarray,
    states: np.ndarray,
    generator: np.random.Generator,
    bits: np.ndarray,
) -> None:
    """Fill each row of `bits` with one shot's outcomes.

    Args:
        tables: The circuit, with the instructions of a `Layout`.
        gates: The 2 × 2 unitaries of the open gates.
        states: Room for as many states as the number of shots has binary digits.
        generator: Draws the errors and the outcomes.
        bits: The outcomes by (shot, column).
    """
    instructions = tables.instructions
    products = running_products(tables, gates)
    last_sites = tables.sites[1:] - 1
    clean_matrices = products[last_sites].astype(np.complex64)
    step_hazards = tables.hazards[last_sites]
    order = np.arange(len(bits))
    due = generator.standard_exponential(len(bits))
    events = np.zeros(len(bits), np.int64)
    matrices = np.empty((len(bits), 4, 4), np.complex64)
    known = _Shots(order, due, events, matrices)
    scratch = np.empty((5, 4, 4), np.complex128)
    pair_density = np.empty((4, 4), np.complex128)
    # For each level of the tree: the density matrix of the bit that is being measured; and where
    # its waiting shots go on, as their instruction, the state's size, and their places in `order`.
    bit_densities = np.empty((len(states), 2, 2), np.complex128)
    waiting = np.empty((len(states), 4), np.int64)

    level = 0
    state = states[0]
    state[:UNIT] = 0
    state[0] = 1
    number, size, low, high = 0, UNIT, 0, len(bits)
    while level or number < len(instructions):
        is_drawn = number == len(instructions)
        if is_drawn:
            level -= 1
            state = states[level]
            number, size, low, high = waiting[level]
        kind = instructions[number, 0]
        if kind == JOIN:
            state[size : 2 * size] = 0
            size *= 2
            number += 1
            continue
        if kind == SWAP:
            swap_with_lane(state, size, instructions[number, 2], instructions[number, 1])
            number += 1
            continue

        step = instructions[number, 1]
        strides = instructions[number, 2], instructions[number, 3]
        if kind == TURN and not is_drawn:
            front = low
            for place in range(low, high):
                shot = order[place]
                events[shot] = _NO_ERROR
                if due[shot] < step_hazards[step]:
                    if front == low:
                        reduced_density(state, size, strides, pair_density)
                    _draw_errors(
                        tables, products, step, pair_density, shot, known, scratch, generator
                    )
                    _put_first(order, place, front)
                    front += 1
            if front > low + 2:
                erring = order[low:front]
                order[low:front] = erring[np.argsort(events[erring])]
        elif not is_drawn:
            reduced_density(state, size, strides[1:], bit_densities[level])
            _draw_outcomes(bit_densities[level], low, high, known, generator)

        # The first shots with one event go on. No more than half leave, which bounds the levels.
        shot = order[low]
        event = events[shot]
        weight = bit_densities[level, event & 1, event & 1].real
        end = low + 1
        while end < high and events[order[end]] == event:
            end += 1
        if end < high:
            end = min(end, (low + high) // 2)
            waiting[level] = (number, size, end, high)
            level += 1
            copy = states[level]
            for index in range(size):
                copy[index] = state[index]
            state = copy
            high = end

        if kind == TURN:
            if event == _NO_ERROR:
                apply_complex(state, size, strides, clean_matrices[step])
            else:
                apply_complex(state, size, strides, matrices[shot])
        else:
            column = instructions[number, 1]
            if column >= 0:
                for place in range(low, high):
                    bits[order[place], column] = event
            keep_half(state, size, strides[1], event, 1 / np.sqrt(weight))
            size //= 2
            if instructions[number, 2]:
                for index in range(size):
                    state[size + index] = event * state[index]
                    state[index] *= 1 - event
                size *= 2
        number += 1
