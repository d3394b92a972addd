"""`measure` under folding and under learnt noise, against Cirq's state vector."""

import dataclasses
import json
import warnings

import cirq
import numpy as np
import pandas as pd
import pytest

import vqs_cirq as vqs
from benchmarks import chips, depth, depth_wide, noisy_chips
from tests.scheduler.samplers import Batcher, willow
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.scheduler.mitigation.amplified.folding import Folding

CASE = depth.draw_case(21)
TRUE = CASE.true_values()
AMPLIFIERS = ["folding", "amplification"]


def column(curves):
    return np.ravel(list(curves.values()))


def scores(result, true=TRUE):
    return (column(result.expectations) - true) / column(result.expectation_errors)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def method(result):
    return result.metadata["backend"]["mitigation_choices"][0]["method"]


@pytest.mark.slow
def test_a_slice_of_the_benchmark_has_true_and_narrow_bars():
    cases = map(depth.draw_case, [2000, 2001, 2003, 2004, 2006, 2007, 2010, 2012])
    readings = pd.concat([depth.measure_case(case) for case in cases])
    errors = readings.value - readings.true
    assert np.mean(abs(errors) < 2 * readings.bar) > 0.88
    assert np.mean(abs(errors) > 3 * readings.bar) < 0.03
    assert readings.bar.median() < 2 * rms(errors) < rms(readings.unmitigated - readings.true) / 3
    assert (readings.shots <= depth.SHOTS).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mitigation", "gains"), [("folding", None), ("folding", (1.5, 3)), ("pea", (1.7, 2.9))]
)
def test_the_noise_is_amplified_by_the_gains_and_then_removed(mitigation, gains):
    backend = willow(3e5, noisy=True, mitigation=mitigation, gains=gains)
    result = vqs.measure(CASE.circuit, CASE.readings, backend=backend)
    assert abs(scores(result)).max() < 4 and not result.warnings
    assert rms(column(result.expectations) - TRUE) < rms(column(result.unmitigated) - TRUE) / 4

    name = max(CASE.readings, key=len)
    points = result.extrapolations[0][name]
    losses = -np.log(points.values / TRUE[list(CASE.readings).index(name)])
    assert points.gains.tolist() == [1, *(gains or (2, 3))]
    errors = points.errors / abs(points.values)
    tolerances = 4 * np.hypot(errors, errors[0] * points.gains)
    assert (abs(losses - losses[0] * points.gains) < tolerances).all()
    assert tolerances[-1] < losses[-1] - losses[0]


def test_unmitigated_values_are_those_of_a_bare_twirled_run():
    bare = vqs.measure(CASE.circuit, CASE.readings, backend=willow(2e5, True, mitigation="twirl"))
    for mitigation in ("folding", ["twirling", "readout", "rescaling"], ["twirling", "zne"]):
        backend = willow(2e5, noisy=True, seed=2, mitigation=mitigation)
        with warnings.catch_warnings(action="ignore"):
            raw = column(vqs.measure(CASE.circuit, CASE.readings, backend=backend).unmitigated)
        assert rms(raw - column(bare.expectations)) < rms(raw - TRUE) / 4


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "ecr", "iswap"])
def test_faults_that_the_figures_do_not_mention_are_removed(gate):
    chip = dataclasses.replace(chips.random_chip(3, gate=gate), drift=0)
    backend = vqs.Sampled(vqs.virtual_sampler(chip, seed=1), chips.clean_chip(gate=gate), shots=3e5)
    result = vqs.measure(CASE.circuit, CASE.readings, backend=backend)
    assert method(result) == "folding" and abs(scores(result)).max() < 4
    assert rms(column(result.expectations) - TRUE) < rms(column(result.unmitigated) - TRUE) / 4


def test_what_the_checks_leave_goes_into_the_error_bars(monkeypatch):
    def measure():
        backend = willow(1e6, noisy=True, mitigation="folding")
        return vqs.measure(CASE.circuit, CASE.readings, backend=backend)

    sound = measure()
    copies = Folding.copies
    monkeypatch.setattr(Folding, "copies", lambda *given: copies(*given[:2], 2 * given[2] - 1))
    monkeypatch.setattr(Folding, "copy_count", lambda *_: 1)
    overdone = measure()
    misses = column(overdone.expectations) - TRUE
    assert rms(misses / column(sound.expectation_errors)) > 10 and rms(scores(overdone)) < 2


@pytest.mark.slow
def test_a_long_string_is_corrected_for_correlated_misreads():
    chip = chips.clean_chip(1, 12)
    qubits = dict.fromkeys(chip.qubits, QubitData(readout_error_0=0.005, readout_error_1=0.03))
    couplers = dict.fromkeys(chip.couplers, CouplerData(readout_correlation=0.01))
    chip = dataclasses.replace(chip, qubits=qubits, couplers=couplers)
    first, *others = sorted(qubits)
    cat = cirq.Circuit(cirq.H(first), map(cirq.CNOT, [first, *others], others))
    backend = vqs.Sampled(vqs.virtual_sampler(chip, seed=1), chip, shots=1e5, mitigation="folding")
    result = vqs.measure(cat, {"x": cirq.PauliString(cirq.X.on_each(qubits))}, backend=backend)
    assert abs(scores(result, 1)) < 3.5 and result.expectation_errors["x"] < 0.03
    assert result.unmitigated["x"] < 0.7


def test_a_reading_does_not_depend_on_the_other_observables():
    name = next(name for name in CASE.readings if name.startswith("pair"))
    alone, beside = (
        vqs.measure(CASE.circuit, readings, backend=willow(3e5, noisy=True, seed=seed))
        for seed, readings in enumerate([{name: CASE.readings[name]}, CASE.readings])
    )
    bars = [result.expectation_errors[name][0] for result in (alone, beside)]
    assert abs(alone.expectations[name] - beside.expectations[name]) < 3.5 * np.hypot(*bars)
    assert max(bars) < 2 * min(bars)


def test_a_reading_beyond_recovery_says_what_would_serve():
    chip = chips.clean_chip()
    chip = dataclasses.replace(chip, couplers=dict.fromkeys(chip.couplers, CouplerData(0.06)))
    parity = max(CASE.readings, key=len)
    readings = {"parity": CASE.readings[parity], "z": CASE.readings["site Z0"]}
    backend = vqs.Sampled(vqs.virtual_sampler(chip, seed=1), chip, shots=2e4, mitigation="folding")
    with pytest.warns(vqs.AnsatzWarning, match="of 'parity' has decayed.*at most about .* layers"):
        result = vqs.measure(CASE.circuit, readings, backend=backend)
    assert "shots" in result.warnings[0]
    assert (
        1 / 3 < result.expectation_errors["parity"] < 1.1 and result.expectation_errors["z"] < 0.3
    )


def chip_with_gate_error(error):
    chip = chips.clean_chip(1, 4)
    return dataclasses.replace(chip, couplers=dict.fromkeys(chip.couplers, CouplerData(error)))


def ising_chain(chip, steps):
    qubits = sorted(chip.qubits)
    bonds = [cirq.ZZ(*qubits[k : k + 2]) ** 0.3 for k in (0, 2, 1)]
    circuit = cirq.Circuit([cirq.rx(0.15).on_each(qubits), bonds] * steps)
    return circuit, {"parity": cirq.PauliString(cirq.Z.on_each(qubits)), "z": cirq.Z(qubits[1])}


def test_a_rescaled_reading_beyond_recovery_says_so_too():
    chip = chip_with_gate_error(0.04)
    circuit, readings = ising_chain(chip, steps=25)
    true = column(vqs.measure(circuit, readings).expectations)
    mitigation = ["readout", "twirling", "rescaling"]
    sampler = vqs.virtual_sampler(chip, seed=1)
    backend = vqs.Sampled(sampler, chip, shots=2e4, mitigation=mitigation)
    with pytest.warns(
        vqs.AnsatzWarning, match="'parity', 'z' has decayed.*at most about .* layers"
    ):
        result = vqs.measure(circuit, readings, backend=backend)
    assert abs(scores(result, true)).max() < 2 and len(result.warnings) == 1


def test_a_small_probe_sees_that_saved_layers_are_far_too_good():
    chip = chip_with_gate_error(0.004)
    saved = vqs.calibrate(vqs.virtual_sampler(chip, seed=1), chip, shots=5e4, experiments="layers")
    sampler = vqs.virtual_sampler(chip_with_gate_error(0.06), seed=2)
    backend = vqs.Sampled(sampler, chip, shots=2e4, mitigation="amplification", calibration=saved)
    with pytest.warns(vqs.InputWarning, match="no longer fits.*loses"):
        vqs.measure(*ising_chain(chip, steps=2), backend=backend)


@pytest.mark.slow
def test_a_wide_chain_is_post_selected_on_its_number():
    qubits = cirq.LineQubit.range(24)
    hops = [cirq.ISWAP(q, q + 1) ** 0.3 for first in (0, 1) for q in qubits[first:-1:2]]
    circuit = cirq.Circuit(cirq.X.on_each(qubits[:11]), 4 * hops)
    readings = {f"z{q.x}": cirq.Z(q) for q in qubits}
    readings["parity"] = cirq.PauliString(cirq.Z.on_each(qubits))
    true = column(vqs.measure(circuit, readings).expectations)
    result = vqs.measure(circuit, readings, backend=willow(1e4, noisy=True))
    assert (
        0.3 < result.metadata["backend"]["share_kept"] < 0.8 and abs(scores(result, true)).max() < 4
    )
    assert result.expectations["parity"] == pytest.approx(-1, abs=1e-3)
    assert result.unmitigated["parity"] > -0.6 and result.expectation_errors["parity"] < 0.01


@pytest.mark.slow
def test_every_stabiliser_of_willows_graph_state_is_one():
    circuit, stabilisers = depth_wide.graph_state(vqs.load_device("willow_pink"), repeats=5)
    with warnings.catch_warnings(action="error"):
        result = vqs.measure(circuit, stabilisers, backend=willow(None, noisy=True, budget=1e5))
    misses = abs(scores(result, 1))
    assert len(misses) == 105 and np.mean(misses < 2) > 0.9 and misses.max() < 4
    assert np.median(column(result.expectation_errors)) < 0.05
    assert column(result.unmitigated).mean() < 0.8


def test_auto_rescales_a_shallow_circuit_and_extrapolates_a_deep_one():
    results = {
        steps: vqs.measure(*depth_wide.ising_lattice(2, steps), backend=willow(2e4, noisy=True))
        for steps in (1, 10)
    }
    assert [method(result) for result in results.values()] == ["rescaling", "folding"]
    used = results[10].metadata["backend"]
    errors = used["mitigation_choices"][0]["expected_errors"]
    assert errors["folding"] < errors["rescaling"] and "rescaling" not in used["mitigation_used"]
    with pytest.raises(vqs.VqsError, match="not extrapolated"):
        results[1].plot_extrapolation()


@pytest.mark.parametrize("option", [{"circuit_microseconds": 2.5}, {"gains": (1.3, 2.2)}])
def test_auto_injects_the_learnt_noise_where_it_cannot_fold(option):
    result = vqs.measure(CASE.circuit, CASE.readings, backend=willow(2e5, noisy=True, **option))
    assert method(result) == "amplification" and abs(scores(result)).max() < 4


@pytest.mark.slow
def test_saved_layers_are_used_while_they_fit_the_chip():
    chip = chips.clean_chip()
    chip = dataclasses.replace(chip, couplers=dict.fromkeys(chip.couplers, CouplerData(0.005)))
    saved = vqs.calibrate(vqs.virtual_sampler(chip, seed=1), chip, shots=3e5, experiments="layers")

    def measure(true_chip, **options):
        sampler = vqs.virtual_sampler(true_chip, seed=2)
        backend = vqs.Sampled(sampler, chip, shots=4e5, mitigation="amplification", **options)
        result = vqs.measure(CASE.circuit, CASE.readings, backend=backend)
        assert abs(scores(result)).max() < 4
        return result

    learning = measure(chip).shots_by_use["calibration"]
    fresh = measure(chip, calibration=saved)
    assert fresh.shots_by_use["calibration"] < learning / 3 and not fresh.warnings
    with pytest.warns(vqs.InputWarning, match="no longer fits.*loses"):
        assert measure(chip.grown(2), calibration=saved).shots_by_use["calibration"] > learning


@pytest.mark.slow
@pytest.mark.parametrize("mitigation", ["auto", "amplification"])
def test_the_dry_run_is_exact_and_a_checkpoint_pays_for_nothing_twice(mitigation, tmp_path):
    spy = Batcher(vqs.virtual_sampler("willow_pink", seed=1))
    circuit, readings = depth_wide.ising_lattice(2, 6)

    def measure(**controls):
        backend = vqs.Sampled(spy, "willow_pink", budget=5e4, mitigation=mitigation)
        return vqs.measure(circuit, readings, backend=backend, **controls)

    forecast = measure(dry_run=True).total
    first = measure(checkpoint=tmp_path)
    assert first.extrapolations and forecast.shots == first.shots == spy.shots <= 5e4
    assert forecast.seconds == pytest.approx(sum(spy.batches), rel=0.05)
    again = measure(checkpoint=tmp_path)
    assert spy.shots == first.shots and np.array_equal(
        column(again.expectations), column(first.expectations)
    )


def test_extrapolations_are_saved_and_drawn(tmp_path):
    circuit, readings = depth_wide.ising_lattice(2, 4)
    readings["$sum"] = "Z0 + 2 X1 X2 + 1j Y3"
    backend = willow(2e4, noisy=True, mitigation="folding")
    result = vqs.measure([circuit, circuit[:9]], readings, backend=backend)
    result.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    assert np.array_equal(column(loaded.unmitigated), column(result.unmitigated))
    points = loaded.select([1]).extrapolations[0]["$sum"]
    assert points.curves[0] == pytest.approx(result.expectations["$sum"][1])
    figure = loaded.plot_extrapolation(time=0, path=tmp_path / "fits.png")
    assert [axes.get_title() for axes in figure.axes] == ["z0", "z1", "z2", "z3", "Re $sum"]
    with pytest.raises(vqs.VqsError, match="of the observables.*got .*z9"):
        loaded.plot_extrapolation("z9")

    content = json.loads((tmp_path / "result.json").read_text())
    content["extrapolations"][0]["z0"][2] = [0.1]
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="lacks a value"):
        vqs.load_result(tmp_path)


def test_an_equation_can_be_extrapolated_too():
    problem = vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2)), [0.3, 0.5, 0.7]
    measured = vqs.equation(*problem, backend=willow(3e5, noisy=True, mitigation="folding"))
    exact = vqs.equation(*problem)
    assert (abs(measured.vector - exact.vector) < 4 * measured.vector_error).all()
    assert (abs(measured.matrix - exact.matrix) < 4 * measured.matrix_error + 1e-9).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mitigation": ["folding", "rescaling"]}, "cannot be combined"),
        ({"mitigation": AMPLIFIERS}, "cannot be combined"),
        ({"mitigation": "folding", "gains": [1.3]}, "only gains in steps"),
        ({"gains": [0.5, 2]}, "gains must lie"),
        ({"gains": 1}, "gains must lie"),
        ({"gains": "many"}, "A gain"),
        ({"mitigation": "folding", "shots": 300}, "Too few shots"),
        ({"mitigation": "folding", "circuit_microseconds": 2}, "would last"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(vqs.VqsError, match=message):
        vqs.measure(CASE.circuit, CASE.readings, backend=willow(noisy=True, **options))


def test_a_gate_that_cannot_be_twirled_is_refused_and_unused_gains_say_so():
    weber = vqs.Sampled(vqs.virtual_sampler("weber"), "weber", shots=1e4, mitigation="folding")
    with pytest.raises(vqs.VqsError, match="no Clifford gate"):
        vqs.measure(*depth_wide.ising_lattice(2, 1), backend=weber)
    with pytest.warns(vqs.InputWarning, match="gains has no effect"):
        willow(mitigation="readout", gains=(1, 2))
    with pytest.warns(vqs.InputWarning, match="only in measure"):
        vqs.equation(
            vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0], backend=willow(gains=(1, 2))
        )


def test_the_benchmarks_quick_sampler_is_cirqs_density_matrix():
    quick, chip = noisy_chips.noisy_chip("Cirq", 1, 2, seed=2)
    a, b = sorted(chip.qubits)
    pulse = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.1, axis_phase_exponent=0.2)
    layers = [cirq.Moment(pulse.on_each(a, b)), cirq.Moment(cirq.CZ(a, b))] * 15
    circuit = cirq.Circuit(*layers, cirq.Moment(cirq.measure(a, b, key="m")))
    noisy = cirq.Circuit(quick.noise.noisy_moments(circuit, [a, b]))[:-1]
    true = cirq.DensityMatrixSimulator().simulate(noisy).final_density_matrix.diagonal().real
    counts = quick.run(circuit, repetitions=10**5).histogram(key="m")
    assert [counts[k] / 1e5 for k in range(4)] == pytest.approx(true, abs=4 * 0.5 / 1e5**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("first_error", [0.005, 0.2])
def test_a_coupler_that_is_far_worse_than_stated_is_warned_of(first_error):
    a, b, c = cirq.LineQubit.range(3)

    def chip(error):
        couplers = {(a, b): CouplerData(gate_error=error), (b, c): CouplerData(gate_error=0.005)}
        return vqs.Device("line", dict.fromkeys((a, b, c), QubitData()), couplers, "cz")

    # The faulty coupler works only in the first half, which the mirror circuit lacks.
    circuit = cirq.Circuit()
    for pair in [(a, b)] * 8 + [(b, c)] * 8:
        circuit.append([cirq.ry(0.3).on_each(pair), cirq.CZ(*pair), cirq.wait(a, b, c)])
    sampler = vqs.virtual_sampler(chip(first_error), seed=1)
    backend = vqs.Sampled(sampler, chip(0.005), shots=5e4, seed=1, mitigation="folding")
    with warnings.catch_warnings(action="ignore"):
        result = vqs.measure(vqs.Ansatz(circuit), {"zz": "Z0 Z2", "z": "Z0"}, backend=backend)
    is_warned = any("far noisier than it states" in sentence for sentence in result.warnings)
    assert is_warned == (first_error > 0.1)
