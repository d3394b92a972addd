import dataclasses

import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.engine import virtual_engine_factory

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT
from tests.simulators.virtual.circuits import edge_layers, template
from tests.zoo import a
from vqs_cirq.hardware.device import CouplerData
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.simulators.virtual import exact, methods, shared_cache

PAIR = cirq.GridQubit(4, 4), cirq.GridQubit(4, 5)


def cirq_probabilities(circuit, model):
    """Cirq's density matrix, with each early measurement copied to a qubit of its own."""
    noisy = circuit.with_noise(model) if model else circuit
    plain, measured = cirq.Circuit(), []
    for operation in noisy.all_operations():
        if not cirq.is_measurement(operation):
            plain.append(operation)
        elif cirq.measurement_key_name(operation) == "m":
            measured += operation.qubits
        else:
            measured.append(cirq.NamedQubit(cirq.measurement_key_name(operation)))
            plain.append(cirq.CNOT(*operation.qubits, measured[-1]))
    order = measured + sorted(plain.all_qubits() - set(measured))
    rho = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(plain, qubit_order=order)
    return rho.final_density_matrix.diagonal().real.reshape(2 ** len(measured), -1).sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "gate"),
    [
        ("willow_pink", None),
        ("weber", None),
        ("rainbow", "sycamore"),
        (ROOT / "devices/line.toml", None),
    ],
)
@pytest.mark.parametrize("noisy", [True, False])
def test_probabilities_match_cirq(source, gate, noisy):
    device = vqs.load_device(source, gate=gate)
    model = noise_model(device)
    if isinstance(source, str):
        properties = virtual_engine_factory.load_device_noise_properties(source)
        model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    workload, sampler = workloads.ising(3, 2), vqs.virtual_sampler(device, noisy=noisy)
    for circuit in vqs.compile(*workload, device).circuits(workload.angles())[::5]:
        expected = cirq_probabilities(circuit, model if noisy else None)
        np.testing.assert_allclose(sampler.probabilities(circuit)[0], expected, atol=1e-9)


def test_other_gates_and_sweeps():
    circuit = cirq.Circuit(
        cirq.X(PAIR[0]) ** a,
        cirq.H(PAIR[1]),
        cirq.Z(PAIR[0]) ** 0.3,
        cirq.wait(PAIR[1], nanos=900),
        cirq.CZ(*PAIR),
        cirq.PhasedXZGate(x_exponent=a / 2, z_exponent=0, axis_phase_exponent=0.2)(PAIR[1]),
        cirq.measure(*PAIR, key="m"),
    )
    device, sweep = vqs.load_device("willow_pink"), cirq.Linspace("a", 0.2, 0.9, 3)
    expected = [
        cirq_probabilities(cirq.resolve_parameters(circuit, p), noise_model(device)) for p in sweep
    ]
    sampler, shots = vqs.virtual_sampler(device, seed=1), 40_000
    np.testing.assert_allclose(sampler.probabilities(circuit, sweep), expected, atol=1e-9)
    for result, point, chances in zip(
        sampler.run_sweep(circuit, sweep, shots), sweep, expected, strict=True
    ):
        assert result.params == point
        # Half of the shots, which would be skewed if they came sorted.
        counts = np.bincount(result.measurements["m"][: shots // 2] @ [2, 1], minlength=4)
        np.testing.assert_allclose(
            counts / (shots // 2), chances, atol=5 * 0.5 / np.sqrt(shots // 2)
        )


def test_seeds_repeat_and_calls_differ():
    circuit = cirq.Circuit(cirq.H(PAIR[0]), cirq.measure(PAIR[0], key="m"))
    first, second = (vqs.virtual_sampler("willow_pink", seed=3) for _ in range(2))
    bits = first.run(circuit, repetitions=99)
    assert bits == second.run(circuit, repetitions=99) != first.run(circuit, repetitions=99)


def test_circuits_that_the_device_cannot_run_are_refused():
    with pytest.raises(vqs.VqsError, match="cannot run on willow_pink"):
        vqs.virtual_sampler("willow_pink").run(cirq.Circuit(cirq.ISWAP(*PAIR), cirq.measure(*PAIR)))


def test_qsim_takes_over_for_wide_circuits(monkeypatch):
    circuit = cirq.Circuit(
        cirq.X.on_each(PAIR), cirq.ISWAP(*PAIR) ** 0.5, cirq.measure(*PAIR, key="m")
    )
    sampler, shots = vqs.virtual_sampler("weber", seed=2), 4000
    expected = sampler.probabilities(circuit)[0]
    monkeypatch.setattr(exact, "MAX_ENTRIES", 1)
    monkeypatch.setattr(exact, "MAX_LIVE", 1)
    monkeypatch.setattr(methods.Methods, "draw", None)
    counts = np.bincount(
        sampler.run(circuit, repetitions=shots).measurements["m"] @ [2, 1], minlength=4
    )
    assert (np.abs(counts / shots - expected) < 5 * np.sqrt(expected / shots) + 1 / shots).all()


def test_a_couplers_error_is_the_same_whichever_qubit_is_named_first():
    clean, pair = workloads.grid(2), cirq.GridQubit.rect(1, 2)
    couplers = dict.fromkeys(clean.couplers, CouplerData(0.1, zeta_error=0.3))
    model = noise_model(dataclasses.replace(clean, couplers=couplers))
    tilts, read = cirq.Moment(cirq.ry(1).on_each(pair)), cirq.measure(*pair, key="m")
    turns = cirq.Moment(cirq.rx(1).on_each(pair))
    forwards, backwards = (
        cirq_probabilities(cirq.Circuit(tilts, cirq.CZ(*order), turns, read), model)
        for order in (pair, pair[::-1])
    )
    assert abs(forwards[1] - forwards[2]) > 0.01
    np.testing.assert_allclose(forwards, backwards, atol=1e-9)


@pytest.mark.parametrize("gate", [cirq.CZ, cirq.ZZ])
def test_a_sweep_over_the_angle_of_a_two_qubit_gate(gate):
    circuit = cirq.Circuit(cirq.H.on_each(PAIR), gate(*PAIR) ** a, cirq.rx(1).on_each(PAIR))
    circuit.append(cirq.measure(*PAIR, key="m"))
    device = dataclasses.replace(workloads.grid(6), gate={cirq.CZ: "cz_pow", cirq.ZZ: "zz"}[gate])
    sweep = cirq.Linspace("a", 0.2, 0.9, 3)
    expected = [cirq_probabilities(cirq.resolve_parameters(circuit, p), None) for p in sweep]
    found = vqs.virtual_sampler(device, noisy=False).probabilities(circuit, sweep)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_estimate_follows_the_method_that_will_run():
    device = vqs.load_device("willow_pink")
    sampler = vqs.virtual_sampler(device)
    qubits = cirq.GridQubit.square(4, top=4, left=4)
    lattice = template(qubits, 8 * edge_layers(qubits))
    assert (
        sampler.seconds(lattice, 100, 1000, clifford=True) < 1 < sampler.seconds(lattice, 100, 1000)
    )
    # Rows that cannot be twirls stay exact while that takes under two minutes.
    assert sampler.seconds(lattice, 1, 1000, clifford=True) == sampler.seconds(lattice, 1, 1000)

    qubits = sorted(device.qubits)
    chip = template(qubits, 3 * edge_layers(qubits))
    assert sampler.seconds(chip, 100, 1000) == sampler.seconds(chip, 100, 1000, clifford=True)
    with pytest.raises(vqs.VqsError, match="beyond the virtual device's reach"):
        sampler.seconds(chip, 100, 1000, clifford=False)


def test_the_cache_gives_up_old_circuits_when_they_are_large(monkeypatch):
    monkeypatch.setattr(shared_cache, "_MOST_OPERATIONS", 10)
    shared_cache.cached("first", lambda: 1, operations=6)
    shared_cache.cached("second", lambda: 2, operations=6)
    assert shared_cache.cached("second", lambda: 0) == 2
    assert shared_cache.cached("first", lambda: 0) == 0
