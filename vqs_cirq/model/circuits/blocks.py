"""A circuit with no symbols is fused here into unitaries on one or two qubits."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.support.errors import VqsError

_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


@dataclasses.dataclass
class FusedGate:
    """This is the product of the gates that follow one another on its rising `sites`.

    Attributes:
        layer: One more than that of the last block of two sites on either of them.
    """

    sites: tuple[int, ...]
    matrix: np.ndarray
    layer: int = 0


def blocks_of(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> list[FusedGate]:
    """Return the blocks in order of their layers. Only a site with no partner has one alone."""
    site_of = {qubit: k for k, qubit in enumerate(qubits)}
    last, pairs = {k: FusedGate((k,), np.eye(2), -1) for k in site_of.values()}, []
    for operation in cirq.decompose(circuit, keep=_is_small, on_stuck_raise=_refusal):
        sites, matrix = [site_of[qubit] for qubit in operation.qubits], cirq.unitary(operation)
        if len(sites) == 2:
            matrix = matrix if sites[0] < sites[1] else matrix[_SWAPPED]
            first, second = (last[site] for site in sorted(sites))
            if first is not second:
                earlier = (b.matrix if len(b.sites) == 1 else np.eye(2) for b in (first, second))
                layer = max(first.layer, second.layer) + 1
                pairs.append(FusedGate(tuple(sorted(sites)), np.kron(*earlier), layer))
                last |= dict.fromkeys(sites, pairs[-1])
        elif sites and len(last[sites[0]].sites) == 2:
            is_first = last[sites[0]].sites[0] == sites[0]
            matrix = np.kron(matrix, np.eye(2)) if is_first else np.kron(np.eye(2), matrix)
        if sites:
            last[sites[0]].matrix = matrix @ last[sites[0]].matrix
    alone = [block for block in last.values() if len(block.sites) == 1]
    # Layers run to the right and to the left in turn, as a sweep does.
    return alone + sorted(pairs, key=lambda own: (own.layer, own.sites[0] * (-1) ** own.layer))


def _is_small(operation: cirq.Operation) -> bool:
    return len(operation.qubits) <= 2 and cirq.has_unitary(operation)


def _refusal(operation: cirq.Operation) -> VqsError:
    return VqsError(
        f"{operation!s:.80} is no fixed unitary gate. Resolve its symbols, and leave out channels "
        "and measurements."
    )
