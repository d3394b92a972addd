"""The noise model that predicts the counts of a record, by Pauli transfer matrices.

A pulse turns too far, and is followed by a Z rotation and by decay. Where a gate is two fixed
pulses, both turn too far. A pair's pulses are followed by its always-on ZZ. Its gate is followed by
a `PhasedFSimGate` and by decay. A repeated cycle is a power of one matrix, so a long sequence costs
no more than a short one.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.hardware.gates.bases import tilt
from vqs_cirq.hardware.gates.catalogue import native_gate

# Each parameter is an array over a batch of trials. One that is left out is 0. That of a qubit has
# the qubit's place in the record after its name.
Parameters = Mapping[str, np.ndarray]

# The angles θ·cos χ and θ·sin χ stand for θ and χ, since χ means nothing where θ is 0.
ANGLES = ("swap_x", "swap_y", "phi", "zeta", "gamma")
# The index that exchanges the two qubits of a 4 × 4 matrix.
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
# The sign that a Z gives to each of I, X, Y and Z.
_UNDER_Z = np.array([1, -1, -1, 1])


def fsim(swap: np.ndarray, phi: np.ndarray, zeta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Return the unitaries of `cirq.PhasedFSimGate`, for arrays of θ·exp(iχ) and of its phases."""
    cosine = np.cos(np.abs(swap))
    sine = np.sinc(np.abs(swap) / np.pi) * swap
    matrix = np.zeros((*np.shape(swap), 4, 4), complex)
    matrix[..., 0, 0] = np.exp(1j * gamma)
    matrix[..., 1, 1] = np.exp(-1j * zeta) * cosine
    matrix[..., 1, 2] = -1j * sine
    matrix[..., 2, 1] = -1j * np.conj(sine)
    matrix[..., 2, 2] = np.exp(1j * zeta) * cosine
    matrix[..., 3, 3] = np.exp(-1j * (gamma + phi))
    return np.exp(-1j * np.asarray(gamma))[..., None, None] * matrix


class Model:
    """The noise model of one qubit or pair, for a batch of trial parameters."""

    def __init__(self, parameters: Parameters, gate: str) -> None:
        self._parameters = parameters
        self._gate = native_gate(gate)
        self._zero = np.zeros(len(next(iter(parameters.values()))))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._parameters.get(name, self._zero)

    def probabilities(self, record: Record) -> np.ndarray:
        """Return the chance of each outcome, by (trial, length, row, outcome)."""
        # Rows share most of their layers of pulses, and their cycles. Each is computed once.
        rows, depth, width, _ = record.pulses.shape
        distinct_pulses, layer_index = np.unique(
            record.pulses.reshape(rows * depth, -1), axis=0, return_inverse=True
        )
        layer_index = layer_index.reshape(rows, depth)
        layers = self._layers(distinct_pulses.reshape(-1, width, 3), record.has_fixed_pulses)
        cycles, cycle_index = np.unique(layer_index[:, 1:-1], axis=0, return_inverse=True)

        zeros = functools.reduce(np.kron, [Expectations.start] * width)
        prepared = (layers @ zeros)[:, layer_index[:, 0]]
        reading = (self._reading(width) @ layers)[:, layer_index[:, -1]]

        @functools.cache
        def start_and_cycle(wait_ns: float) -> tuple[np.ndarray, np.ndarray]:
            between = self._between(record, wait_ns)[:, None]
            latest_first = between @ layers[:, cycles.T[::-1]].swapaxes(0, 1)
            return between @ prepared, functools.reduce(np.matmul, latest_first)

        by_length = []
        for length, wait_ns in zip(record.lengths, record.waits_ns, strict=True):
            state, cycle = start_and_cycle(wait_ns)
            repeated = np.linalg.matrix_power(cycle, length)[:, cycle_index.ravel()]
            by_length.append(reading @ (repeated @ state))
        return np.stack(by_length, axis=1)[..., 0]

    def pulse_error(self, qubit: int) -> np.ndarray:
        """Return the Pauli error of a pulse, without its coherent part."""
        decay = self._decay(
            depolarising=self[f"driven{qubit}"],
            dephasing=self[f"dephasing{qubit}"],
            relaxation=self[f"relaxation{qubit}"],
        )
        return 1 - np.trace(decay, axis1=1, axis2=2) / 4

    def gate_error(self) -> np.ndarray:
        """Return the gate's total Pauli error. Google's model adds its two parts, as this does."""
        decay_fidelity = np.trace(self._gate_decay(), axis1=1, axis2=2) / 16
        coherent_fidelity = np.abs(np.trace(self._coherent(), axis1=1, axis2=2)) ** 2 / 16
        return np.minimum(2 - decay_fidelity - coherent_fidelity, 1)

    @staticmethod
    def _decay(
        depolarising: np.ndarray, dephasing: np.ndarray, relaxation: np.ndarray
    ) -> np.ndarray:
        """Return the channel in which these three have acted at their rates for unit time."""
        matrix = np.zeros((*np.shape(depolarising + relaxation), 4, 4))
        transverse = np.exp(-depolarising - dephasing - relaxation / 2)
        matrix[..., 0, 0] = 1
        matrix[..., 1, 1] = transverse
        matrix[..., 2, 2] = transverse
        matrix[..., 3, 0] = -np.expm1(-relaxation)
        matrix[..., 3, 3] = np.exp(-depolarising - relaxation)
        return matrix

    def _layers(self, pulses: np.ndarray, is_fixed: bool) -> np.ndarray:
        """Return the channel of each layer of pulses, by (trial, layer)."""
        by_qubit = [
            self._pulses(qubit, exponents, is_fixed)
            for qubit, exponents in enumerate(pulses.transpose(1, 2, 0))
        ]
        if len(by_qubit) == 1:
            return by_qubit[0]
        coupling = fsim(swap=self._zero, phi=self["zz"], zeta=self._zero, gamma=self._zero)
        return _transfer(coupling)[:, None] @ _joint(by_qubit)

    def _pulses(self, qubit: int, exponents: np.ndarray, is_fixed: bool) -> np.ndarray:
        """Return the channels of one qubit's pulses, by (trial, layer)."""

        def parameter(name: str) -> np.ndarray:
            return self[f"{name}{qubit}"][:, None]

        x, z, axis = exponents
        # A chip may rest, where a pulse turns by nothing, and then have another error.
        is_driven = is_fixed | (x > 1e-9)
        if is_fixed:
            x, z, axis = np.moveaxis(tilt(exponents.T, parameter("over_rotation")), -1, 0)
        else:
            x = x * (1 + parameter("over_rotation"))
        actual = np.broadcast_arrays(x, z + parameter("detuning") / np.pi, axis)
        decay = self._decay(
            depolarising=np.where(is_driven, parameter("driven"), parameter("idle")),
            dephasing=parameter("dephasing"),
            relaxation=parameter("relaxation"),
        )
        return decay @ Expectations.gates(np.stack(actual, axis=-1))

    def _between(self, record: Record, wait_ns: float) -> np.ndarray:
        """Return the channel between two layers of pulses: a wait, the gate, or nothing."""
        if record.experiment == "detuning_range":
            return self._precession(self["detuning0"], wait_ns / record.pulse_ns)
        if wait_ns:
            return self._wait(record, wait_ns)
        if record.experiment == "gates":
            return self._noisy_gate(record.is_backwards)
        width = record.pulses.shape[2]
        return np.eye(4**width)[None]

    def _wait(self, record: Record, wait_ns: float) -> np.ndarray:
        """Return the channel of a wait. Its rates are in units of the record's longest wait."""
        share = wait_ns / max(record.waits_ns)
        relaxation = share * self["wait_t1"]
        dephasing = share * self["wait_t2"] - relaxation / 2
        decay = self._decay(depolarising=self._zero, dephasing=dephasing, relaxation=relaxation)
        pulses = wait_ns / record.pulse_ns if record.pulse_ns else 0.0
        return decay @ self._precession(self["wait_detuning"], pulses)

    def _noisy_gate(self, is_backwards: bool) -> np.ndarray:
        """Return the channel of the native gate, with its coherent error and its decay."""
        ideal = cirq.unitary(self._gate.emit())
        if is_backwards:
            ideal = ideal[_SWAPPED]
        error = self._gate.physical_error(self._coherent(), is_backwards)
        return self._gate_decay() @ _transfer(error @ ideal)

    def _precession(self, detuning: np.ndarray, pulses: float) -> np.ndarray:
        """Return the Z rotation of a wait that lasts as long as so many pulses."""
        exponents = np.stack([self._zero, detuning * pulses / np.pi, self._zero], axis=-1)
        return Expectations.gates(exponents)

    def _coherent(self) -> np.ndarray:
        """Return the unitary error of the gate."""
        return fsim(
            swap=self["swap_x"] + 1j * self["swap_y"],
            phi=self["phi"],
            zeta=self["zeta"],
            gamma=self["gamma"],
        )

    def _gate_decay(self) -> np.ndarray:
        """Return the gate's incoherent error: each qubit's decay, and the pair's Pauli noise."""
        by_qubit = [
            self._decay(
                depolarising=self._zero,
                dephasing=self[f"gate_dephasing{qubit}"],
                relaxation=self[f"gate_relaxation{qubit}"],
            )
            for qubit in (0, 1)
        ]
        is_not_identity = np.arange(16) > 0
        anticommutes_with_zz = np.kron(_UNDER_Z, _UNDER_Z) < 0
        rates = np.outer(self["depolarising"], is_not_identity)
        rates += np.outer(self["phase_noise"], anticommutes_with_zz)
        return np.exp(-rates)[:, :, None] * _joint(by_qubit)

    def _reading(self, width: int) -> np.ndarray:
        """Return the map from a state to its outcomes, by (trial, 1)."""
        by_qubit = []
        for qubit in range(width):
            zero = self[f"zero{qubit}"]
            one = self[f"one{qubit}"]
            confusion = np.array([[1 - zero, one], [zero, 1 - one]]).transpose(2, 0, 1)
            by_qubit.append(confusion @ Expectations.read)
        if width == 1:
            return by_qubit[0][:, None]
        # Each qubit's own errors have these flips in them, so its marginal chances stay.
        shared = np.outer(self["readout_correlation"], [1, -1, -1, 1])
        joint = _joint(by_qubit)
        joint[:, :, 15] += shared  # The column of ⟨ZZ⟩.
        return joint[:, None]


def _joint(channels: Sequence[np.ndarray]) -> np.ndarray:
    """Return the Kronecker product of two stacks of matrices."""
    first, second = channels
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], first.shape[-2] * second.shape[-2], -1)


def _transfer(unitaries: np.ndarray) -> np.ndarray:
    """Return the Pauli transfer matrices of a stack of two-qubit unitaries."""
    basis = Expectations.basis(2)
    return (basis.conj() @ _joint([unitaries, unitaries.conj()]) @ basis.T).real / 4
