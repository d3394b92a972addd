"""Other starts for a fit that has ended in a local optimum.

A fit that grows from a product state can stay on one branch of a GHZ state, or on a part of a
stabiliser state, since no small change of its gates gains anything there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import cirq
import numpy as np
import scipy.linalg

from vqs_cirq.algorithms.compression import brickwork
from vqs_cirq.model.circuits.blocks import fuse_gates
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.fit import Fitter
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The most sites on which random circuits are tried. A judgement: on more, they have no overlap with
# the target to build on.
_SHORT_CHAIN = 8
# The number of random circuits, half of either parity. A judgement: more take longer.
_RANDOM_STARTS = 4
# The loss, in tolerances, that is not worth another start. A judgement.
_NEAR = 10
# The share of a fit's work that each start gets. A judgement: it need only show a better basin.
_WORK_SHARE = 0.1


def improve_by_restarts(fitter: Fitter, bricks: Bricks, loss: float, target: Mps) -> Bricks:
    """Return the best of this circuit, which has the given loss, and of fits from other starts."""
    best = bricks
    for start in _starts(fitter.kinds, bricks, target):
        if loss <= _NEAR * fitter.tolerance or fitter.suffices(best):
            break
        trial, trial_loss = fitter.refine(start, target, expected_loss=loss, work_share=_WORK_SHARE)
        if trial_loss < loss - fitter.tolerance:
            best, loss = fitter.fit(trial, target)
    return best


def _starts(kinds: Sequence[LayerKind], fitted: Bricks, target: Mps) -> Iterator[Bricks]:
    """Yield circuits that are no deeper than the fit could afford."""
    sites = len(target)
    if fitted.charge:
        return
    if target.inputs == 1 and sites // 2 <= len(fitted.kinds):
        qubits = cirq.LineQubit.range(sites)
        blocks = fuse_gates(_staircase(target, qubits), qubits)
        staircase = brickwork.bricks_of(blocks, sites, kinds)
        if staircase:
            yield staircase
    if sites > _SHORT_CHAIN:
        return
    random = np.random.default_rng(0)
    for number in range(_RANDOM_STARTS):
        idle = Bricks.idle(sites, fitted.kinds, parity=number % 2, charge=None)
        scrambled, _ = idle.rotate(random.normal(size=idle.parameter_count))
        yield scrambled


def _staircase(target: Mps, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Return the circuit that makes the target's part of bond 2 exactly, from the middle outwards.

    Each gate turns the qubit that holds a bond into that site's state, and hands the next bond on.
    """
    state = target.truncated(Truncation(bond=2, cutoff=1e-14))
    middle = len(state) // 2
    state.move_to(middle)
    tensors = [tensor[:, :, 0] for tensor in state.tensors]
    centre = tensors[middle]
    left, weights, right = np.linalg.svd(centre.reshape(len(centre), -1), full_matrices=False)
    tensors[middle] = right.reshape(-1, *centre.shape[1:])
    circuit = cirq.Circuit(_isometry_gate((left * weights)[None], qubits[middle - 1 : middle + 1]))
    for site in range(middle, len(state)):
        circuit.append(_isometry_gate(tensors[site], qubits[site : site + 2]))
    for site in reversed(range(middle)):
        site_and_left_neighbour = qubits[site::-1][:2]
        circuit.append(_isometry_gate(tensors[site].T, site_and_left_neighbour))
    return circuit


def _isometry_gate(isometry: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.Operation:
    """Return a gate that takes |a, 0⟩ to Σ isometry[a, b, c]·|b, c⟩. An end has no second qubit."""
    count, first, second = isometry.shape
    padded = np.zeros((count, 2, len(qubits)), complex)
    padded[:, :first, :second] = isometry
    images = padded.reshape(count, -1)
    rows = np.vstack([images, scipy.linalg.null_space(images.conj()).T])
    # The inputs |0, 0⟩ and |1, 0⟩ are the columns 0 and 2.
    order = [0, 2, 1, 3] if len(qubits) == 2 else [0, 1]
    return cirq.MatrixGate(rows[order].T)(*qubits)
