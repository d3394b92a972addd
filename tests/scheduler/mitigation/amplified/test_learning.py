"""The learnt noise of layers and pulses, against planted errors."""

import dataclasses
import json

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from benchmarks.noisy_chips import QuickDensityMatrixSampler
from vqs_cirq.hardware.device import CouplerData, Limits, QubitData
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.mitigation.amplified.learning import layers_to_learn
from vqs_cirq.scheduler.mitigation.amplified.over_rotation import measure_over_rotations

LINE = chips.clean_chip(1, 4)
A, B, C, D = sorted(LINE.qubits)


class AfterEachLayer(cirq.NoiseModel):
    """Given Pauli errors after each layer that has the gate on A and B."""

    def __init__(self, chances):
        self.chances = chances

    def noisy_moment(self, moment, system_qubits):
        if cirq.CZ(A, B) not in moment:
            return moment
        errors = [
            cirq.asymmetric_depolarize(error_probabilities={letters: chance}).on(*qubits)
            for (letters, qubits), chance in self.chances.items()
        ]
        return [moment, *cirq.Circuit(errors)]


def test_planted_rates_and_crosstalk_are_found():
    planted = {("ZI", (A, B)): 0.004, ("XX", (A, B)): 0.006, ("ZZ", (B, C)): 0.005}
    sampler = QuickDensityMatrixSampler(AfterEachLayer(planted), seed=1)
    found = vqs.calibrate(sampler, LINE, shots=4e5, experiments="layers")
    (layer,) = (layer for layer in found.layers if (A, B) in layer.rates)

    # XX and its image YY cannot be told apart, so each gets half.
    expected = np.zeros(16)
    expected[[12, 5, 10]] = 0.004, 0.003, 0.003
    tolerance = 4 * layer.errors[A, B]
    assert tolerance < 0.0015 and layer.rates[A, B] == pytest.approx(expected, abs=tolerance)
    assert layer.crosstalk.keys() == {(B, C)}
    assert layer.crosstalk[B, C][15] == pytest.approx(0.005, abs=tolerance)
    assert layer.totals[C, D] < tolerance


@pytest.mark.parametrize("gate", ["cz", "ecr", "iswap"])
def test_a_stated_error_is_learnt_on_every_clifford_gate(gate):
    chip = chips.clean_chip(1, 2, gate)
    chip = dataclasses.replace(chip, couplers={(A, B): CouplerData(gate_error=0.01)})
    found = vqs.calibrate(vqs.virtual_sampler(chip, seed=1), chip, shots=1e5, experiments="layers")
    (layer,) = (layer for layer in found.layers if (A, B) in layer.rates)
    assert layer.totals[A, B] == pytest.approx(0.01, abs=4 * layer.errors[A, B])
    assert layer.errors[A, B] < 0.0005 and found.shots <= 1e5


def test_the_cost_does_not_grow_with_the_width():
    def cost(side):
        chip = chips.clean_chip(side, side)
        sampler = vqs.virtual_sampler(chip)
        dry = vqs.calibrate(sampler, chip, shots=1e5, experiments="layers", dry_run=True)
        return dry.parts["layers"].shots

    assert cost(3) == cost(7) <= 1e5
    staircase = [frozenset([(qubit, qubit + 1)]) for qubit in cirq.LineQubit.range(50)]
    layers = layers_to_learn(staircase)
    assert len(layers) <= 8 and set().union(*layers) == set().union(*staircase)


def test_layers_are_saved_drawn_and_checked(tmp_path):
    chip = chips.random_chip(1, 1, 3)
    found = vqs.calibrate(vqs.virtual_sampler(chip, seed=1), chip, shots=3e4, experiments="layers")
    path = tmp_path / "layers.json"
    found.save(path)
    loaded = vqs.load_calibration(path)
    assert loaded.fingerprint == found.fingerprint and loaded.layers[0].time == found.layers[0].time
    assert len(loaded.plot("layers").axes) == len(found.layers) + 1

    content = json.loads(path.read_text())
    content["layers"][0]["rates"][0][1][1] = -1
    path.write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="impossible rate"):
        vqs.load_calibration(path)
    with pytest.raises(vqs.VqsError, match="no Clifford gate"):
        vqs.calibrate(vqs.virtual_sampler("weber"), "weber", experiments="layers")


class StrayRotation(cirq.NoiseModel):
    def noisy_moment(self, moment, system_qubits):
        return [moment, cirq.Moment(cirq.rx(0.02).on_each(system_qubits))]


def test_over_rotations_are_found_and_a_stray_rotation_is_not_taken_for_one():
    planted = [0.0, 0.003, -0.04, 0.1]
    errors = [QubitData(readout_error_1=0.05, over_rotation=stretch) for stretch in planted]
    chip = dataclasses.replace(LINE, qubits=dict(zip((A, B, C, D), errors, strict=True)))
    samplers = {
        vqs.virtual_sampler(chip, seed=1): planted,
        QuickDensityMatrixSampler(StrayRotation(), seed=1): [0] * 4,
    }
    for sampler, true in samplers.items():
        found = measure_over_rotations(
            Dispatcher(sampler, Limits(), Retry()), "", [A, B, C, D], 3e4
        )
        values, bars = np.array(list(found.values())).T
        assert (abs(values - true) < 4 * bars + 0.01 * np.abs(true)).all() and bars.max() < 4e-4


def test_the_fewest_shots_never_take_a_wrong_turn_of_the_long_trains():
    # A wrong turn is an error of 0.031. Misreads of 10% make one likely, if nothing prevents it.
    poor = QubitData(readout_error_0=0.1, readout_error_1=0.1, over_rotation=0.03)
    chip = chips.clean_chip(1, 4)
    chip = dataclasses.replace(chip, qubits=dict.fromkeys(chip.qubits, poor))
    dispatcher = Dispatcher(vqs.virtual_sampler(chip, seed=1), Limits(), Retry())
    for number in range(50):
        found = measure_over_rotations(dispatcher, f"try-{number}", sorted(chip.qubits), shots=0)
        values, bars = np.array(list(found.values())).T
        assert (abs(values - 0.03) < 4 * bars).all() and bars.max() < 0.002
