"""Errors that are large, absent or beyond the experiments' range."""

import dataclasses
import json
import warnings

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from benchmarks.chips import true_value
from benchmarks.stress.calibration import calibrations
from tests.scheduler.samplers import Spy
from tests.verbs.test_calibrate import A, B, changed, steady
from vqs_cirq.hardware.device import QubitData
from vqs_cirq.scheduler.calibration.survey import Survey


def calibrated(chip, shots=1e5, **options):
    """Calibrate with a device that states none of the chip's errors, and allow no warning."""
    qubits = dict.fromkeys(chip.qubits, QubitData())
    with warnings.catch_warnings(action="error"):
        device = dataclasses.replace(chip, qubits=qubits)
        return vqs.calibrate(vqs.virtual_sampler(chip, seed=1), device, shots=shots, **options)


def assert_found(found, chip, part, **largest_errors):
    for name, largest in largest_errors.items():
        value, error = found.values(name)[part]
        assert abs(value - true_value(chip, name, part)) < 4 * error < 4 * largest, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("khz", "over_rotation"), [(4000, 0), (-7100, 0.02), (15_000, -0.05), (0, 0.2), (0, -0.4)]
)
def test_a_large_detuning_or_over_rotation(khz, over_rotation):
    chip = changed(steady(1, 1, 1), A, detuning_khz=khz, over_rotation=over_rotation)
    found = calibrated(chip, experiments="over_rotation")
    assert_found(found, chip, A, detuning=10, over_rotation=0.003)


def test_a_distant_solution_that_fits_nearly_as_well_widens_the_bar():
    chip = chips.clean_chip(1, 2)
    data = QubitData(
        detuning_khz=7000, gate_error=0.001, readout_error_0=0.01, readout_error_1=0.03
    )
    chip = dataclasses.replace(chip, qubits=dict.fromkeys(chip.qubits, data))
    sampler = vqs.virtual_sampler(chip, seed=1)
    found = vqs.calibrate(sampler, chip, shots=3000, experiments="over_rotation")
    misled, plain = found.values("over_rotation").values()
    assert 0.03 < abs(misled.value) < 3 * misled.error
    assert abs(plain.value) < 3 * plain.error < 0.02


def test_a_large_detuning_on_a_sampler_written_apart():
    # It has no noise model for waits, and refuses them.
    sampler = chips.Faulty(detuning=2 * np.pi * 4e6 * 25e-9, readout=0.02)
    found = vqs.calibrate(sampler, chips.clean_chip(1, 1), shots=2e4, experiments="over_rotation")
    value, error = found.qubits[A].detuning
    assert abs(value - 4000) < 4 * error < 40


@pytest.mark.slow
@pytest.mark.parametrize("khz", [25_000, 40_000, -204_000])
def test_a_detuning_of_over_half_a_turn_a_pulse_is_out_of_range(khz):
    chip = changed(steady(1, 1, 1), A, detuning_khz=khz)
    with pytest.warns(vqs.AnsatzWarning, match="out of range: it is beyond ±20,000 kHz"):
        found = vqs.calibrate(
            vqs.virtual_sampler(chip, seed=1), chip, shots=2e4, experiments="over_rotation"
        )
    assert found.qubits[A].detuning is None is found.analysed().qubits[A].detuning
    assert "out of range" in str(found)


@pytest.mark.parametrize(("khz", "experiments"), [(1500, None), (3000, "zz"), (-12_000, None)])
def test_a_large_zz_on_a_noiseless_chip(khz, experiments):
    chip = changed(chips.clean_chip(1, 2), (A, B), zz_khz=khz)
    found = calibrated(chip, experiments=experiments)
    assert_found(found, chip, (A, B), zz=10, **({} if experiments else {"phi": 0.003}))


@pytest.mark.parametrize(
    "angles", [{"phi_error": 2.5}, {"theta_error": 0.7, "zeta_error": -1.0, "gamma_error": 0.8}]
)
def test_large_angles_of_a_gate(angles):
    chip = changed(chips.clean_chip(1, 2), (A, B), **angles)
    found = calibrated(chip, experiments="gates")
    assert_found(found, chip, (A, B), theta=0.003, phi=0.003, zeta=0.003, gamma=0.003)
    assert (A, B) in found.broken


def test_couplers_that_a_strong_zz_joins_take_turns():
    low = cirq.GridQubit(1, 0)
    chip = changed(chips.clean_chip(2, 2, "sqrt_iswap"), (A, low), zz_khz=3000)
    found = calibrated(chip)
    assert_found(found, chip, (A, B), pauli=0.002, theta=0.01, zz=20)
    assert found.shots <= 1e5


@pytest.mark.parametrize("experiments", ["t1", "t2"])
def test_a_lifetime_on_cirqs_density_matrix_with_perfect_readout(experiments):
    class Relaxation(cirq.NoiseModel):
        def noisy_operation(self, operation):
            if not isinstance(operation.gate, cirq.WaitGate):
                return operation
            lost = 1 - np.exp(-operation.gate.duration.total_nanos() / 50_000)
            return cirq.amplitude_damp(lost).on(*operation.qubits)

    sampler = cirq.DensityMatrixSimulator(noise=Relaxation(), seed=1)
    found = vqs.calibrate(sampler, chips.clean_chip(1, 1), shots=1e5, experiments=experiments)
    value, error = found.values(experiments)[A]
    assert abs(value - {"t1": 50_000, "t2": 100_000}[experiments]) < 4 * error < 0.2 * value
    assert not found.notes


def test_a_decay_that_is_over_before_the_first_wait_is_not_called_none():
    chip = changed(chips.clean_chip(1, 1), A, t1_ns=150)
    with pytest.warns(vqs.AnsatzWarning, match="t1 of .* is out of range"):
        found = vqs.calibrate(
            vqs.virtual_sampler(chip, seed=1), chips.clean_chip(1, 1), shots=1e4, experiments="t1"
        )
    assert "no decay" not in str(found)


def test_counts_that_no_model_describes_are_doubted():
    def swap_rows(number, results):
        return results[::-1] if number == 3 else results

    chip = steady(1, 1, 1)
    sampler = Spy(vqs.virtual_sampler(chip, seed=1), swap_rows)
    with pytest.warns(vqs.AnsatzWarning, match="does not describe the counts of q"):
        vqs.calibrate(sampler, chip, shots=2e4, experiments="over_rotation")


def test_work_begun_without_range_checks_is_not_paid_again(tmp_path, monkeypatch):
    chip = steady(1, 1, 2)
    sampler = Spy(vqs.virtual_sampler(chip, seed=1))
    options = {"shots": 2e4, "experiments": "zz", "checkpoint": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr(Survey, "with_range_checks", lambda survey, **_: survey)
        first = vqs.calibrate(sampler, chip, **options)
    manifest = json.loads((tmp_path / "checkpoint.json").read_text())
    (tmp_path / "checkpoint.json").write_text(json.dumps(manifest | {"choices": {}}))
    max(tmp_path.glob("steps/*.json")).unlink()
    again = vqs.calibrate(sampler, chip, **options)
    assert sampler.shots == first.shots and again.fingerprint == first.fingerprint
    assert "beyond ±2,500 kHz" in again.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1004))
def test_a_slice_of_the_stress_run(seed):
    trial = calibrations(seed)
    assert trial.is_right
    assert all("No ZZ was measured" in sentence for sentence in trial.warnings)
