"""Gate fusion: a circuit without symbols, as a list of unitaries on one or two qubits."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.support.errors import VqsError

# The index that exchanges the two qubits of a 4 × 4 matrix.
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


@dataclasses.dataclass
class FusedGate:
    """The product of consecutive gates on the same one or two sites.

    Attributes:
        sites: The sites, in rising order.
        matrix: The unitary, with the first site as the most significant.
        layer: One more than the layer of the last two-site block on either site.
    """

    sites: tuple[int, ...]
    matrix: np.ndarray
    layer: int = 0


def fuse_gates(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> list[FusedGate]:
    """Fuse the circuit's gates into blocks, and return those in the order of their layers.

    Site k is `qubits[k]`. Only a site that no two-qubit gate touches has a block to itself.
    """
    site_of = {qubit: site for site, qubit in enumerate(qubits)}
    last = {site: FusedGate((site,), np.eye(2), layer=-1) for site in site_of.values()}
    pairs = []
    for operation in small_unitaries(circuit):
        sites = [site_of[qubit] for qubit in operation.qubits]
        if len(sites) == 2 and last[sites[0]] is not last[sites[1]]:
            block = _open_block(sorted(sites), last)
            pairs.append(block)
            for site in sites:
                last[site] = block
        matrix = _embed(cirq.unitary(operation), sites, last[sites[0]].sites)
        last[sites[0]].matrix = matrix @ last[sites[0]].matrix
    singles = [block for block in last.values() if len(block.sites) == 1]
    return singles + sorted(pairs, key=_sweep_order)


def small_unitaries(operations: cirq.OP_TREE) -> list[cirq.Operation]:
    """Return the operations as unitaries on one or two qubits, without waits or a global phase."""
    parts = cirq.decompose(operations, keep=_is_small_unitary, on_stuck_raise=_refusal)
    return [part for part in parts if part.qubits and not isinstance(part.gate, cirq.WaitGate)]


def _open_block(sites: Sequence[int], last: Mapping[int, FusedGate]) -> FusedGate:
    """Begin a block on two sites. It absorbs the one-site gates that no earlier block holds."""
    earlier = [last[site] for site in sites]
    first, second = (block.matrix if len(block.sites) == 1 else np.eye(2) for block in earlier)
    layer = max(block.layer for block in earlier) + 1
    return FusedGate(tuple(sites), np.kron(first, second), layer)


def _embed(matrix: np.ndarray, sites: Sequence[int], block_sites: Sequence[int]) -> np.ndarray:
    """Return a gate on `sites` as a matrix on all the sites of its block, in their order."""
    is_first = sites[0] == block_sites[0]
    if len(sites) == len(block_sites):
        return matrix if is_first else matrix[_SWAPPED]
    return np.kron(matrix, np.eye(2)) if is_first else np.kron(np.eye(2), matrix)


def _sweep_order(block: FusedGate) -> tuple[int, int]:
    """Return a key by which layers run to the right and to the left in turn, as a sweep does."""
    direction = -1 if block.layer % 2 else 1
    return block.layer, direction * block.sites[0]


def _is_small_unitary(operation: cirq.Operation) -> bool:
    return len(operation.qubits) <= 2 and cirq.has_unitary(operation)


def _refusal(operation: cirq.Operation) -> VqsError:
    return VqsError(
        f"{operation!s:.80} is no fixed unitary gate. Resolve its symbols, and leave out channels "
        "and measurements."
    )
