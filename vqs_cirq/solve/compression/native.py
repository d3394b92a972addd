"""Brick circuits are counted and written in a device's native gate here, and read from blocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.compiler.ir.interactions import Locals, interaction_matrix, split
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.compiler.synthesis.layers import gate_angles, native_layers
from vqs_cirq.compiler.synthesis.sequences import as_one_native, joined
from vqs_cirq.compiler.synthesis.states import prepare
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES, native_gate
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.blocks import FusedGate, blocks_of
from vqs_cirq.tensors.bricks import Bricks, LayerKind

# A pair whose second Schmidt value is below this is left as a product.
_ROUNDING = 1e-9


def kinds_within(depth: int, gate: str, is_operator: bool) -> tuple[LayerKind, ...]:
    """Return the most layers that fit. A first one on all-zeros has only a state to prepare."""
    native = native_gate(gate)
    general, planar = native.count([]), native.count([0.0])
    first = general if is_operator else len(native.entanglers) or native.count([0.0, 0.0])
    layers, rest = divmod(depth - first + general, general) if depth >= first else (0, depth)
    kinds = (LayerKind.GENERAL,) * layers + (LayerKind.PLANAR,) * (rest >= planar)
    # Two layers reach every qubit.
    return kinds + (LayerKind.LOCAL,) * (2 - len(kinds))


def bricks_of(blocks: Sequence[FusedGate], sites: int, kinds: Sequence[LayerKind]) -> Bricks | None:
    """Return the blocks as they are, if they are on neighbours and these layers hold them."""
    pairs = [block for block in blocks if len(block.sites) == 2]
    if any(block.sites[1] - block.sites[0] > 1 for block in pairs):
        return None
    found = []
    for parity in (0, 1):
        free, placed = [0] * sites, {}
        for block in pairs:
            left, right = block.sites
            layer = max(free[left], free[right])
            layer += (layer + parity + left) % 2
            placed[layer, left], free[left], free[right] = block.matrix, layer + 1, layer + 1
        if max(free) <= kinds.count(LayerKind.GENERAL):
            bricks = Bricks.idle(sites, kinds[: max(*free, 2)], parity, None)
            bricks.factors[:, 0] = [placed.get(place, np.eye(4)) for place in bricks.places]
            found.append(bricks.after((b.sites[0], b.matrix) for b in blocks if len(b.sites) == 1))
    return min(found, key=lambda own: len(own.kinds), default=None)


def circuit_of(
    bricks: Bricks, qubits: Sequence[cirq.Qid], gate: str, is_operator: bool
) -> cirq.Circuit:
    """Return moments of `PhasedXZGate`s and of native gates in turn. A global phase is dropped."""
    moments: list[list[cirq.Operation]] = []
    pending, gates = [su2.ONE] * len(qubits), zip(bricks.places, bricks.gates, strict=True)

    def pulse(site: int) -> cirq.Operation:
        (x, z, axis), pending[site] = su2.exponents(np.array(pending[site])).tolist(), su2.ONE
        return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)(qubits[site])

    for layer, own in itertools.groupby(gates, lambda entry: entry[0][0]):
        start = len(moments)
        for (_, left), matrix in own:
            turns, natives = _sequence(matrix, gate, layer == 0 and not is_operator)
            moments += [[] for _ in range(start + 2 * len(natives) - len(moments))]
            for k, pair in enumerate(turns):
                pending[left : left + 2] = map(su2.product, pair, pending[left : left + 2])
                if k < len(natives):
                    moments[start + 2 * k] += [pulse(left), pulse(left + 1)]
                    moments[start + 2 * k + 1].append(natives[k](*qubits[left : left + 2]))
    return cirq.Circuit.from_moments(*map(cirq.Moment, [*moments, map(pulse, range(len(qubits)))]))


def _sequence(
    matrix: np.ndarray, gate: str, on_zeros: bool
) -> tuple[list[Locals], list[cirq.Gate]]:
    """Return the native gates that make the matrix, and the one-qubit gates around them."""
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


def with_free_angles(
    circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]
) -> tuple[Ansatz, np.ndarray]:
    """Return an ansatz whose parameters are the circuit's interaction angles, and their values.

    Mitigation learns from other angles. With none to change, it would learn from the state itself.
    """
    operations: list[cirq.Operation] = []
    values: dict[sympy.Symbol, float] = {}

    def turn(gate: su2.Su2, site: int) -> cirq.Operation:
        return cirq.PhasedXZGate.from_matrix(su2.to_matrix(gate))(qubits[site])

    for block in blocks_of(circuit, qubits):
        if len(block.sites) == 1:
            operations.append(turn(su2.from_matrix(block.matrix), block.sites[0]))
            continue
        before, axes, after = split(block.matrix)
        operations += map(turn, before, block.sites)
        # One native gate alone must stay one, unless it is the first on its qubits.
        fixed = (name for name, own in NATIVE_GATES.items() if not own.is_continuous)
        is_free = block.layer == 0 or all(native_count(axes, name) > 1 for name in fixed)
        for gate, angle in zip((cirq.XX, cirq.YY, cirq.ZZ), axes, strict=True):
            if abs(angle.offset) > _ROUNDING:
                exponent: Any = angle.offset / math.pi
                if is_free:
                    values[symbol := sympy.Symbol(f"a{len(values)}")] = angle.offset
                    exponent = symbol / sympy.pi
                operations.append((gate**exponent)(*(qubits[site] for site in block.sites)))
        operations += map(turn, after, block.sites)
    if not values:  # A backend needs one parameter at least.
        values[symbol := sympy.Symbol("a0")] = 0.0
        operations.insert(0, cirq.rx(symbol)(qubits[0]))
    ansatz = Ansatz(cirq.Circuit(operations), parameters=list(values))
    return ansatz, np.array(list(values.values()))
