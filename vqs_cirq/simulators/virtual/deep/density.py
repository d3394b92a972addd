"""Outcome probabilities from a density matrix in the Pauli basis, in single precision.

The state holds the expectations of all Pauli strings on the live qubits, two bits of its index for
each. All that happens to a pair in a row is one real 16 × 16 matrix. A measured qubit keeps one
bit, its outcome, and the state that is left at the end is the outcomes' probabilities.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.simulators.virtual.deep import layout
from vqs_cirq.simulators.virtual.deep.layout import JOIN, SWAP, TURN, Layout
from vqs_cirq.simulators.virtual.steps import PairStep
from vqs_cirq.simulators.virtual.wiring import Link, Network
from vqs_cirq.support.kernels import passes, threads
from vqs_cirq.support.kernels.jit import compiled_with
from vqs_cirq.support.kernels.passes import (
    LANES,
    aligned_states,
    apply_real,
    keep_half,
    swap_with_lane,
)

compiled = compiled_with(passes, layout)

# The entries of a step's matrix.
_STEP_SIZE = LANES * LANES
# The kinds of link: an open gate, a matrix on one qubit, and one on two.
_OPEN = 0
_ONE_QUBIT = 1
_TWO_QUBITS = 2
# One core's seconds, as `benchmarks.virtual` fitted them: for a float of the state in a step, for a
# link of a step's matrix, and for a row beside those.
_FLOAT_SECONDS = 2e-10
_LINK_SECONDS = 8e-8
_ROW_SECONDS = 1e-4
# Any other pass takes this share of a step's time.
_OTHER_PASS = 0.3


class _Tables(NamedTuple):
    """A circuit in arrays.

    Attributes:
        instructions: Those of a `Layout`.
        first_links: Those of step k run from `first_links[k]` up to `first_links[k + 1]`.
        links: The kind of each; the number of its open gate, or where its matrix starts; and the
            place in the pair of its first qubit.
        matrices: The entries of all fixed matrices.
    """

    instructions: np.ndarray
    first_links: np.ndarray
    links: np.ndarray
    matrices: np.ndarray


class Density:
    """The outcome probabilities of a noisy network with no measurement in mid-circuit.

    Attributes:
        peak: The most floats that the state has at any time.
        seconds: About how long one core takes for a row.
    """

    def __init__(self, network: Network, steps: list[PairStep]) -> None:
        # The two bits of a wire are (wire, 1) and (wire, 0). A measurement leaves the lower one.
        removed = [
            [(end.inputs[0], bit) for end in step.ends for bit in (1, 0) if bit or end.bit is None]
            for step in steps
        ]
        turned = [[(wire, bit) for wire in step.wires for bit in (1, 0)] for step in steps]
        uses = []
        for step_bits, ended_bits in zip(turned, removed, strict=True):
            uses += [step_bits, *([name] for name in ended_bits)]
        places = Layout(uses, unit=LANES)
        for number, step_bits in enumerate(turned):
            places.turn(number, step_bits)
            for name in removed[number]:
                places.remove(name)

        self.peak = max(places.sizes)
        self._tables = _tabulate(steps, places.instructions)
        shares = np.where(self._tables.instructions[:, 0] == TURN, 1, _OTHER_PASS)
        self.seconds = float(shares @ places.sizes) * _FLOAT_SECONDS + _ROW_SECONDS
        self.seconds += len(self._tables.links) * _LINK_SECONDS

        wire_of = {end.bit: end.inputs[0] for step in steps for end in step.ends}
        self._bit_places = [places.slots.index((wire_of[bit], 0)) for bit in range(network.bits)]

    def __call__(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probabilities for `exponents`, whose axes are (row, gate, x z axis)."""
        # Where each outcome lies in the final state.
        indices = np.zeros(1, int)
        for place in self._bit_places:
            indices = (indices[:, None] + [0, 1 << place]).ravel()
        weights = np.empty((len(exponents), len(indices)))

        def compute_row(row: int) -> None:
            (state,) = aligned_states(1, self.peak)
            (matrix,) = aligned_states(1, _STEP_SIZE)
            _evolve(self._tables, Expectations.gates(exponents[row]).astype("f4"), state, matrix)
            weights[row] = np.maximum(state[indices], 0)

        threads.share_out(compute_row, len(exponents))
        return weights / weights.sum(axis=1, keepdims=True)


def _tabulate(steps: list[PairStep], instructions: np.ndarray) -> _Tables:
    """Return the steps in arrays, with a link that starts each wire and one that reads it."""
    matrices: list[np.ndarray] = []
    # Where each distinct matrix starts among the entries of all.
    starts: dict[bytes, int] = {}
    entry_count = 0
    started: set[int] = set()
    links = []
    first_links = [0]
    for step in steps:
        step_links: list[tuple[Link, int]] = []
        for place, wire in enumerate(step.wires):
            if wire not in started:
                started.add(wire)
                step_links.append((_padded(Expectations.start), place))
        step_links += step.links
        for end in step.ends:
            if end.bit is not None:
                step_links.append((_padded(end.matrix), step.wires.index(end.inputs[0])))

        for link, place in step_links:
            if isinstance(link, int):
                links.append((_OPEN, link, place))
                continue
            start = starts.setdefault(link.tobytes(), entry_count)
            if start == entry_count:
                matrices.append(link.ravel())
                entry_count += link.size
            links.append((_TWO_QUBITS if link.size == _STEP_SIZE else _ONE_QUBIT, start, place))
        first_links.append(len(links))
    return _Tables(
        instructions=instructions,
        first_links=np.array(first_links),
        links=np.array(links),
        matrices=np.concatenate(matrices).astype(np.float32),
    )


def _padded(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix, with zeros added to make it 4 × 4."""
    square = np.zeros((4, 4))
    square[: matrix.shape[0], : matrix.shape[1]] = matrix
    return square


@compiled
def _multiply_links(tables: _Tables, gates: np.ndarray, step: int, matrix: np.ndarray) -> None:
    """Write a step's matrix, by applying its links to the identity as if that were a state."""
    matrix[:] = 0
    for row in range(LANES):
        matrix[row * (LANES + 1)] = 1
    for number in range(tables.first_links[step], tables.first_links[step + 1]):
        kind = tables.links[number, 0]
        which = tables.links[number, 1]
        is_second = tables.links[number, 2]
        first = LANES if is_second else 4 * LANES
        second = 4 * LANES if is_second else LANES
        if kind == _OPEN:
            apply_real(matrix, _STEP_SIZE, (2 * first, first), gates[which])
        elif kind == _ONE_QUBIT:
            apply_real(matrix, _STEP_SIZE, (2 * first, first), tables.matrices[which:])
        else:
            strides = (2 * first, first, 2 * second, second)
            apply_real(matrix, _STEP_SIZE, strides, tables.matrices[which:])


@compiled
def _evolve(tables: _Tables, gates: np.ndarray, state: np.ndarray, matrix: np.ndarray) -> None:
    """Run the instructions, given the open gates' transfer matrices, and room for a step's."""
    size = LANES
    state[:size] = 0
    state[0] = 1
    for row in tables.instructions:
        kind = row[0]
        if kind == JOIN:
            state[size : 2 * size] = 0
            size *= 2
        elif kind == SWAP:
            swap_with_lane(state, size, row[2], row[1])
        elif kind == TURN:
            _multiply_links(tables, gates, row[1], matrix)
            apply_real(state, size, (row[2], row[3], row[4], row[5]), matrix)
        else:
            keep_half(state, size, row[3], 0, 1.0)
            size //= 2
