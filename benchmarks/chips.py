"""Random chips with faults that Google's model lacks, and a sampler written apart from ours."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from typing import Any

import cirq
import numpy as np

import vqs_cirq as vqs
from vqs_cirq.hardware.calibration.values import QUANTITIES
from vqs_cirq.hardware.device import CouplerData, Part, QubitData


def clean_chip(rows: int = 2, columns: int = 3, gate: str = "cz") -> vqs.Device:
    """A grid that states no error."""
    qubits = cirq.GridQubit.rect(rows, columns)
    pairs = [(a, b) for a, b in itertools.combinations(qubits, 2) if a.is_adjacent(b)]
    return vqs.Device(
        "grid", dict.fromkeys(qubits, QubitData()), dict.fromkeys(pairs, CouplerData()), gate
    )


def random_chip(seed: int, rows: int = 2, columns: int = 3, gate: str = "cz") -> vqs.Device:
    """A grid with everyday errors, and each further fault with a chance of two in three."""
    random, clean = np.random.default_rng(seed), clean_chip(rows, columns, gate)
    turns, detuning, phase, zz, together, dephasing, drift = random.random(7) < 2 / 3

    def qubit() -> QubitData:
        return QubitData(
            *random.uniform([2e-4, 0.002, 0.005, 30e3], [1.5e-3, 0.015, 0.04, 100e3]),
            random.uniform(5e3, 20e3) if dephasing else 100e3,
            turns * random.choice([-1, 1]) * random.uniform(0.005, 0.02),
            detuning * random.normal(0, 50),
        )

    def coupler() -> CouplerData:
        theta, phi, zeta, gamma = phase * random.normal(0, [0.01, 0.03, 0.015, 0.015])
        return CouplerData(
            *(random.uniform(0.004, 0.012), theta, phi, zeta, gamma, 0.0),
            zz * random.uniform(10, 100),
            together * random.uniform(0, 0.005),
        )

    return dataclasses.replace(
        clean,
        qubits={own: qubit() for own in clean.qubits},
        couplers={own: coupler() for own in clean.couplers},
        drift=drift * random.uniform(0.005, 0.03),
    )


def planted(device: vqs.Device, seed: int) -> vqs.Device:
    """The device with random over-rotations, detunings, conditional phases and ZZ couplings."""
    random = np.random.default_rng(seed)
    qubits = {
        qubit: data._replace(
            over_rotation=random.normal(0, 0.015), detuning_khz=random.normal(0, 30)
        )
        for qubit, data in device.qubits.items()
    }
    couplers = {
        pair: data._replace(phi_error=random.normal(0, 0.03), gate_error=data.gate_error + 0.002)
        for pair, data in device.couplers.items()
    }
    return dataclasses.replace(device, qubits=qubits, couplers=couplers, published_noise=None)


def true_value(chip: vqs.Device, name: str, part: Part) -> float:
    """The value that one of a calibration's quantities has on the chip's virtual device.

    Google's noise model tops a gate's other errors up to the stated one with depolarising noise.
    Where they exceed it already, as on a third of Willow's qubits, the gate is worse than stated.
    A qubit's readout errors include the flips that it shares with its neighbours.
    """
    data: Any = chip.couplers[part] if isinstance(part, tuple) else chip.qubits[part]
    stated = getattr(data, QUANTITIES[name].field)
    if name == "t2":
        return 1 / (1 / data.tphi_ns + 0.5 / data.t1_ns)
    if name in ("error", "pauli"):
        return max(stated, _least_gate_error(chip, part))
    if name in ("zero", "one"):
        shared = [
            coupler.readout_correlation for pair, coupler in chip.couplers.items() if part in pair
        ]
        # The chance of an odd number of flips.
        flipped = (1 - math.prod(1 - 2 * chance for chance in shared)) / 2
        return stated + flipped * (1 - data.readout_error_0 - data.readout_error_1)
    return stated


def _least_gate_error(chip: vqs.Device, part: Part) -> float:
    """The Pauli error that a gate has from T₁ and Tφ, and on a coupler from its wrong angles."""

    def decay(qubit: cirq.Qid, nanoseconds: float) -> float:
        data = chip.qubits[qubit]
        return cirq.qis.decoherence_pauli_error(data.t1_ns, data.tphi_ns, nanoseconds)

    if not isinstance(part, tuple):
        return decay(part, chip.durations.one_qubit_ns)
    coupler = chip.couplers[part]
    wrong_angles = cirq.PhasedFSimGate(
        theta=coupler.theta_error,
        zeta=coupler.zeta_error,
        chi=coupler.chi_error,
        gamma=coupler.gamma_error,
        phi=coupler.phi_error,
    )
    coherent = 1 - cirq.entanglement_fidelity(wrong_angles)
    return coherent + sum(decay(qubit, chip.durations.two_qubit_ns) for qubit in part)


@dataclasses.dataclass
class Faulty(cirq.Sampler):
    """A chip on Cirq's density matrix. Each fault is a number, or a function of the qubit.

    Attributes:
        growth: Every fault grows by this share with each million shots.
    """

    over_rotation: Any = 0.0
    dephasing: Any = 0.0
    detuning: Any = 0.0
    depolarising: float = 0.0
    phase: float = 0.0
    zz: float = 0.0
    readout: float = 0.0
    misread_together: float = 0.0
    growth: float = 0.0
    seed: int = 0
    shots: int = 0

    @classmethod
    def random(cls, seed: int) -> Faulty:
        """A mixture of all faults at realistic sizes."""
        random = np.random.default_rng(seed)

        def each(low: float, high: float) -> Any:
            return functools.cache(lambda _: random.uniform(low, high))

        others = random.uniform(0, [0.01, 0.05, 0.01, 0.03, 0.005, 0.02])
        return cls(each(-0.02, 0.02), each(0, 0.003), each(-0.01, 0.01), *others, seed)

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.seed)

    def _size(self, fault: Any, qubit: cirq.Qid | None = None) -> float:
        return (fault(qubit) if callable(fault) else fault) * (1 + self.growth * self.shots / 1e6)

    def _noisy(self, operation: cirq.Operation, pairs: set) -> list[cirq.Operation]:
        gate, qubits = operation.gate, operation.qubits
        if len(qubits) == 2:
            errors = [cirq.CZ(*qubits) ** (-self._size(self.phase) / np.pi)] * bool(self.phase)
            chance = self._size(self.depolarising)
            return [
                operation,
                *errors,
                *[cirq.depolarize(chance / 2).on_each(qubits)] * bool(chance),
            ]
        (qubit,) = qubits
        pulse = cirq.PhasedXZGate(
            x_exponent=gate.x_exponent * (1 + self._size(self.over_rotation, qubit)),
            z_exponent=gate.z_exponent + self._size(self.detuning, qubit) / np.pi,
            axis_phase_exponent=gate.axis_phase_exponent,
        )
        chance = self._size(self.dephasing, qubit)
        coupled = [cirq.CZ(*p) ** (-self._size(self.zz) / np.pi) for p in pairs if p[1] == qubit]
        return [
            pulse(qubit),
            *[cirq.phase_flip(chance)(qubit)] * bool(chance),
            *coupled * bool(self.zz),
        ]

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        """Simulate each row, and misread its bits."""
        qubits = sorted(program.all_qubits())
        pairs = {p for p in itertools.combinations(qubits, 2) if p[0].is_adjacent(p[1])}
        reads = [op for op in program.all_operations() if cirq.is_measurement(op)]
        gates = [op for op in program.all_operations() if not cirq.is_measurement(op)]
        results = []
        for resolver in cirq.to_resolvers(params):
            resolved = (cirq.resolve_parameters(op, resolver) for op in gates)
            state = cirq.DensityMatrixSimulationState(qubits=qubits, dtype=np.complex128)
            for operation in cirq.flatten_to_ops(self._noisy(op, pairs) for op in resolved):
                cirq.act_on(operation, state)
            seed = int(self._random.integers(2**31))
            bits = cirq.sample_density_matrix(
                state.target_tensor, range(len(qubits)), repetitions=repetitions, seed=seed
            )
            # A 1 is misread twice as often as a 0.
            bits ^= self._random.random(bits.shape) < self._size(self.readout) * (1 + bits) / 2
            bits[:, :2] ^= self._random.random((repetitions, 1)) < self._size(self.misread_together)
            found = {op.gate.key: bits[:, list(map(qubits.index, op.qubits))] for op in reads}
            results.append(cirq.ResultDict(params=resolver, measurements=found))
            self.shots += repetitions
        return results
