"""This noise model predicts the counts of a record, by Pauli transfer matrices.

A pulse turns too far, and is followed by a Z rotation and by decay. A pair's pulses are followed
by its always-on ZZ. Its gate is followed by a `PhasedFSimGate` and by decay. A repeated cycle is a
power of one matrix, so a long sequence costs no more than a short one.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.hardware.gates.catalogue import native_gate

# Each parameter is an array over a batch of trials. One that is left out is 0. That of a qubit has
# the qubit's place in the record after its name.
Parameters = Mapping[str, np.ndarray]

# The angles θ·cos χ and θ·sin χ stand for θ and χ, since χ means nothing where θ is 0.
ANGLES = ("swap_x", "swap_y", "phi", "zeta", "gamma")
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
# The sign that a Z gives to each of I, X, Y and Z.
_UNDER_Z = np.array([1, -1, -1, 1])


def fsim(swap: np.ndarray, phi: np.ndarray, zeta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Return the unitaries of `cirq.PhasedFSimGate`, for arrays of θ·exp(iχ) and of its phases."""
    cosine, sine = np.cos(np.abs(swap)), np.sinc(np.abs(swap) / np.pi) * swap
    matrix = np.zeros((*np.shape(swap), 4, 4), complex)
    matrix[..., 0, 0], matrix[..., 3, 3] = np.exp(1j * gamma), np.exp(-1j * (gamma + phi))
    matrix[..., 1, 1], matrix[..., 2, 2] = np.exp(-1j * zeta) * cosine, np.exp(1j * zeta) * cosine
    matrix[..., 1, 2], matrix[..., 2, 1] = -1j * sine, -1j * np.conj(sine)
    return np.exp(-1j * np.asarray(gamma))[..., None, None] * matrix


class Model:
    """This is the model of one qubit or pair, for a batch of trial parameters."""

    def __init__(self, parameters: Parameters, gate: str) -> None:
        self._parameters, self._gate = parameters, native_gate(gate)
        self._zero = np.zeros(len(next(iter(parameters.values()))))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._parameters.get(name, self._zero)

    def probabilities(self, record: Record) -> np.ndarray:
        """Return the chance of each outcome, by (trial, length, row, outcome)."""
        rows, size, width, _ = record.pulses.shape
        distinct, layer = np.unique(
            record.pulses.reshape(rows * size, -1), axis=0, return_inverse=True
        )
        layers, layer = self._layers(distinct.reshape(-1, width, 3)), layer.reshape(rows, size)
        cycles, cycle = np.unique(layer[:, 1:-1], axis=0, return_inverse=True)
        start = functools.reduce(np.kron, [Expectations.start] * width)
        first = (layers @ start)[:, layer[:, 0]]
        last = (self._reading(width) @ layers)[:, layer[:, -1]]

        @functools.cache
        def steps(wait_ns: float) -> tuple[np.ndarray, np.ndarray]:
            between = self._between(record, wait_ns)[:, None]
            each = between @ layers[:, cycles.T[::-1]].swapaxes(0, 1)
            return between @ first, functools.reduce(np.matmul, each)

        found = []
        for length, wait_ns in zip(record.lengths, record.waits_ns, strict=True):
            state, period = steps(wait_ns)
            found.append(last @ (np.linalg.matrix_power(period, length)[:, cycle.ravel()] @ state))
        return np.stack(found, axis=1)[..., 0]

    def pulse_error(self, qubit: int) -> np.ndarray:
        """Return the Pauli error of a pulse, without its coherent part."""
        decay = self._decay(self[f"driven{qubit}"], *self._rates("", qubit))
        return 1 - np.trace(decay, axis1=1, axis2=2) / 4

    def gate_error(self) -> np.ndarray:
        """Return the gate's total Pauli error. Google's model adds its two parts, as this does."""
        decay = np.trace(self._gate_decay(), axis1=1, axis2=2) / 16
        overlap = np.abs(np.trace(self._coherent(), axis1=1, axis2=2)) ** 2 / 16
        return np.minimum(2 - decay - overlap, 1)

    def _rates(self, prefix: str, qubit: int) -> tuple[np.ndarray, np.ndarray]:
        return self[f"{prefix}dephasing{qubit}"], self[f"{prefix}relaxation{qubit}"]

    @staticmethod
    def _decay(
        depolarising: np.ndarray, dephasing: np.ndarray, relaxation: np.ndarray
    ) -> np.ndarray:
        """Return the channel in which these three have acted at their rates for unit time."""
        matrix = np.zeros((*np.shape(depolarising + relaxation), 4, 4))
        matrix[..., 0, 0], matrix[..., 3, 0] = 1, -np.expm1(-relaxation)
        matrix[..., 1, 1] = matrix[..., 2, 2] = np.exp(-depolarising - dephasing - relaxation / 2)
        matrix[..., 3, 3] = np.exp(-depolarising - relaxation)
        return matrix

    def _layers(self, pulses: np.ndarray) -> np.ndarray:
        """Return the channel of each layer of pulses, by (trial, layer)."""
        each = []
        for qubit, (x, z, axis) in enumerate(pulses.transpose(1, 2, 0)):
            stretch, turn, driven, idle = (
                self[f"{name}{qubit}"][:, None]
                for name in ("over_rotation", "detuning", "driven", "idle")
            )
            exponents = np.broadcast_arrays(x * (1 + stretch), z + turn / np.pi, axis)
            # A chip may rest, where a pulse turns by nothing, and then have another error.
            rates = (rate[:, None] for rate in self._rates("", qubit))
            decay = self._decay(np.where(x > 1e-9, driven, idle), *rates)
            each.append(decay @ Expectations.gates(np.stack(exponents, axis=-1)))
        if len(each) == 1:
            return each[0]
        coupling = _transfer(fsim(self._zero, self["zz"], self._zero, self._zero))
        return coupling[:, None] @ _joint(each)

    def _between(self, record: Record, wait_ns: float) -> np.ndarray:
        if record.experiment == "detuning_range":
            return self._precession(self["detuning0"], wait_ns / record.pulse_ns)
        if wait_ns:
            share = wait_ns / max(record.waits_ns)
            slow, fast = share * self["wait_t1"], share * self["wait_t2"]
            pulses = wait_ns / record.pulse_ns if record.pulse_ns else 0.0
            precession = self._precession(self["wait_detuning"], pulses)
            return self._decay(self._zero, fast - slow / 2, slow) @ precession
        if record.experiment != "gates":
            return np.eye(4 ** record.pulses.shape[2])[None]
        ideal = cirq.unitary(self._gate.emitted())
        error = self._gate.physical_error(self._coherent(), record.is_backwards)
        return self._gate_decay() @ _transfer(
            error @ (ideal[_SWAPPED] if record.is_backwards else ideal)
        )

    def _precession(self, detuning: np.ndarray, pulses: float) -> np.ndarray:
        """Return the Z rotation of a wait that lasts as long as so many pulses."""
        exponents = np.stack([self._zero, detuning * pulses / np.pi, self._zero], axis=-1)
        return Expectations.gates(exponents)

    def _coherent(self) -> np.ndarray:
        return fsim(self["swap_x"] + 1j * self["swap_y"], self["phi"], self["zeta"], self["gamma"])

    def _gate_decay(self) -> np.ndarray:
        own = _joint([self._decay(self._zero, *self._rates("gate_", qubit)) for qubit in (0, 1)])
        rates = np.outer(self["depolarising"], np.arange(16) > 0)
        rates += np.outer(self["phase_noise"], np.kron(_UNDER_Z, _UNDER_Z) < 0)
        return np.exp(-rates)[:, :, None] * own

    def _reading(self, width: int) -> np.ndarray:
        """Return the map from a state to its outcomes, by (trial, 1)."""
        each = []
        for qubit in range(width):
            zero, one = self[f"zero{qubit}"], self[f"one{qubit}"]
            confusion = np.array([[1 - zero, one], [zero, 1 - one]]).transpose(2, 0, 1)
            each.append(confusion @ Expectations.read)
        if width == 1:
            return each[0][:, None]
        # Each qubit's own errors have these flips in them, so its marginal chances stay.
        shared = np.outer(self["readout_correlation"], [1, -1, -1, 1])
        joint = _joint(each)
        joint[:, :, 15] += shared
        return joint[:, None]


def _joint(channels: Sequence[np.ndarray]) -> np.ndarray:
    """Return the Kronecker product of two stacks of matrices."""
    first, second = channels
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], first.shape[-2] * second.shape[-2], -1)


def _transfer(unitaries: np.ndarray) -> np.ndarray:
    basis = Expectations.basis(2)
    return (basis.conj() @ _joint([unitaries, unitaries.conj()]) @ basis.T).real / 4
