"""Three kinds of noisy chip for deep circuits: Google's model, IBM's saved ones, and Cirq noise."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import chips
from vqs_cirq.hardware.device import CouplerData
from vqs_cirq.simulators.virtual.methods import Assignment
from vqs_cirq.simulators.virtual.parts import SplitCircuit
from vqs_cirq.simulators.virtual.sweep_values import ExponentTable, sweep_table

IBM_PROCESSORS = ("FakeTorino", "FakeSherbrooke", "FakeFez", "FakeBrisbane", "FakeMarrakesh")
# The error of a CZ that the chip with Cirq's noise states. All its other noise is not mentioned.
STATED_ERROR = 0.002


class HiddenNoise(cirq.NoiseModel):
    """Depolarising CZs, and beyond that coherent errors, dephasing and biased readout."""

    def __init__(self, device: vqs.Device, generator: np.random.Generator) -> None:
        strength = generator.uniform(0.5, 1.5)
        self.after_gate = {}
        for pair in device.couplers:
            phase, swap = strength * generator.normal(0, [0.025, 0.008])
            coherent = [cirq.CZ(*pair) ** phase, cirq.XX(*pair) ** swap]
            self.after_gate[pair] = [*coherent, cirq.depolarize(STATED_ERROR, 2).on(*pair)]
        self.after_moment = {}
        self.before_readout = {}
        for qubit in device.qubits:
            drift, tilt = strength * generator.normal(0, [0.015, 0.008])
            dephasing = cirq.phase_damp(strength * generator.uniform(0.001, 0.004))
            gates = cirq.rz(drift), cirq.rx(tilt), dephasing
            self.after_moment[qubit] = [gate(qubit) for gate in gates]
            decay = cirq.amplitude_damp(generator.uniform(0.01, 0.03))
            self.before_readout[qubit] = [decay(qubit), cirq.bit_flip(0.005)(qubit)]

    def noisy_moment(self, moment: cirq.Moment, system_qubits: Sequence[cirq.Qid]) -> Any:
        if any(map(cirq.is_measurement, moment)):
            before = [self.before_readout[qubit] for qubit in sorted(moment.qubits)]
            return [*cirq.Circuit(before), moment]
        pairs = [tuple(sorted(op.qubits)) for op in moment if len(op.qubits) == 2]
        after = [self.after_gate[pair] for pair in pairs]
        after += [self.after_moment[qubit] for qubit in system_qubits]
        return [moment, *cirq.Circuit(after)]


class QuickDensityMatrixSampler(cirq.Sampler):
    """What `cirq.DensityMatrixSimulator(noise=...)` samples, in a hundredth of its time."""

    def __init__(self, noise: cirq.NoiseModel, seed: int) -> None:
        self.noise = noise
        self.generator = np.random.default_rng(seed)

    def run_sweep(self, program: Any, params: cirq.Sweepable, repetitions: int = 1) -> list[Any]:
        moments = self.noise.noisy_moments(program, sorted(program.all_qubits()))
        noisy = cirq.FrozenCircuit.from_moments(*cirq.flatten_to_ops_or_moments(moments))
        exponents = ExponentTable(noisy)(*sweep_table(params))
        # Each part that no gate joins to another is simulated alone, and exactly.
        by_key = {}
        for part in SplitCircuit(noisy, None).parts:
            way = part.methods.ways.quickest(repetitions)
            exact = Assignment(np.zeros(len(exponents), bool), way, seconds=0)
            rows = exponents[:, part.gates]
            by_key |= part.methods.draw(exact, rows, repetitions, self.generator)
        return [
            cirq.ResultDict(params=point, measurements={key: by_key[key][row] for key in by_key})
            for row, point in enumerate(cirq.to_resolvers(params))
        ]


def ibm_processor(seed: int) -> Any:
    from qiskit_ibm_runtime import fake_provider

    return getattr(fake_provider, IBM_PROCESSORS[seed % len(IBM_PROCESSORS)])()


def noisy_chip(kind: str, rows: int, columns: int, seed: int) -> tuple[cirq.Sampler, vqs.Device]:
    """A sampler, and the device as the compiler is told of it."""
    if kind == "Google":
        willow = vqs.load_device("willow_pink")
        return vqs.virtual_sampler(willow, seed=seed), willow
    if kind == "IBM":
        from qiskit_aer import AerSimulator

        processor = ibm_processor(seed)
        simulator = AerSimulator.from_backend(
            processor, method="density_matrix", max_parallel_threads=1
        )
        return vqs.qiskit_sampler(simulator, seed=seed), vqs.load_device(processor)
    chip = chips.clean_chip(rows, columns)
    stated = dict.fromkeys(chip.couplers, CouplerData(gate_error=STATED_ERROR))
    chip = dataclasses.replace(chip, couplers=stated)
    noise = HiddenNoise(chip, np.random.default_rng(seed))
    return QuickDensityMatrixSampler(noise, seed), chip
