import dataclasses
import datetime
import json

import cirq
import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import vqs_cirq as vqs
from benchmarks import chips, workloads
from benchmarks.calibration import misses
from tests.references import ROOT, SAMPLES
from tests.scheduler.samplers import Spy
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.calibration.values import QUANTITIES
from vqs_cirq.hardware.noise import noise_model

A, B, C = cirq.GridQubit.rect(1, 3)


def changed(device, part, **errors):
    field = "couplers" if isinstance(part, tuple) else "qubits"
    parts = getattr(device, field)
    return dataclasses.replace(device, **{field: {**parts, part: parts[part]._replace(**errors)}})


def steady(seed, *shape, gate="cz"):
    return dataclasses.replace(chips.random_chip(seed, *shape, gate=gate), drift=0)


def calibrated(chip, seed=1, shots=3e5, **options):
    return vqs.calibrate(vqs.virtual_sampler(chip, seed=seed), chip, shots=shots, **options)


@pytest.fixture(scope="module")
def line():
    chip = changed(steady(7, 1, 3), (A, B), zz_khz=150, chi_error=0.7, theta_error=0.04)
    return chip, calibrated(chip)


def test_error_bars_cover_what_was_planted(line):
    chip, found = line
    names = QUANTITIES.keys()
    scores = np.concatenate([np.divide(*misses(found, chip, name)) for name in names])
    assert len(scores) == 37 and abs(scores).max() < 4 and 0.6 < scores.std() < 1.5
    assert found.couplers[A, B].phi.error < 0.003 and found.qubits[A].over_rotation.error < 5e-4
    assert found.couplings[A, B].zz.error < 15 and found.couplers[A, B].pauli.error < 1e-3
    assert found.qubits[B].error.value == pytest.approx(chip.qubits[B].gate_error, rel=0.5)
    assert 0.99 * 3e5 < found.shots <= 3e5 and not found.broken
    age = datetime.datetime.now(datetime.UTC) - found.qubits[C].t2.time
    assert datetime.timedelta(0) <= age < datetime.timedelta(hours=1)


@pytest.fixture(scope="module")
def understated():
    """A pair whose coupler and first qubit state less error than their decay and angles give."""
    chip = chips.clean_chip(1, 2)
    chip = changed(chip, A, gate_error=2e-4, t1_ns=7e4, tphi_ns=2e4, readout_error_1=0.04)
    chip = changed(chip, B, gate_error=1e-3, t1_ns=7e4, tphi_ns=9e4, readout_error_0=0.01)
    return changed(chip, (A, B), gate_error=5e-4, phi_error=0.08, readout_correlation=0.02)


def test_error_bars_cover_gates_that_are_worse_than_stated(understated):
    found = calibrated(understated, experiments="gates")
    for name in ("error", "pauli", "zero", "one"):
        errors, bars = misses(found, understated, name)
        assert (abs(errors) < 4 * bars).all(), name
    for name, part in (("error", A), ("pauli", (A, B))):
        value, bar = found.values(name)[part]
        assert value > understated.stated(part, "gate_error") + 10 * bar


@pytest.mark.parametrize("part", [A, B, (A, B)])
def test_the_true_error_of_a_gate_is_that_of_cirqs_noisy_channel(understated, part):
    if isinstance(part, tuple):
        name, gate = "pauli", cirq.CZ(*part)
    else:
        name, gate = "error", cirq.PhasedXZGate.from_matrix(cirq.unitary(cirq.X**0.5))(part)
    ideal = cirq.Circuit(gate)
    noisy = ideal.with_noise(noise_model(understated))._superoperator_()
    fidelity = np.vdot(ideal._superoperator_(), noisy).real / len(noisy)
    # Google's model adds errors, which is right to their first order.
    assert chips.true_value(understated, name, part) == pytest.approx(1 - fidelity, rel=0.005)


@pytest.mark.parametrize("gate", ["sqrt_iswap", "sycamore", "ecr", "iswap", "zz"])
def test_the_angles_of_every_kind_of_gate_are_found(gate):
    chip = changed(steady(3, 1, 2, gate=gate), (A, B), phi_error=0.05, zeta_error=-0.03)
    found = calibrated(chip, experiments="gates")
    for name in ("phi", "theta", "zeta", "gamma"):
        (error,), (bar,) = misses(found, chip, name)
        assert abs(error) < 4 * bar < 0.03


def test_a_sampler_written_apart_gives_its_own_faults():
    sampler = chips.Faulty(over_rotation=-0.015, readout=0.04)
    found = vqs.calibrate(sampler, chips.clean_chip(1, 1), shots=1e5, experiments="over_rotation")
    for measured, true in ((found.qubits[A].over_rotation, -0.015), (found.readout[A].zero, 0.02)):
        assert abs(measured.value - true) < 4 * measured.error < 0.005
    assert sampler.shots == found.shots and found.qubits[A].t1 is None and not found.couplers


def test_an_always_on_coupling_does_not_flatter_its_coupler():
    plain = changed(steady(7, 1, 2), (A, B), zz_khz=0)
    found = [
        calibrated(c, experiments="gates") for c in (plain, changed(plain, (A, B), zz_khz=400))
    ]
    assert [change.quantity for change in found[1].changes_since(found[0])] == ["zz"]


def test_broken_parts_are_named_and_left_out():
    chip = changed(steady(1, 2, 3), (A, B), gate_error=0.9)
    chip = changed(chip, C, readout_error_1=0.49)
    low = cirq.GridQubit(1, 0)
    with pytest.warns(vqs.AnsatzWarning):
        found = calibrated(changed(chip, low, t1_ns=4000), shots=1e5)
    assert found.broken.keys() == {(A, B), C} and "q(0, 0)–q(0, 1)" in str(found)
    assert (low, "t1") in [(own.part, own.quantity) for own in found.outliers]
    device = vqs.load_device(chip, calibration=found)
    assert C not in device.qubits and (A, B) not in device.couplers and len(device.couplers) == 4


def test_waits_that_a_sampler_refuses_are_left_out_with_a_note():
    class Restless(Spy):
        def run_sweep(self, program, params, repetitions=1):
            if any(isinstance(op.gate, cirq.WaitGate) for op in program.all_operations()):
                raise ValueError("no such gate")
            return super().run_sweep(program, params, repetitions)

    chip = steady(1, 1, 1)
    sampler = Restless(vqs.virtual_sampler(chip, seed=1))
    found = vqs.calibrate(sampler, chip, shots=2e4)
    assert found.qubits[A].t1 is None and found.qubits[A].error and found.shots == sampler.shots
    assert len(found.notes) == 3 and "no such gate" in found.notes[0]
    ignored = vqs.calibrate(cirq.Simulator(seed=1), device=chip, shots=2e3, experiments="t1")
    assert ignored.qubits == {} and "ignore waits" in ignored.notes[0]


def test_a_dry_run_a_checkpoint_and_progress(tmp_path):
    chip, seen = steady(1, 1, 2), []

    def fail_once(number, results):
        if number == 9:
            raise RuntimeError("power cut")
        return results

    sampler = Spy(vqs.virtual_sampler(chip, seed=1), fail_once)
    options = {"shots": 2e4, "experiments": ["zz"], "checkpoint": tmp_path}
    cost = vqs.calibrate(sampler, chip, dry_run=True, **options)
    assert not sampler.calls and list(cost.parts) == [
        "readout",
        "over_rotation",
        "pulse_error",
        "zz",
    ]
    with pytest.raises(vqs.SamplerError, match="power cut"):
        vqs.calibrate(sampler, chip, **options)
    found = vqs.calibrate(sampler, chip, progress=lambda *step: seen.append(step), **options)
    assert sampler.shots == found.shots == cost.total.shots
    assert seen == [(k, 9) for k in range(1, 10)]
    again = vqs.calibrate(sampler, chip, **options)
    assert again.fingerprint == found.fingerprint and again.time == found.time
    with pytest.raises(vqs.VqsError, match="differs in experiments"):
        vqs.calibrate(sampler, chip, **options | {"experiments": "t1"})


def test_raw_counts_are_saved_and_give_the_same_values_again(line, tmp_path):
    _, found = line
    found.save(tmp_path / "c.json")
    loaded = vqs.load_calibration(tmp_path / "c.json")
    assert loaded.fingerprint == found.fingerprint and loaded.time == found.time
    blank = dataclasses.replace(loaded, couplers={}, qubits={})
    assert blank.analysed().couplers[A, B].phi == pytest.approx(found.couplers[A, B].phi)
    content = json.loads((tmp_path / "c.json").read_text())
    content["records"]["entries"][0]["counts"] = [[[1]]]
    (tmp_path / "c.json").write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="counts do not fit"):
        vqs.load_calibration(tmp_path / "c.json")


def test_a_partial_calibration_adds_to_what_is_known_and_shows_what_moved(line):
    chip, found = line
    later = calibrated(changed(chip, B, over_rotation=0.04), 2, 5e4, experiments="over_rotation")
    assert [(c.part, c.quantity) for c in later.changes_since(found)] == [(B, "over_rotation")]
    both = found.updated(later)
    assert both.qubits[B].over_rotation == later.qubits[B].over_rotation
    assert both.qubits[B].t1 == found.qubits[B].t1 and both.couplers == found.couplers


def test_maps_and_fits_are_drawn(line):
    _, found = line
    assert [axes.get_title() for axes in found.plot("t1", "phi").axes[::2]] == [
        "T₁ in ns",
        "conditional phase φ",
    ]
    for part, name in ((A, "t2"), ((B, A), "phi")):
        misfits = [own.get_ydata() for own in found.plot_fit(part, name).axes[-1].lines[:-1]]
        assert 0.2 < np.sqrt(np.mean(np.square(misfits))) < 2
    with pytest.raises(vqs.VqsError, match="Did you mean 'phi'"):
        found.plot("phii")


def test_the_layout_does_not_flee_to_qubits_that_nobody_measured():
    willow, workload = vqs.load_device("willow_pink"), workloads.ising(2, 1)
    plan = vqs.compile(*workload, willow)
    found = vqs.calibrate(vqs.virtual_sampler(willow.grown(2.5), seed=1), plan, shots=1e5, seed=1)
    later = vqs.compile(*workload, vqs.load_device(willow, calibration=found))
    assert set(later.qubits) <= set(plan.qubits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 100}, "need at least"),
        ({"experiments": "t3"}, "experiment"),
        ({"experiments": []}, "is empty"),
        ({"device": "weber"}, "a device or a Plan"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(vqs.VqsError, match=message):
        vqs.calibrate(Spy(), "rainbow", **options)


@pytest.mark.parametrize("version", [3, 4])
def test_a_sample_opens_whole(version):
    found = vqs.load_calibration(SAMPLES / f"calibration-{version}.json")
    again = found.analysed()
    assert found.time.year == 2026 and len(found.values("t2")) == 2
    assert again.couplers[A, B].phi == pytest.approx(found.couplers[A, B].phi, abs=1e-4)


def test_a_sample_with_layers_opens_whole(tmp_path):
    path = SAMPLES / "calibration-5.json"
    found = vqs.load_calibration(path)
    # The sample's chip has one coupler, whose gate has a Pauli error of 2%.
    _, layer = found.layers
    (rates,) = layer.rates.values()
    assert rates.sum() == pytest.approx(0.02, abs=0.005)
    found.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_the_command_measures_a_device_and_adds_to_an_earlier_file(tmp_path, capsys):
    line = str(ROOT / "devices/line.toml")
    assert main(["calibrate", line, "--dry-run"]) == 0 and "t2" in capsys.readouterr().out
    first = ["--shots", "1e4", "--experiments", "t1", "--out", str(tmp_path / "a")]
    assert main(["calibrate", line, *first]) == 0
    worse = tmp_path / "worse.toml"
    worse.write_text((ROOT / "devices/line.toml").read_text().replace("= 0.05 }", "= 0.2 }"))
    later = ["--experiments", "readout", "--calibration", str(tmp_path / "a/calibration.json")]
    assert main(["calibrate", str(worse), *later, "--out", str(tmp_path / "b")]) == 0
    assert "Changed: q(9): P(0|1)" in capsys.readouterr().out
    assert len(vqs.load_calibration(tmp_path / "b/calibration.json").values("t1")) == 10
    assert main(["calibrate", "wilow_pink"]) == 2 and main(["calibrate"]) == 2


def test_t1_is_measured_through_qiskit():
    backend = GenericBackendV2(2, seed=1)
    sampler = vqs.qiskit_sampler(AerSimulator.from_backend(backend), seed=1)
    found = vqs.calibrate(sampler, backend, shots=2e4, experiments="t1")
    for qubit, (value, error) in found.values("t1").items():
        assert abs(value - 1e9 * backend.target.qubit_properties[qubit.x].t1) < 4 * error
    assert len(found.values("t1")) == 2


def test_a_detuning_beside_a_zz_is_within_its_bars_or_the_missing_experiment_is_named():
    chip = changed(changed(steady(7, 1, 2), (A, B), zz_khz=180), B, gate_error=0.004)
    options = {"shots": 1e6, "seed": 1}
    alone, both = (
        vqs.calibrate(vqs.virtual_sampler(chip, seed=1), chip, experiments=names, **options)
        for names in (["over_rotation"], ["over_rotation", "zz"])
    )
    assert any("No ZZ was measured" in note for note in alone.notes) and not both.notes
    found = both.values("detuning")[A]
    assert abs(found.value - chip.qubits[A].detuning_khz) < 4 * found.error
