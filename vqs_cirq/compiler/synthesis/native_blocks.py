"""Fixed two-qubit unitaries in a device's native gate, by the KAK decomposition.

A general unitary takes three CZs. One that acts on |00⟩ has only a state to prepare, and by that
state's Schmidt decomposition takes one. The circuits drop their global phase.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.ir.interactions import Locals, interaction_matrix, kak_decompose
from vqs_cirq.compiler.synthesis.layers import gate_angles, native_layers
from vqs_cirq.compiler.synthesis.sequences import as_one_native, join_sequences
from vqs_cirq.compiler.synthesis.states import prepare
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.model.circuits.blocks import FusedGate

# The second Schmidt value below which a pair is left as a product. Its square is under a double's
# precision, so no fidelity shows the difference.
_ROUNDING = 1e-9


class _NativeSequence(NamedTuple):
    """Native two-qubit gates on one pair, and the one-qubit gates before, between and after."""

    turns: list[Locals]
    natives: list[cirq.Gate]


def first_layer_depth(native: NativeGate) -> int:
    """Count the native gates that make any state of a pair from |00⟩."""
    return len(native.entanglers) or native.count([0.0, 0.0])


def write_layers(
    blocks: Iterable[FusedGate], qubits: Sequence[cirq.Qid], gate: str, *, is_operator: bool
) -> cirq.Circuit:
    """Return two-site blocks in native gates. Each layer begins when the last has ended.

    Args:
        is_operator: Whether the circuit must be right on every input, and not only on all-zeros.
    """
    schedule = _Schedule(qubits)
    for layer, blocks_of_layer in itertools.groupby(blocks, lambda block: block.layer):
        start = max(schedule.free)
        synthesise = _synthesise_state if layer == 0 and not is_operator else _synthesise_unitary
        for block in blocks_of_layer:
            schedule.add(synthesise(block.matrix, gate), block.sites, start)
    return schedule.circuit()


def write_blocks(
    blocks: Iterable[FusedGate],
    qubits: Sequence[cirq.Qid],
    gate: str,
    *,
    is_operator: bool,
    depth: int,
) -> cirq.Circuit | None:
    """Return the blocks in native gates, each as early as it can be, unless they pass the depth."""
    schedule = _Schedule(qubits)
    for block in blocks:
        if len(block.sites) == 1:
            schedule.turn(block.sites[0], su2.from_matrix(block.matrix))
        elif block.sites:
            sequences = [_synthesise_unitary(block.matrix, gate)]
            if block.layer == 0 and not is_operator:
                sequences.append(_synthesise_state(block.matrix, gate))
            shortest = min(sequences, key=lambda sequence: len(sequence.natives))
            start = max(schedule.free[site] for site in block.sites)
            schedule.add(shortest, block.sites, start)
            if schedule.free[block.sites[0]] > depth:
                return None
    return schedule.circuit()


def write_emitted(
    blocks: Iterable[FusedGate],
    qubits: Sequence[cirq.Qid],
    gate: str,
    *,
    backwards: Collection[tuple[int, ...]] = (),
) -> cirq.Circuit:
    """Return the blocks' unitary in the very gate that the chip runs, each as early as it can be.

    The other writers give the gate that the compiler works with, such as a CZ for an ECR.

    Args:
        backwards: The pairs of sites of which the second must be the control.
    """
    native = native_gate(gate)
    schedule = _Schedule(qubits)
    for block in blocks:
        if len(block.sites) == 1:
            schedule.turn(block.sites[0], su2.from_matrix(block.matrix))
            continue
        sites = block.sites
        sequence = _synthesise_unitary(block.matrix, gate)
        if native.is_directed and sites in backwards:
            # The gate that the compiler works with is the same with its qubits exchanged.
            sites = sites[::-1]
            sequence = sequence._replace(turns=[(right, left) for left, right in sequence.turns])
        if native.is_dressed:
            sequence = _dress(sequence, native)
        schedule.add(sequence, sites, start=max(schedule.free[site] for site in sites))
    return schedule.circuit()


def _dress(sequence: _NativeSequence, native: NativeGate) -> _NativeSequence:
    """Return the same unitary in the chip's gate, with the difference in the one-qubit gates."""
    pieces: Any = [sequence.turns[:1]]
    natives = []
    for gate, turns in zip(sequence.natives, sequence.turns[1:], strict=True):
        angle = math.pi * gate.exponent if isinstance(gate, cirq.ZZPowGate) else 0.0
        before, after, exponents = native.dressing(np.array([[angle]]))
        pieces += [[tuple(map(tuple, side[:, 0, 0].T)) for side in (before, after)], [turns]]
        natives.append(native.emit(exponents.item()) if native.is_continuous else native.emit())
    return _NativeSequence(join_sequences(*pieces), natives)


class _Schedule:
    """Moments of `PhasedXZGate`s and of native gates in turn.

    Attributes:
        free: For each site, the first layer of native gates after its last one.
    """

    def __init__(self, qubits: Sequence[cirq.Qid]) -> None:
        self._qubits = qubits
        self._moments: list[list[cirq.Operation]] = []
        self._pending = [su2.ONE] * len(qubits)
        self.free = [0] * len(qubits)

    def turn(self, site: int, gate: su2.Su2) -> None:
        """Add a one-qubit gate."""
        self._pending[site] = su2.product(gate, self._pending[site])

    def add(self, sequence: _NativeSequence, sites: Sequence[int], start: int) -> None:
        """Add a two-qubit gate, whose native gates begin in the layer `start`."""
        while len(self._moments) < 2 * (start + len(sequence.natives)):
            self._moments.append([])
        qubits = [self._qubits[site] for site in sites]
        steps = itertools.zip_longest(sequence.turns, sequence.natives)
        for layer, (turns, native) in enumerate(steps, start):
            for site, gate in zip(sites, turns, strict=True):
                self.turn(site, gate)
            if native is None:
                continue
            for site in sites:
                self._moments[2 * layer].append(self._flush(site))
                self.free[site] = layer + 1
            self._moments[2 * layer + 1].append(native(*qubits))

    def circuit(self) -> cirq.Circuit:
        """Return the circuit, with a last gate on every qubit."""
        last = [self._flush(site) for site in range(len(self._qubits))]
        return cirq.Circuit.from_moments(*map(cirq.Moment, [*self._moments, last]))

    def _flush(self, site: int) -> cirq.Operation:
        """Return the site's pending one-qubit gates as one operation, and clear them."""
        x, z, axis = su2.exponents(np.array(self._pending[site])).tolist()
        self._pending[site] = su2.ONE
        gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        return gate(self._qubits[site])


def _synthesise_unitary(matrix: np.ndarray, gate: str) -> _NativeSequence:
    """Return the gates that make a 4 × 4 unitary."""
    native = native_gate(gate)
    before, axes, after = kak_decompose(matrix)
    inner: Any = [tuple(map(_multiply, pair)) for pair in native_layers(axes, gate)]
    natives = [native.gate] * (len(inner) - 1)
    if native.is_continuous:
        angles = (-2 * np.angle(_multiply([factor])[0]) for factor in gate_angles(axes))
        natives = [cirq.ZZ ** (float(angle) / math.pi) for angle in angles]
    return _NativeSequence(join_sequences([before], inner, [after]), natives)


def _synthesise_state(matrix: np.ndarray, gate: str) -> _NativeSequence:
    """Return gates that make of |00⟩ what the unitary does."""
    # The state is exp(−iθ·XX/2)|00⟩, in its Schmidt bases.
    left, (large, small), right = np.linalg.svd(matrix[:, 0].reshape(2, 2))
    angle = 2 * math.atan2(small, large) if small > _ROUNDING else 0.0
    bases = (left * [1, 1j], right.T)
    if angle and native_gate(gate).entanglers:
        return _prepare_by_entanglers(angle, bases, gate)
    return _synthesise_unitary(np.kron(*bases) @ interaction_matrix([angle, 0, 0]), gate)


def _prepare_by_entanglers(angle: float, bases: Sequence[np.ndarray], gate: str) -> _NativeSequence:
    """Return the fewest fixed native gates that make exp(−i·angle·XX/2)|00⟩ in these bases."""
    native = native_gate(gate)
    both_zero = np.array([[[1], [1]], [[0], [0]]])
    turns = prepare(both_zero, np.array([[angle], [0], [0]]), gate)
    pairs_of_turns = turns[:, :, 0].T.reshape(-1, 2, 2)
    after_turns: Any = [as_one_native(interaction_matrix(axes), gate) for axes in native.entanglers]
    after_turns.append([tuple(map(su2.from_matrix, bases))])
    pieces: Any = []
    for pair, following in zip(pairs_of_turns, after_turns, strict=True):
        pieces += [[tuple(pair)], following]
    return _NativeSequence(join_sequences(*pieces), [native.gate] * len(native.entanglers))


def _multiply(factors: Sequence[Any]) -> su2.Su2:
    total = su2.ONE
    for factor in factors:
        total = su2.product(factor.gate, total)
    return total
