"""A test of the order of the bits in counts, from circuits whose outcome is certain.

The circuits that measure readout errors prepare a known bit on each qubit. Where a bit and its
mirror image were prepared differently, counts in the right order mostly agree with them, and
reversed ones mostly disagree. A qubit whose readout tells nothing gives half of each, so that noise
can leave the test open, but cannot make it fail.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.providers.instructions import MEASURE, instructions_of

# The most gates on one qubit: two of a readout circuit, each written as three. In a longer circuit
# the errors of the gates might flip a bit.
_MOST_GATES = 6
# A bit is certain if the ideal circuit gives the other value with less than this chance.
_CERTAIN = 0.05
# The standard errors that decide the test. Chance reaches them once in 30,000 tests, and only on
# qubits whose readout tells nothing.
_SIGMAS = 4
_ONE_QUBIT_GATES = (cirq.PhasedXZGate, cirq.PhasedXPowGate, cirq.EigenGate)


class Tally(NamedTuple):
    """How many bits were read as they were prepared, and how many were not."""

    right: int = 0
    wrong: int = 0

    def plus(self, is_right: np.ndarray, counts: np.ndarray) -> Tally:
        """Return the tally with these bits, each of which occurred so often."""
        right = int(counts[is_right].sum())
        return Tally(self.right + right, self.wrong + int(counts.sum()) - right)

    @property
    def sigmas(self) -> float:
        """The standard errors by which the bits are more often right than a coin's."""
        return (self.right - self.wrong) / math.sqrt(max(self.right + self.wrong, 1))


class OrderTest:
    """The test of one batch of jobs."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._prepared = [_prepared_bits(job) for job in jobs]

    @property
    def can_tell(self) -> bool:
        """Whether some circuit has a certain outcome that differs from its mirror image."""
        return any((bits * bits[:, ::-1] < 0).any() for bits in self._prepared)

    def is_order_right(self, job_counts: list[Counts]) -> bool | None:
        """Return whether the counts have the right order, or None if they do not show it."""
        telling = Tally()
        symmetric = Tally()
        for prepared, counts in zip(self._prepared, job_counts, strict=True):
            if not prepared.any():
                continue
            expected = prepared[counts.rows]
            mirrored = expected * expected[:, ::-1]
            is_right = (expected > 0) == counts.bits
            weights = np.broadcast_to(counts.counts[:, None], expected.shape)
            telling = telling.plus(is_right[mirrored < 0], weights[mirrored < 0])
            symmetric = symmetric.plus(is_right[mirrored > 0], weights[mirrored > 0])
        # If the bits that no order changes are wrong too, then 0 and 1 are exchanged instead.
        if abs(telling.sigmas) < _SIGMAS or symmetric.sigmas < -_SIGMAS:
            return None
        return telling.sigmas > 0


def _prepared_bits(job: Job) -> np.ndarray:
    """Return 1 for a certain 1, −1 for a certain 0 and else 0, by (row, bit)."""
    prepared = np.zeros((len(job.values), job.bit_count), np.int8)
    if not _only_prepares_bits(job.circuit):
        return prepared
    states: dict[cirq.Qid, tuple] = collections.defaultdict(lambda: su2.ONE)
    for instruction in instructions_of(job):
        (qubit,) = instruction.qubits
        if instruction.name == MEASURE:
            chance = abs(states[qubit][1]) ** 2
            prepared[:, instruction.bit] = np.where(chance < _CERTAIN, -1, chance > 1 - _CERTAIN)
            continue
        theta, phi, lam = instruction.angles
        alpha = np.cos(theta / 2) * np.exp(-0.5j * (phi + lam))
        beta = np.sin(theta / 2) * np.exp(0.5j * (phi - lam))
        states[qubit] = su2.product((alpha, beta), states[qubit])
    return prepared


def _only_prepares_bits(circuit: cirq.AbstractCircuit) -> bool:
    """Return whether the circuit has a few one-qubit gates, and then plain measurements."""
    gate_counts: collections.Counter[cirq.Qid] = collections.Counter()
    for operation in circuit.all_operations():
        gate = operation.gate
        if isinstance(gate, cirq.MeasurementGate) and not any(gate.invert_mask):
            continue
        if len(operation.qubits) > 1 or not isinstance(gate, _ONE_QUBIT_GATES):
            return False
        gate_counts.update(operation.qubits)
    is_short = max(gate_counts.values(), default=0) <= _MOST_GATES
    return is_short and circuit.are_all_measurements_terminal()
