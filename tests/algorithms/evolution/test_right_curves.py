"""Runs that once gave a wrong curve in silence. Each now follows the truth, or says why not."""

import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.stress import evolution as stress
from tests import references
from tests.scheduler.samplers import willow
from tests.zoo import a, b, q
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.formats.circuits.gates import read_gate_list
from vqs_cirq.symbolic.problem import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
LOWER = "0.5 X0 + 0.5j Y0"
TURN = cirq.Circuit(cirq.rx(a)(q[0]))
Z = {"observables": {"z": "Z0"}}
BACKENDS = pytest.mark.parametrize(
    "backend", [lambda: None, lambda: willow(1e5)], ids=["exact", "sampled"]
)
DEUTERON = "5.907 - 2.1433 X0 X1 - 2.1433 Y0 Y1 + 0.21829 Z0 - 6.125 Z1"


def assert_ends_at(result, name, value, slack=2e-3):
    assert (
        abs(result.expectations[name][-1] - value) < slack + 4 * result.expectation_errors[name][-1]
    )
    assert not result.warnings


def cause(result):
    return result.warnings[0].partition(" from about")[0]


def test_growth_holds_its_threshold_between_output_times():
    result = vqs.evolve_adaptive(cirq.Circuit(), vqs.RealTime(vqs.ising(4)), duration=1, dt=0.5)
    fidelities = references.fidelities(result, vqs.ising(4))
    assert (fidelities >= 1 - result.error_bounds**2 - 1e-12).all()
    assert result.error_bounds[-1] < np.sqrt(1e-3)


def box(time):
    return np.pi / 0.8 * (5.35 < time < 5.75)


PULSES = {
    "box": box,
    "narrow box": lambda t: np.pi / 0.004 * (7.1 < t < 7.102),
    "box on output times": lambda t: np.pi / 2 * (5 <= t < 6),
    "gaussian": sympy.sqrt(sympy.pi)
    / 0.02
    * sympy.exp(-(((sympy.Symbol("t") - 3.37) / 0.01) ** 2)),
}


@pytest.mark.slow
@BACKENDS
@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_is_found(name, backend):
    dynamics = vqs.RealTime([("X0", PULSES[name])])
    result = vqs.evolve(
        TURN, dynamics, [0], duration=10, dt=1, backend=backend(), reference=True, **Z
    )
    assert_ends_at(result, "z", -1)
    assert result.exact["z"][-1] == pytest.approx(-1, abs=1e-6)


def test_max_step_finds_a_pulse_that_the_scan_is_too_coarse_for():
    dynamics = vqs.RealTime([("X0", lambda t: np.pi / 4e-5 * (0.50001 < t < 0.50003))])
    problem = problem_of(TURN, dynamics, "mclachlan")
    assert not TimeScale(problem, 1, 0.5).envelopes.vary and TimeScale(
        problem, 1, 1e-4
    ).envelopes.jumps(0, 1)


def test_max_step_divides_a_fixed_step():
    options = {"duration": 1, "method": "euler"}
    circuit = TURN + cirq.Circuit(cirq.rz(b)(q[0]))
    dynamics = vqs.RealTime("X0 + Y0")
    coarse = vqs.evolve(circuit, dynamics, [1, 0], dt=0.5, max_step=0.1, **options)
    fine = vqs.evolve(circuit, dynamics, [1, 0], dt=0.1, **options)
    np.testing.assert_allclose(coarse.parameters, fine.parameters[::5], atol=1e-12)


@BACKENDS
@pytest.mark.parametrize("method", ["euler", "heun", "rk4"])
def test_a_named_method_keeps_its_steps_and_says_that_they_miss_a_pulse(method, backend):
    dynamics = vqs.RealTime([("X0", lambda t: box(t + 0.3))])
    result = vqs.evolve(TURN, dynamics, [0], duration=10, dt=1, method=method, backend=backend())
    assert not result.parameters.any() and result.error_bounds[-1] >= 1
    assert cause(result) == "The steps are too long"


@pytest.mark.slow
@BACKENDS
def test_a_stiff_imaginary_time(backend):
    circuit = read_gate_list(["x 0", "ry(a) 1", "cx 1 0"])
    options = {"duration": 3, "dt": 0.2, "observables": {"e": DEUTERON}}
    result = vqs.evolve(circuit, vqs.ImaginaryTime(DEUTERON), [0], backend=backend(), **options)
    assert_ends_at(result, "e", -1.7489)
    assert result.expectation_errors["e"][-1] < 0.1
    assert np.isnan(result.error_bounds).all() and "error estimate" in str(result)
    named = vqs.evolve(
        circuit, vqs.ImaginaryTime(DEUTERON), [0], backend=backend(), method="heun", **options
    )
    assert cause(named) == "The steps are too long"


def test_a_budget_that_cannot_pay_for_short_steps_says_so():
    circuit = read_gate_list(["x 0", "ry(a) 1", "cx 1 0"])
    backend = willow(None, budget=30_000)
    result = vqs.evolve(
        circuit, vqs.ImaginaryTime(DEUTERON), [0], duration=3, dt=0.2, backend=backend
    )
    assert any("budget cannot pay" in text for text in result.warnings) and result.shots <= 30_000


@BACKENDS
@pytest.mark.parametrize("start", [0, 0.01])
def test_a_mixed_ansatz_leaves_a_pure_state(start, backend):
    ansatz = vqs.purified_ansatz("X0 + 0.5 Z0", 2, prepare=cirq.X(q[0]))
    dynamics = vqs.Lindblad("X0 + 0.5 Z0", [LOWER])
    initial = [start] * 5
    result = vqs.evolve(ansatz, dynamics, initial, duration=0.5, dt=0.1, backend=backend(), **Z)
    field = references.lindbladian(np.array([[0.5, 1], [1, -0.5]]), [np.array([[0, 1], [0, 0]])])
    matrix = np.array([field(unit.reshape(2, 2) + 0j).ravel() for unit in np.eye(4)]).T
    true = scipy.linalg.expm(0.5 * matrix) @ references.density(ansatz, initial).ravel()
    assert_ends_at(result, "z", (true[0] - true[3]).real)
    np.testing.assert_array_equal(result.parameters[0], initial)
    missed = references.density(ansatz, result.parameters[-1]) - true.reshape(2, 2)
    assert np.abs(np.linalg.eigvalsh(missed)).sum() / 2 <= result.error_bounds[-1]


def test_a_pure_state_leaves_a_pole():
    circuit = cirq.Circuit(cirq.ry(a)(q[0]), cirq.rz(b)(q[0]))
    result = vqs.evolve(circuit, vqs.RealTime("X0"), [0, 0], duration=0.5, dt=0.25, **Z)
    assert_ends_at(result, "z", np.cos(1), slack=0.01)


@settings(max_examples=8)
@given(st.floats(-3, 3), st.sampled_from([vqs.Tikhonov(), vqs.Cutoff()]))
def test_the_curve_does_not_depend_on_a_parameters_unit(exponent, solver):
    def curve(scale):
        workload = workloads.ising(3, 2)
        name = workload.ansatz.parameters[1]
        circuit = cirq.resolve_parameters_once(workload.ansatz.circuit, {name: scale * name})
        options = {"duration": 0.5, "dt": 0.25, "solver": solver, "observables": {"z": "Z1"}}
        return vqs.evolve(circuit, workload.dynamics, workload.zeros, **options).expectations["z"]

    np.testing.assert_allclose(curve(10**exponent), curve(1), atol=1e-5)


@BACKENDS
def test_a_parameter_with_a_small_factor_keeps_up(backend):
    circuit = read_gate_list(["ry(a) 0", "ry(0.003*b) 1"])
    options = {"duration": 0.5, "dt": 0.1, "observables": {"z": "Z1"}, "backend": backend()}
    assert_ends_at(vqs.evolve(circuit, vqs.RealTime("Y0 + Y1"), [0, 0], **options), "z", np.cos(1))


def test_a_damped_chain_that_is_lost_warns():
    jumps = [np.sqrt(0.3) * (cirq.X(site) + 1j * cirq.Y(site)) / 2 for site in q[:3]]
    ansatz = vqs.purified_ansatz(vqs.ising(3), 3)
    result = vqs.evolve(ansatz, vqs.Lindblad(vqs.ising(3), jumps), [0] * 18, duration=3, dt=0.1)
    assert cause(result) == "The ansatz cannot follow the dynamics" and "error bound" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [None, willow()], ids=["exact", "sampled"])
def test_a_shallow_quench_warns_of_its_ansatz(backend):
    workload = workloads.ising(4, 2)
    result = vqs.evolve(*workload, workload.zeros, duration=1.2, dt=0.05, backend=backend)
    assert any(text.startswith("The ansatz") for text in result.warnings)


def test_a_few_percent_of_a_fast_motion_is_not_lost_in_silence():
    circuit = TURN + cirq.Circuit(cirq.I(q[1]))
    with pytest.warns(vqs.AnsatzWarning, match="cannot follow") as caught:
        vqs.evolve(circuit, vqs.RealTime("10 X0 + 0.3 X1"), [0], duration=1, dt=0.1)
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_a_good_ansatz_with_few_shots_names_the_shots():
    workload = workloads.ising(4, 3)
    result = vqs.evolve(*workload, workload.zeros, duration=0.8, dt=0.05, backend=willow(1e5))
    assert result.warnings and all("shots" in w and "ansatz" not in w for w in result.warnings)


def test_an_unmitigated_device_is_named():
    workload = workloads.ising(3, 2)
    backend = vqs.Sampled(vqs.virtual_sampler("weber", seed=1), "weber", shots=1e6, mitigation=())
    result = vqs.evolve(*workload, workload.zeros, duration=0.4, dt=0.05, backend=backend)
    assert any("device's noise" in text for text in result.warnings)
    assert not any("ansatz" in text for text in result.warnings)


def test_a_heavy_regulariser_is_named():
    result = vqs.evolve(TURN, vqs.RealTime("X0"), [0], duration=1, dt=0.5, solver=vqs.Tikhonov(0.1))
    assert cause(result) == "The solver's θ̇ is not the best one"


@pytest.mark.parametrize(("extra", "warns"), [("0 Z0", False), ("0.12 X20 X21", True)])
def test_a_wide_system_is_judged_site_by_site(extra, warns):
    """Spread over 40 sites the bound is harmless. The same on one site is not."""
    workload = workloads.ising(40, 2)
    dynamics = vqs.RealTime([vqs.ising(40), extra])
    result = vqs.evolve(workload.ansatz, dynamics, workload.zeros, duration=0.5, dt=0.1)
    assert (
        0.025 < result.error_bounds[-1] < 0.025 * np.sqrt(40 / 4) and bool(result.warnings) == warns
    )


@pytest.mark.slow
def test_a_slice_of_the_stress_benchmark():
    outcomes = [stress.run(seed) for seed in range(10_020, 10_050)]
    assert not [o.seed for o in outcomes if o.is_silently_wrong or o.bound_holds is False]
    assert sum(o.bound_holds is True for o in outcomes) >= 10
    close = [outcome for outcome in outcomes if outcome.distance <= stress.CLOSE]
    assert sum(bool(outcome.warnings) for outcome in close) <= len(close) / 10
    assert any(o.warnings for o in outcomes) and any(o.sampled for o in outcomes)
