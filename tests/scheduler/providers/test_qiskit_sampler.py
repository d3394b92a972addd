"""Qiskit's saved processors run under Aer, with no account and no network."""

import cirq
import numpy as np
import pytest
import sympy
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import assert_within_errors

SMALL, q = workloads.ising(2, 1), cirq.LineQubit.range(3)


class Kept(GenericBackendV2):
    """A noiseless backend that keeps its jobs, as a provider's service does."""

    def __init__(self, basis=("rz", "sx", "ecr"), fails=lambda number: False):
        super().__init__(3, list(basis), coupling_map=[[1, 0], [1, 2]], noise_info=False, seed=1)
        self.jobs, self.circuits, self.fails = {}, [], fails

    def run(self, circuits, **options):
        unrolled = [circuit.decompose("iswap") for circuit in circuits]  # Aer lacks it.
        job = AerSimulator().run(unrolled, **options | {"seed_simulator": len(self.jobs)})
        self.jobs[job.job_id()], self.circuits = job, self.circuits + list(circuits)
        if self.fails(len(self.jobs)):

            def broken():
                del job.result
                raise KeyboardInterrupt

            job.result = broken
        return job

    def retrieve_job(self, name):
        return self.jobs[name]


@pytest.mark.parametrize("basis", [("rz", "sx"), ("u",), ("rz", "ry"), ("rz", "rx"), ("r",)])
def test_a_one_qubit_gate_is_written_in_the_backends_own(basis):
    backend = Kept((*basis, "cz"))
    gate = cirq.PhasedXZGate(x_exponent=sympy.Symbol("x"), z_exponent=0.3, axis_phase_exponent=-0.7)
    vqs.qiskit_sampler(backend).run(cirq.Circuit(gate(q[0]), cirq.measure(q[0])), {"x": 0.2})
    (circuit,) = backend.circuits
    assert set(circuit.count_ops()) <= {*basis, "measure"}
    true = cirq.unitary(cirq.resolve_parameters(gate, {"x": 0.2}))
    # A last Z rotation, which the measurement is blind to, may be left out.
    rest = true @ Operator(circuit.remove_final_measurements(inplace=False)).data.conj().T
    np.testing.assert_allclose(abs(rest), np.eye(2), atol=1e-9)
    assert basis == ("r",) or rest[0, 0] == pytest.approx(rest[1, 1])


@pytest.mark.parametrize("wrap", [lambda b: b, lambda b: BackendSamplerV2(backend=b)])
def test_bits_and_rows_keep_their_order(wrap):
    circuit = cirq.Circuit(
        cirq.X(q[0]) ** sympy.Symbol("x"),
        cirq.X(q[1]),
        cirq.measure(q[2], q[0], key="b"),
        cirq.measure(q[1], key="a"),
    )
    rows = vqs.qiskit_sampler(wrap(Kept())).run_sweep(circuit, cirq.Points("x", [0, 1]), 2)
    assert [row.measurements["b"].tolist() for row in rows] == [[[0, 0]] * 2, [[0, 1]] * 2]
    assert all(row.measurements["a"].all() for row in rows)


@pytest.mark.parametrize("gate", ["cx", "ecr", "cz", "iswap", "rxx", "rzz", "cp"])
def test_every_gate_gives_the_equation(gate):
    backend = Kept(("rz", "sx", gate))
    sampled = vqs.Sampled(vqs.qiskit_sampler(backend), backend, shots=3e4, mitigation=())
    found, exact = (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (sampled, None))
    assert_within_errors(found, exact, 0.2)
    assert len(backend.jobs) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gate"), [("FakeKyiv", "ecr"), ("FakeTorino", "cz")])
def test_mitigation_works_on_a_saved_processor(name, gate):
    processor = getattr(fake_provider, name)()
    device = vqs.load_device(processor)
    assert device.gate == gate
    sampler = vqs.qiskit_sampler(AerSimulator.from_backend(processor), seed=1)
    path = vqs.evolve(*SMALL, SMALL.angles(), duration=0, dt=1, observables={"z": "Z0 Z1"})
    found = vqs.measure(path, {"z": "Z0 Z1"}, backend=vqs.Sampled(sampler, device, shots=4e4))
    error = abs(found.expectations["z"] - path.expectations["z"])
    assert error < 4 * found.expectation_errors["z"] < 0.04
    assert "rescaling" in found.metadata["backend"]["mitigation_used"]


def test_a_submitted_job_is_fetched_after_a_crash(tmp_path):
    def evolve(backend, checkpoint):
        sampled = vqs.Sampled(vqs.qiskit_sampler(backend), backend, shots=2e4, mitigation=())
        options = {"duration": 0.1, "dt": 0.1, "method": "euler", "checkpoint": checkpoint}
        return vqs.evolve(*SMALL, SMALL.angles(), backend=sampled, **options)

    broken, unbroken = Kept(fails=lambda number: number == 3), Kept()
    with pytest.raises(KeyboardInterrupt):
        evolve(broken, tmp_path)
    assert evolve(broken, tmp_path).to_frame().equals(evolve(unbroken, None).to_frame())
    assert len(broken.jobs) == len(unbroken.jobs)


def test_a_seeded_simulator_draws_other_shots_for_each_job():
    sampler = vqs.qiskit_sampler(AerSimulator(seed_simulator=1))
    circuit = cirq.Circuit(cirq.H.on_each(q), cirq.measure(*q, key="m"))
    first, second = (sampler.run(circuit, repetitions=999).measurements["m"] for _ in range(2))
    assert not np.array_equal(first, second)


def test_what_is_not_native_is_refused():
    with pytest.raises(vqs.VqsError, match="no cz gate on the qubits"):
        vqs.qiskit_sampler(Kept()).run(cirq.Circuit(cirq.CZ(*q[:2]), cirq.measure(q[0])))
    with pytest.raises(vqs.VqsError, match="BackendV2"):
        vqs.qiskit_sampler(cirq.Simulator())
