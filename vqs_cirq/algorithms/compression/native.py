"""Circuits in a device's native gate: counting their depth, writing them, and reading them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.compiler.ir.interactions import Locals, interaction_matrix, split
from vqs_cirq.compiler.synthesis.layers import gate_angles, native_layers
from vqs_cirq.compiler.synthesis.sequences import as_one_native, joined
from vqs_cirq.compiler.synthesis.states import prepare
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind

# A pair whose second Schmidt value is below this is left as a product.
_ROUNDING = 1e-9
# The one-qubit gates before, between and after some native gates, and those.
_Sequence = tuple[list[Locals], list[cirq.Gate]]


def first_layer_depth(native: NativeGate) -> int:
    """Count the native gates that make any state of a pair from |00⟩."""
    return len(native.entanglers) or native.count([0.0, 0.0])


def kinds_within(depth: int, gate: str, is_operator: bool) -> tuple[LayerKind, ...]:
    """Return the most layers that fit. A first one on all-zeros has only a state to prepare."""
    native = native_gate(gate)
    general, planar = native.count([]), native.count([0.0])
    first = general if is_operator else first_layer_depth(native)
    layers, rest = divmod(depth - first + general, general) if depth >= first else (0, depth)
    kinds = (LayerKind.GENERAL,) * layers + (LayerKind.PLANAR,) * (rest >= planar)
    # Two layers reach every qubit.
    return kinds + (LayerKind.LOCAL,) * (2 - len(kinds))


def bricks_of(blocks: Sequence[FusedGate], sites: int, kinds: Sequence[LayerKind]) -> Bricks | None:
    """Return the blocks as they are, if they are on neighbours and these layers hold them."""
    pairs = [block for block in blocks if len(block.sites) == 2]
    if any(block.sites[1] - block.sites[0] > 1 for block in pairs):
        return None
    found = (_placed(blocks, sites, kinds, parity) for parity in (0, 1))
    return min(filter(None, found), key=lambda bricks: len(bricks.kinds), default=None)


def _placed(
    blocks: Sequence[FusedGate], sites: int, kinds: Sequence[LayerKind], parity: int
) -> Bricks | None:
    free = [0] * sites
    factors = {}
    for block in (block for block in blocks if len(block.sites) == 2):
        left, right = block.sites
        layer = max(free[left], free[right])
        layer += (layer + parity + left) % 2
        if layer >= len(kinds) or kinds[layer] is LayerKind.LOCAL:
            return None
        factors[layer, left] = [block.matrix, np.eye(4), np.eye(4)]
        if kinds[layer] is LayerKind.PLANAR:
            before, axes, after = split(block.matrix)
            if abs(axes[2].offset) > _ROUNDING:
                return None
            last, first = (np.kron(*map(su2.to_matrix, pair)) for pair in (after, before))
            middle = interaction_matrix([axes[0].offset, axes[1].offset, 0])
            factors[layer, left] = [last, middle, first]
        free[left] = free[right] = layer + 1
    bricks = Bricks.idle(sites, kinds[: max(*free, 2)], parity, None)
    bricks.factors[:] = [factors.get(place, [np.eye(4)] * 3) for place in bricks.places]
    return bricks.after((b.sites[0], b.matrix) for b in blocks if len(b.sites) == 1)


class _Schedule:
    """Moments of `PhasedXZGate`s and of native gates in turn. A global phase is dropped.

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

    def add(self, sequence: _Sequence, sites: Sequence[int], start: int) -> None:
        """Add a two-qubit gate, whose native gates begin in the layer `start`."""
        turns, natives = sequence
        self._moments += [[] for _ in range(2 * (start + len(natives)) - len(self._moments))]
        for layer, (pair, native) in enumerate(itertools.zip_longest(turns, natives), start):
            for site, gate in zip(sites, pair, strict=True):
                self.turn(site, gate)
            if native is not None:
                self._moments[2 * layer] += map(self._pulse, sites)
                self._moments[2 * layer + 1].append(native(*(self._qubits[k] for k in sites)))
                self.free[sites[0]] = self.free[sites[1]] = layer + 1

    def circuit(self) -> cirq.Circuit:
        """Return the circuit, with a last gate on every qubit."""
        last = map(self._pulse, range(len(self._qubits)))
        return cirq.Circuit.from_moments(*map(cirq.Moment, [*self._moments, last]))

    def _pulse(self, site: int) -> cirq.Operation:
        x, z, axis = su2.exponents(np.array(self._pending[site])).tolist()
        self._pending[site] = su2.ONE
        gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        return gate(self._qubits[site])


def circuit_of(
    bricks: Bricks, qubits: Sequence[cirq.Qid], gate: str, is_operator: bool
) -> cirq.Circuit:
    """Return the bricks in native gates, layer after layer."""
    schedule = _Schedule(qubits)
    gates = zip(bricks.places, bricks.gates, strict=True)
    for layer, in_layer in itertools.groupby(gates, lambda entry: entry[0][0]):
        start = max(schedule.free)
        for (_, left), matrix in in_layer:
            sequence = _sequence(matrix, gate, on_zeros=layer == 0 and not is_operator)
            schedule.add(sequence, (left, left + 1), start)
    return schedule.circuit()


def write_blocks(
    blocks: Iterable[FusedGate],
    qubits: Sequence[cirq.Qid],
    gate: str,
    is_operator: bool,
    depth: int,
) -> cirq.Circuit | None:
    """Return the blocks in native gates, each as early as it can be, unless they pass the depth."""
    schedule = _Schedule(qubits)
    for block in blocks:
        if len(block.sites) == 1:
            schedule.turn(block.sites[0], su2.from_matrix(block.matrix))
        elif block.sites:
            sequences = [_sequence(block.matrix, gate, on_zeros=False)]
            if block.layer == 0 and not is_operator:
                sequences.append(_sequence(block.matrix, gate, on_zeros=True))
            shortest = min(sequences, key=lambda sequence: len(sequence[1]))
            schedule.add(shortest, block.sites, max(schedule.free[site] for site in block.sites))
            if schedule.free[block.sites[0]] > depth:
                return None
    return schedule.circuit()


def _sequence(matrix: np.ndarray, gate: str, on_zeros: bool) -> _Sequence:
    """Return the gates that make the matrix, or only its first column if it acts on zeros."""
    native = native_gate(gate)
    if on_zeros:
        # The state is exp(−iθ·XX/2)|00⟩, in its Schmidt bases.
        left, (large, small), right = np.linalg.svd(matrix[:, 0].reshape(2, 2))
        angles = [2 * math.atan2(small, large) * (small > _ROUNDING), 0, 0]
        frames = left * [1, 1j], right.T
        if angles[0] and native.entanglers:
            found = prepare(np.array([[[1], [1]], [[0], [0]]]), np.array(angles)[:, None], gate)
            layers: Any = [[tuple(pair)] for pair in found[:, :, 0].T.reshape(-1, 2, 2)]
            between = [as_one_native(interaction_matrix(own), gate) for own in native.entanglers]
            pieces: Any = itertools.chain(
                *zip(layers, [*between, [tuple(map(su2.from_matrix, frames))]], strict=True)
            )
            return joined(*pieces), [native.gate] * len(between)
        matrix = np.kron(*frames) @ interaction_matrix(angles)
    before, axes, after = split(matrix)
    inner: Any = [tuple(map(_product, pair)) for pair in native_layers(axes, gate)]
    natives = [native.gate] * (len(inner) - 1)
    if native.is_continuous:
        turns = (-2 * np.angle(_product([own])[0]) for own in gate_angles(axes))
        natives = [cirq.ZZ ** (float(angle) / math.pi) for angle in turns]
    return joined([before], inner, [after]), natives


def _product(factors: Sequence[Any]) -> su2.Su2:
    total = su2.ONE
    for factor in factors:
        total = su2.product(factor.gate, total)
    return total
