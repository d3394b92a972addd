import types
import warnings

import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.engine import virtual_engine_factory

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT, SAMPLES


@pytest.mark.parametrize(
    ("name", "qubits", "gate"),
    [("willow_pink", 105, "cz"), ("weber", 53, "sqrt_iswap"), ("Rainbow", 23, "sqrt_iswap")],
)
def test_published_devices(name, qubits, gate):
    device = vqs.load_device(name)
    assert (len(device.qubits), device.gate) == (qubits, gate)
    assert min(data.gate_error for data in device.couplers.values()) > 0


def test_an_uncalibrated_gate_is_refused():
    with pytest.raises(vqs.VqsError, match="no calibrated cz"):
        vqs.load_device("weber", gate="cz")


def test_a_grid_device_has_every_coupler():
    grid = virtual_engine_factory.create_device_from_processor_id("rainbow")
    assert set(map(frozenset, vqs.load_device(grid).couplers)) == grid.metadata.qubit_pairs


def test_a_processor_loses_the_parts_that_its_calibration_lacks():
    engine = virtual_engine_factory.create_default_noisy_quantum_virtual_machine(
        "willow_pink", cirq.Simulator
    )
    processor = engine.get_processor("willow_pink")
    calibration, published = processor.get_current_calibration(), vqs.load_device("willow_pink")
    pair, _ = calibration["two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"].popitem()
    del calibration["single_qubit_p00_error"][(cirq.GridQubit(6, 0),)]
    device = vqs.load_device(processor)
    assert device.couplers == published.without([pair, cirq.GridQubit(6, 0)]).couplers


@pytest.mark.parametrize("path", sorted((ROOT / "devices").glob("*.toml")))
def test_shipped_files_compile(path):
    device, workload = vqs.load_device(path), workloads.ising(4, 1)
    circuits = vqs.compile(*workload, device).circuits(workload.angles())
    assert circuits
    for circuit in circuits:
        device.validate_circuit(circuit)


def test_the_version_1_sample():
    device = vqs.load_device(SAMPLES / "device-1.toml")
    assert (len(device.qubits), len(device.couplers), device.gate) == (14, 16, "sqrt_iswap")
    assert device.qubits[cirq.GridQubit(3, 0)][:5] == pytest.approx((1e-3, 0.008, 0.09, 9e3, 4e4))
    assert device.couplers[cirq.GridQubit(1, 1), cirq.GridQubit(1, 2)][:3] == (0.03, 0, 0.03)
    assert device.limits.moments == 2000


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("t1_us = 25", "t1us = 25", "qubit_defaults.t1us.*Did you mean 't1_us'"),
        ("gate_error = 0.008", "gate_error = 8", "outside the range"),
        ("gate_error = 0.008", "gate_error = 0,008", "decimal comma"),
        ("[[0, 0], [0, 1]]", "[[0, 0], [9, 9]]", "not listed"),
        ("[[0, 0], [0, 1]]", "[[0, 2], [0, 1]]", "twice"),
        ("version = 1", "version = 4", "Upgrade"),
    ],
)
def test_bad_files(tmp_path, old, new, cause):
    text = (SAMPLES / "device-1.toml").read_text().replace(old, new)
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(vqs.VqsError, match=f"bad.toml.*{cause}"):
        vqs.load_device(tmp_path / "bad.toml")


def test_a_misspelt_name():
    with pytest.raises(vqs.VqsError, match="Did you mean 'willow_pink'"):
        vqs.load_device("willow")


def test_the_version_1_calibration_sample(tmp_path):
    calibration = vqs.load_calibration(SAMPLES / "calibration-1.json")
    device = vqs.load_device("willow_pink", calibration=calibration)
    pair, errors = next(iter(calibration.couplers.items()))
    assert device.couplers[pair].gate_error == errors.pauli.value > 0
    calibration.save(tmp_path / "again.json")
    again = vqs.load_calibration(tmp_path / "again.json")
    assert (again.readout, again.couplers) == (calibration.readout, calibration.couplers)
    np.testing.assert_array_equal(np.hstack(again.damping), np.hstack(calibration.damping))
    with pytest.raises(vqs.VqsError, match="does not fit"):
        vqs.load_device("weber", calibration=calibration)


@pytest.mark.parametrize("name", ["3_10", "q3_10", "q(3, 10)", (3, 10), cirq.GridQubit(3, 10)])
def test_a_qubit_is_excluded_by_any_of_its_names(name):
    device = vqs.load_device("willow_pink", exclude=[name, ("4_5", "4_6")])
    assert device.unusable == {cirq.GridQubit(3, 10)}
    assert (cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)) not in device.couplers


@pytest.mark.parametrize("part", ["33_10", 2.5, None, ("4_5",), ("4_5", "9_9")])
def test_an_unknown_part_cannot_be_excluded(part):
    with pytest.raises(vqs.VqsError, match="no usable"):
        vqs.load_device("willow_pink", exclude=[part])


@pytest.mark.parametrize(
    "metric",
    [
        "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle",
        "single_qubit_p00_error",
        "single_qubit_idle_t1_micros",
    ],
)
def test_a_metric_that_is_no_number(metric):
    factory = cirq_google.engine.virtual_engine_factory
    published = factory.load_median_device_calibration("willow_pink")
    metrics = {name: dict(published[name]) for name in published}
    part = min(metrics[metric])
    metrics[metric][part] = [float("nan")]
    processor = types.SimpleNamespace(
        processor_id="chip",
        get_device=lambda: factory.create_device_from_processor_id("willow_pink"),
        get_current_calibration=lambda: cirq_google.Calibration(metrics=metrics),
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        device = vqs.load_device(processor)
    is_error = "error" in metric
    assert bool(caught) == is_error
    assert (
        tuple(sorted(part)) in device.couplers or part[0] in device.qubits and len(part) == 1
    ) != is_error
    assert vqs.compile(
        vqs.hamiltonian_ansatz(vqs.ising(3), 1), vqs.RealTime(vqs.ising(3)), device
    ).layout
