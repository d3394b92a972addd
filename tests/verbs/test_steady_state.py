import json
import shutil

import cirq
import numpy as np
import pytest
import qutip

import vqs_cirq as vqs
from tests.references import SAMPLES

pytestmark = pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")
LOWER = qutip.destroy(2)
DRIVEN = vqs.Lindblad("X0 / 2", ["(X0 + 1j Y0) / 2"])
Z = {"observables": {"z": "Z0"}}


def distance(result, true):
    return np.linalg.norm(result.state() - true.full(), "nuc") / 2


@pytest.mark.parametrize("options", [{}, {"method": "rk45"}], ids=["fitted", "evolved"])
@pytest.mark.parametrize(("drive", "rate"), [(0.003, 1), (0.005, 0.01), (5e8, 1e9), (5e-7, 1e-6)])
def test_a_driven_qubit_is_right_at_any_strength_and_in_any_unit(drive, rate, options):
    H = drive * qutip.sigmax()
    jumps = [rate**0.5 * LOWER]
    result = vqs.steady_state(vqs.Lindblad(H, jumps), **options)
    true = qutip.steadystate(H / rate, [LOWER])
    assert distance(result, true) < 2e-4


@pytest.mark.parametrize("rate", [1e-2, 1e-7])
def test_a_thermal_qubit_is_right_however_slowly_it_decays(rate):
    jumps = [rate**0.5 * LOWER, (rate / 4) ** 0.5 * LOWER.dag()]
    result = vqs.steady_state(vqs.Lindblad("Z0 / 2", jumps), **Z)
    assert result.expectations["z"][-1] == pytest.approx(0.6, abs=1e-4)


def test_the_curves_and_the_distances_on_the_way_are_true():
    H = qutip.tensor(qutip.sigmax(), qutip.sigmax()) + qutip.tensor(qutip.sigmax(), qutip.qeye(2))
    jumps = [qutip.expand_operator(LOWER, [2, 2], site) for site in range(2)]
    result = vqs.steady_state(vqs.Lindblad(H, jumps), start="10", reference=True, **Z)
    precision = {"atol": 1e-12, "rtol": 1e-10}
    true = qutip.mesolve(H, qutip.basis([2, 2], [1, 0]), result.times, jumps, options=precision)
    states = zip(result.times, true.states, strict=True)
    distances = [np.linalg.norm(result.state(t) - rho.full(), "nuc") / 2 for t, rho in states]
    assert result.error_bounds == pytest.approx(distances, abs=1e-7) and max(distances) < 5e-3
    assert result.exact["z"] == pytest.approx(result.expectations["z"], abs=0.01)
    assert distance(result, qutip.steadystate(H, jumps)) < 2e-4


def test_a_liouvillian_serves_as_it_is_and_as_a_superoperator():
    a = qutip.destroy(3)
    liouvillian = qutip.liouvillian(0.4 * (a + a.dag()) + 0.3 * a.dag() ** 2 * a**2, [a])
    true = qutip.expect(a.dag() * a, qutip.steadystate(liouvillian))
    for given in (liouvillian, vqs.Superoperator(liouvillian)):
        result = vqs.steady_state(given, observables={"n": a.dag() * a})
        assert result.expectations["n"][-1] == pytest.approx(true, abs=1e-3)


@pytest.mark.parametrize(("dims", "excitations"), [([3, 3], 2), ([2] * 7, 1)])
def test_an_excitation_restricted_basis_is_one_subsystem(dims, excitations):
    modes = qutip.enr_destroy(dims, excitations)
    hops = sum(a.dag() * b for a, b in zip(modes, modes[1:], strict=False)) + 0.3 * modes[0]
    H = hops + hops.dag()
    number = modes[1].dag() * modes[1]
    result = vqs.steady_state(vqs.Lindblad(H, modes), observables={"n": number})
    true = qutip.expect(number, qutip.steadystate(H, modes))
    assert result.expectations["n"][-1] == pytest.approx(true, abs=1e-3)


def test_a_fit_leaves_a_minimum_that_no_local_rotation_does():
    """Level 4 of five is three flips from level 3, which a heated oscillator must pass."""
    a = qutip.destroy(5)
    H = a.dag() * a
    jumps = [a, 0.9 * a.dag() ** 4 / 5]
    result = vqs.steady_state(vqs.Lindblad(H, jumps))
    assert abs(result.state()[:5, :5] - qutip.steadystate(H, jumps).full()).max() < 2e-4


def test_too_few_parameters_and_too_short_a_time_are_named():
    with pytest.warns(vqs.AnsatzWarning, match="Raise max_parameters"):
        assert len(vqs.steady_state(DRIVEN, max_parameters=1).parameter_names) == 1
    with pytest.warns(vqs.AnsatzWarning, match="has not come to rest"):
        vqs.steady_state(DRIVEN, duration=1)


def test_a_fit_keeps_to_a_devices_couplers():
    dynamics = vqs.Lindblad(vqs.ising(3), [f"X{k} + 1j Y{k}" for k in range(3)])
    result = vqs.steady_state(dynamics, device="willow_pink")
    qubits = result.ansatz.qubits
    places = [cirq.GridQubit(*place) for _, place in result.metadata["layout"]]
    layout = dict(zip(qubits, places, strict=True))
    pairs = [op.qubits for op in result.circuit().all_operations() if len(op.qubits) > 1]
    assert pairs and all(layout[a].is_adjacent(layout[b]) for a, b in pairs)


@pytest.mark.parametrize(
    ("dynamics", "reason"),
    [
        (vqs.Lindblad("X0", []), "Nothing decays"),
        (vqs.Lindblad("X0", ["0 X0"]), "Nothing decays"),
        (vqs.Superoperator([(1, "X0", "X0")]), "does not conserve the trace"),
        (vqs.RealTime("X0"), "needs dissipation"),
        (vqs.Superoperator([("t", "X0", "X0"), ("-t", 1, 1)]), "does not depend on time"),
        (vqs.Lindblad(vqs.ising(6), ["X0"]), "Give a duration"),
    ],
)
def test_a_refusal_has_the_right_reason(dynamics, reason):
    with pytest.raises(vqs.VqsError, match=reason):
        vqs.steady_state(dynamics)


def test_a_stored_fit_is_read_and_a_damaged_one_is_refused(tmp_path):
    folder = shutil.copytree(SAMPLES / "steady-fit-1", tmp_path / "fit")
    path = folder / "steps" / "0000000.json"
    content = json.loads(path.read_text())
    result = vqs.steady_state(DRIVEN, checkpoint=folder, **Z)
    assert result.parameters[-1].tolist() == content["angles"][-1]
    assert result.expectations["z"][-1] == pytest.approx(1 / 3, abs=1e-4)
    for damage in ({"angles": content["angles"][1:]}, {"picks": [10**6]}, {"angles": None}):
        path.write_text(json.dumps(content | damage))
        with pytest.raises(vqs.VqsError, match="damaged"):
            vqs.steady_state(DRIVEN, checkpoint=folder, **Z)


def test_a_start_that_is_at_rest_needs_no_parameter(tmp_path):
    decay = vqs.Lindblad("Z0", ["X0 + 1j Y0"])
    for _ in range(2):  # The second call reads the checkpoint.
        result = vqs.steady_state(decay, checkpoint=tmp_path / "checkpoint", **Z)
        assert result.parameter_names == ()
    assert result.circuit().unitary() == pytest.approx(np.eye(4))
    assert result.plot().axes

    sampled = vqs.Sampled(cirq.Simulator(seed=1), shots=100)
    for backend in (None, sampled):
        measured = vqs.measure(result, {"z": "Z0"}, backend=backend)
        assert measured.expectations["z"] == pytest.approx(1)

    result.save(tmp_path / "result")
    assert vqs.load_result(tmp_path / "result").state() == pytest.approx(np.diag([1, 0]))


def test_a_steady_state_and_a_gibbs_state_serve_as_starts():
    again = vqs.steady_state(DRIVEN, start=vqs.steady_state(DRIVEN), **Z)
    assert again.expectations["z"] == pytest.approx(1 / 3, abs=1e-3)

    from_thermal = vqs.steady_state(DRIVEN, start=vqs.gibbs_state("Z0", temperature=1), **Z)
    assert from_thermal.expectations["z"][[0, -1]] == pytest.approx([-np.tanh(1), 1 / 3], abs=1e-3)
