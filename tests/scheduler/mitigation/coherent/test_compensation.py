"""Coherent errors, planted and then applied by Cirq's own simulator."""

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from tests.references import ROOT
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.mitigation.coherent.compensation import Compensation
from vqs_cirq.scheduler.mitigation.coherent.twirling import Twirling
from vqs_cirq.scheduler.mitigation.variants import Variant

WORKLOAD = workloads.ising(3, 2)


def deepest(gate, values):
    """A shape in the order that compensation runs it, and one row of its gates."""
    plan = vqs.compile(*WORKLOAD, zoo.random_device(0, 5, gate))
    native = max(plan.natives, key=lambda native: len(native.shape.pairs))
    (variant,) = Compensation().variants(Variant.plain(native.shape))
    return plan, variant.shape, plan.binder(plan.angles(values)[0])[:, None, native.slots]


def outcomes(shape, gates, error=None):
    """The mean over the rows, with `error` after each native gate."""
    found = []
    for row in gates.swapaxes(0, 1):
        circuit = shape.circuit(np.ones(len(shape.sites), bool), su2.exponents(row))[:-1]
        steps = circuit.all_operations()
        faulty = [[op, error(*op.qubits)] if error and len(op.qubits) == 2 else op for op in steps]
        state = cirq.Circuit(faulty).final_state_vector(qubit_order=shape.qubits, dtype=complex)
        others = tuple(set(range(len(shape.qubits))) - set(shape.measured))
        found.append((abs(state) ** 2).reshape((2,) * len(shape.qubits)).sum(axis=others))
    return np.mean(found, axis=0)


@pytest.mark.parametrize("gate", ["sqrt_iswap", "sycamore"])
def test_the_measured_gate_gives_the_ideal_outcomes(gate):
    plan, shape, gates = deepest(gate, np.linspace(0.4, 1.2, 10))
    error = cirq.PhasedFSimGate(theta=0.004, phi=0.12, zeta=0.08, gamma=-0.06)
    tuned = Compensation(dict.fromkeys(plan.couplers, cirq.unitary(error))).retune(shape, gates)
    before, after = (
        np.abs(outcomes(shape, own, error) - outcomes(shape, gates)).sum() for own in (gates, tuned)
    )
    assert after < before / 4 and before > 0.05


@pytest.mark.parametrize("gate", ["sqrt_iswap", "sycamore"])
def test_a_perfect_gate_keeps_the_outcomes(gate):
    plan, shape, _ = deepest(gate, WORKLOAD.zeros)
    slots = max(plan.natives, key=lambda native: len(native.shape.pairs)).slots
    perfect, generator = (
        Compensation(dict.fromkeys(plan.couplers, np.eye(4))),
        np.random.default_rng(0),
    )

    @given(
        st.lists(st.sampled_from([0, 1e-7, 0.3, -1, np.pi / 2, np.pi]), min_size=10, max_size=10)
    )
    def check(values):
        gates = plan.binder(plan.angles(np.array(values, float))[0])[:, None, slots]
        rows = perfect.randomise_circuit(shape, gates.repeat(2, axis=1), np.array([2]), generator)
        found = outcomes(shape, perfect.retune(shape, rows))
        np.testing.assert_allclose(found, outcomes(shape, gates), atol=1e-5)

    check()


def test_four_balanced_twirls_cancel_a_couplers_error_to_first_order():
    _, shape, gates = deepest("cz", WORKLOAD.angles())
    error = cirq.PhasedFSimGate(theta=1e-4, phi=2e-4, zeta=1e-4, gamma=-1e-4)

    def miss(blocks):
        generator = np.random.default_rng(1)
        rows = Twirling().randomise_variant(
            shape, gates.repeat(4, axis=1), np.array(blocks), generator
        )
        return np.abs(outcomes(shape, rows, error) - outcomes(shape, gates)).sum()

    assert miss([4]) < 3e-6 and miss([1, 1, 1, 1]) > 3e-5


@pytest.mark.slow
def test_it_learns_from_the_bits_and_not_from_what_the_device_states(tmp_path):
    def line(name, errors):
        text = "version = 1\ngate = 'sqrt_iswap'\nqubits = [0, 1, 2]\ncouplers = [[0, 1], [1, 2]]\n"
        (tmp_path / name).write_text(f"{text}[coupler_defaults]\n{errors}")
        return vqs.load_device(tmp_path / name)

    true = line("true.toml", "gate_error = 0.015\nphi_error = 0.15\nzeta_error = 0.1")
    stated = line("stated.toml", "gate_error = 0.015\nphi_error = -0.15")
    workload, values = workloads.ising(2, 2), np.linspace(0.4, 1.2, 6)
    sampler, exact = vqs.virtual_sampler(true, seed=1), vqs.equation(*workload, values)
    vqs.calibrate(sampler, vqs.compile(*workload, stated)).save(tmp_path / "c.json")
    saved = vqs.load_calibration(tmp_path / "c.json")
    assert all(abs(zeta.value - 0.1) < 5 * zeta.error for zeta, _ in saved.phases.values())

    def miss(**options):
        backend = vqs.Sampled(sampler, stated, shots=2e6, **options)
        found = vqs.equation(*workload, values, backend=backend)
        return np.linalg.norm(np.append(found.matrix - exact.matrix, found.vector - exact.vector))

    plain = miss(mitigation=())
    assert miss(mitigation="compensation") < plain / 2
    assert miss(mitigation="compensation", calibration=saved) < plain / 2


@pytest.mark.parametrize("version", [1, 2])
def test_the_stored_samples_open(version):
    saved = vqs.load_calibration(ROOT / f"tests/samples/calibration-{version}.json")
    assert saved.couplers and bool(saved.phases) == (version == 2)
