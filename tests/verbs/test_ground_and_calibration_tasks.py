"""`ground_state`, `lowest_states` and `calibrate` under the driver: cost, executor and states."""

import concurrent.futures
import json
import pickle

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.references import SAMPLES
from tests.scheduler.samplers import Spy
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.driver import run_task
from vqs_cirq.tasks.verb import task_of

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
DEVICE = SAMPLES / "device-2-line.toml"
FIELD = "0.8 X0 + 0.6 Z0"
ISING = "Z0 Z1 + 0.7 X0 + 0.4 X1"
DIAGONAL = "Z0 - 0.5 Z1"
A, B, C = cirq.LineQubit.range(3)


def sampler():
    return vqs.virtual_sampler(DEVICE, seed=1)


def sampled(source=None, **options):
    return vqs.Sampled(source or sampler(), DEVICE, seed=2, **options)


def last_level(H, **options):
    """Return the second level, which counts the shots of both; or else the dry run."""
    outcome = vqs.lowest_states(H, 2, **options)
    return outcome if options.get("dry_run") else max(outcome, key=lambda level: level.shots)


@pytest.mark.parametrize(
    ("search", "H"), [(vqs.ground_state, ISING), (vqs.ground_state, DIAGONAL), (last_level, FIELD)]
)
def test_the_dry_run_of_growth_has_the_right_order_and_says_so(search, H, tmp_path):
    spy = Spy(sampler())
    backend = sampled(spy, shots=4000, mitigation=())
    cost = search(H, backend=backend, dry_run=True, checkpoint=tmp_path / "unused")
    assert spy.shots == 0 and not (tmp_path / "unused").exists()
    assert "only the order" in cost.notes[0]
    assert 1 / 2 < search(H, backend=backend).shots / cost.total.shots < 2


@pytest.mark.parametrize("budget", [2e4, 1e6])
def test_the_dry_run_of_growth_keeps_within_a_budget(budget):
    cost = vqs.ground_state(ISING, backend=sampled(budget=budget, mitigation=()), dry_run=True)
    assert budget / 2 < cost.total.shots <= budget


def test_the_dry_run_of_growth_keeps_within_a_time_budget():
    cost = vqs.ground_state(ISING, backend=sampled(time_budget=100), dry_run=True)
    assert 50 < cost.total.seconds <= 100


@pytest.mark.parametrize("options", [{}, {"depth": 3}])
def test_the_exact_backend_costs_nothing(options):
    assert vqs.ground_state(ISING, dry_run=True, **options).total.shots == 0
    assert vqs.lowest_states(ISING, 1, dry_run=True, **options).total.shots == 0


def test_the_dry_run_at_a_depth_is_within_a_fifth():
    options = {"depth": 3, "backend": sampled(shots=4000)}
    cost = vqs.ground_state(ISING, dry_run=True, **options)
    assert cost.total.shots == pytest.approx(vqs.ground_state(ISING, **options).shots, rel=0.2)


def test_the_counts_of_a_stopped_search_at_a_depth_do_not_block_a_whole_one(tmp_path):
    options = {"depth": 3, "backend": sampled(shots=1000, mitigation=()), "checkpoint": tmp_path}
    assert not vqs.ground_state(ISING, callback=lambda step: True, **options).converged
    assert not (tmp_path / "measured").exists()
    assert vqs.ground_state(ISING, **options).converged
    assert any((tmp_path / "measured" / "jobs").iterdir())


class Counting(concurrent.futures.ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments, **keywords):
        self.submitted += 1
        return super().submit(*arguments, **keywords)


@pytest.mark.parametrize("options", [{}, {"depth": 3}])
def test_an_executor_runs_the_jobs_of_a_search(options):
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=1000, mitigation=(), seed=2)
    with Counting(1) as executor:
        lowest = vqs.ground_state(DIAGONAL, backend=backend, executor=executor, **options)
    assert executor.submitted and lowest.energy == pytest.approx(-1.5)


@pytest.mark.parametrize("options", [{}, {"depth": 3}])
def test_a_search_can_be_sent_to_another_process(options):
    task, controls = task_of(vqs.lowest_states, vqs.heisenberg(2), 1, **options)
    (lowest,) = run_task(pickle.loads(pickle.dumps(task)), controls)
    assert lowest.energy == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize("taper", [False, True])
def test_a_bit_string_has_no_parameters_and_serves_as_any_result(taper, tmp_path):
    lowest = vqs.ground_state(DIAGONAL, taper=taper)
    result = lowest.result
    assert result.parameter_names == () and result.parameters.shape == (1, 0)
    assert not cirq.is_parameterized(result.circuit())
    result.save(tmp_path)
    result.plot(tmp_path / "figure.png")
    for state in (lowest, result, vqs.load_result(tmp_path)):
        for backend in (None, sampled(shots=2000)):
            measured = vqs.measure(state, {"H": DIAGONAL}, backend=backend)
            assert measured.expectations["H"] == pytest.approx([-1.5], abs=0.1)


def test_a_bit_string_is_measured_within_a_time_budget():
    lowest = vqs.ground_state(DIAGONAL, backend=sampled(time_budget=40))
    assert lowest.energy == pytest.approx(-1.5, abs=0.02)
    assert lowest.result.metadata["backend"]["processor_seconds"] <= 40


def test_levels_that_are_bit_strings_are_measured_and_resumed(tmp_path):
    spy = Spy(cirq.Simulator(seed=1))
    backend = vqs.Sampled(spy, shots=1000, mitigation=(), seed=2)
    levels = vqs.lowest_states(DIAGONAL, 3, backend=backend, checkpoint=tmp_path)
    assert [level.energy for level in levels] == pytest.approx([-1.5, -0.5, 0.5])
    spent = spy.shots
    again = vqs.lowest_states(DIAGONAL, 3, backend=backend, checkpoint=tmp_path)
    assert spy.shots == spent and [level.energy for level in again] == [-1.5, -0.5, 0.5]


def test_a_measurement_that_knows_a_bit_string_by_its_idle_rotation_goes_on(tmp_path):
    """Without its choices, a search's checkpoint asks for the rotation."""
    vqs.ground_state(DIAGONAL, checkpoint=tmp_path)
    path = tmp_path / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"choices": {}}))
    old = vqs.ground_state(DIAGONAL, checkpoint=tmp_path).to_state()
    new = vqs.ground_state(DIAGONAL).to_state()
    assert old.ansatz.names == ("g0",)
    identities = [legacy.measurement_identity([s], {"z": "Z0"}, vqs.Exact()) for s in (old, new)]
    assert identities[0].marks(np.zeros(1)) == identities[1].marks(np.zeros(1))


def test_the_subspace_of_any_pure_states():
    H = vqs.heisenberg(2)
    singlet = vqs.ground_state(H, taper=True)
    # Post-selecting the third qubit of a GHZ state in the X basis leaves a Bell state, a triplet.
    ghz = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.CNOT(A, C), cirq.H(C))
    basis = [singlet, singlet.result, singlet.to_state(), vqs.Ansatz(ghz, postselect={C: 0})]
    assert vqs.subspace_spectrum(basis, H).energies == pytest.approx([-3, 1])
    with pytest.raises(vqs.VqsError, match="pure states"):
        vqs.subspace_spectrum([vqs.Ansatz(ghz, environment=[C])], H)
    with pytest.raises(vqs.VqsError, match="list"):
        vqs.subspace_spectrum(singlet, H)


def test_bit_strings_of_a_subspace_belong_to_the_qubits_of_the_hamiltonian():
    a, b = cirq.GridQubit.rect(1, 2)
    H = cirq.X(a) * cirq.X(b) + 0.75 * cirq.Z(a)
    assert vqs.subspace_spectrum(["01", "10"], H).energies == pytest.approx([-1.25, 1.25])


def test_the_dry_run_of_a_device_is_within_a_fifth():
    cost = vqs.calibrate(sampler(), DEVICE, shots=1e5, dry_run=True)
    calibration = vqs.calibrate(sampler(), DEVICE, shots=1e5)
    assert cost.total.shots == pytest.approx(calibration.shots, rel=0.2)


def test_the_calibration_of_a_state_is_priced_and_serves_measure():
    circuit = cirq.Circuit(cirq.ry(0.7)(A), cirq.CNOT(A, B))
    observables = {"z": "Z0", "xx": "X0 X1"}
    plan = vqs.compile(circuit, device=DEVICE, observables=observables)
    calibration = vqs.calibrate(sampler(), plan, shots=2e4, seed=1)
    cost = vqs.calibrate(sampler(), plan, shots=2e4, dry_run=True)
    assert cost.total.shots == pytest.approx(calibration.shots, rel=0.2)

    alone = vqs.measure(circuit, observables, backend=sampled(shots=2e4))
    served = vqs.measure(circuit, observables, backend=sampled(shots=2e4, calibration=calibration))
    assert served.shots_by_use["calibration"] < alone.shots_by_use["calibration"] / 3
    for name, true in {"z": np.cos(0.7), "xx": np.sin(0.7)}.items():
        assert abs(served.expectations[name][0] - true) < 4 * served.expectation_errors[name][0]


def test_jobs_is_another_name_for_the_checkpoint(tmp_path):
    options = {"shots": 1e4, "experiments": "readout"}
    _, controls = task_of(vqs.calibrate, sampler(), DEVICE, jobs=tmp_path, **options)
    assert controls.checkpoint == tmp_path
    task_of(vqs.calibrate, sampler(), DEVICE, jobs=tmp_path, checkpoint=f"{tmp_path}/", **options)
    with pytest.raises(vqs.VqsError, match="another name"):
        vqs.calibrate(sampler(), DEVICE, jobs=tmp_path, checkpoint=tmp_path / "other", **options)
    with pytest.raises(vqs.VqsError, match="no use for callback"):
        vqs.calibrate(sampler(), DEVICE, callback=print, **options)
