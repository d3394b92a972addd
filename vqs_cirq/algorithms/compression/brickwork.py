"""Brickwork circuits in terms of a native gate: the layers that a depth allows, and conversions."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.interactions import interaction_matrix, kak_decompose
from vqs_cirq.compiler.synthesis.native_blocks import first_layer_depth, write_layers
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind

# The ZZ angle, in radians, below which a gate counts as planar. Its square is under a double's
# precision, so no fidelity shows the difference.
_ROUNDING = 1e-9


def kinds_within(depth: int, gate: str, is_operator: bool) -> tuple[LayerKind, ...]:
    """Return the most layers that fit. A first one on all-zeros has only a state to prepare."""
    native = native_gate(gate)
    general_depth = native.count([])
    planar_depth = native.count([0.0])
    first_depth = general_depth if is_operator else first_layer_depth(native)
    kinds = []
    spare_depth = depth
    if depth >= first_depth:
        later_layers, spare_depth = divmod(depth - first_depth, general_depth)
        kinds = [LayerKind.GENERAL] * (1 + later_layers)
    if spare_depth >= planar_depth:
        kinds.append(LayerKind.PLANAR)
    # Two layers reach every qubit.
    while len(kinds) < 2:
        kinds.append(LayerKind.LOCAL)
    return tuple(kinds)


def most_layers(depth: int, gate: str, general_layers: int) -> int:
    """Return the most layers of a state's circuit, if all after the first so many are planar."""
    native = native_gate(gate)
    general_depth = first_layer_depth(native) + (general_layers - 1) * native.count([])
    return general_layers + (depth - general_depth) // native.count([0.0])


def kinds_of_layers(layers: int, depth: int, gate: str) -> tuple[LayerKind, ...]:
    """Return so many layers for a state's circuit: general ones, and the planar that it needs."""
    general_layers = layers
    while general_layers > 1 and most_layers(depth, gate, general_layers) < layers:
        general_layers -= 1
    return (LayerKind.GENERAL,) * general_layers + (LayerKind.PLANAR,) * (layers - general_layers)


def bricks_of(blocks: Sequence[FusedGate], sites: int, kinds: Sequence[LayerKind]) -> Bricks | None:
    """Return the blocks as they are, if they are on neighbours and these layers hold them."""
    if any(block.sites[-1] - block.sites[0] > 1 for block in blocks):
        return None
    placements = (_place_blocks(blocks, sites, kinds, parity) for parity in (0, 1))
    return min(filter(None, placements), key=lambda bricks: len(bricks.kinds), default=None)


def circuit_of(
    bricks: Bricks, qubits: Sequence[cirq.Qid], gate: str, is_operator: bool
) -> cirq.Circuit:
    """Return the bricks in native gates, layer after layer."""
    blocks = [
        FusedGate((left, left + 1), matrix, layer)
        for (layer, left), matrix in zip(bricks.places, bricks.gates, strict=True)
    ]
    return write_layers(blocks, qubits, gate, is_operator=is_operator)


def _place_blocks(
    blocks: Sequence[FusedGate], sites: int, kinds: Sequence[LayerKind], parity: int
) -> Bricks | None:
    """Put each block into the first layer that has a brick on its bond, if the kinds allow that."""
    free_layer = [0] * sites
    factors_at = {}
    for block in blocks:
        if len(block.sites) != 2:
            continue
        left, right = block.sites
        layer = max(free_layer[left], free_layer[right])
        layer += (layer + parity + left) % 2
        factors = _factorise(block.matrix, kinds[layer]) if layer < len(kinds) else None
        if factors is None:
            return None
        factors_at[layer, left] = factors
        free_layer[left] = layer + 1
        free_layer[right] = layer + 1
    bricks = Bricks.idle(sites, kinds[: max(*free_layer, 2)], parity, charge=None)
    bricks.factors[:] = [factors_at.get(place, [np.eye(4)] * 3) for place in bricks.places]
    return bricks.after((block.sites[0], block.matrix) for block in blocks if len(block.sites) == 1)


def _factorise(matrix: np.ndarray, kind: LayerKind) -> list[np.ndarray] | None:
    """Return a gate's three factors, the last to act first, if a layer of this kind can hold it."""
    if kind is LayerKind.LOCAL:
        return None
    if kind is not LayerKind.PLANAR:
        return [matrix, np.eye(4), np.eye(4)]
    before, (xx, yy, zz), after = kak_decompose(matrix)
    if abs(zz.offset) > _ROUNDING:
        return None
    return [
        np.kron(*map(su2.to_matrix, after)),
        interaction_matrix([xx.offset, yy.offset, 0]),
        np.kron(*map(su2.to_matrix, before)),
    ]
