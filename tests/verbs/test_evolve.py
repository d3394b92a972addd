import warnings

import cirq
import numpy as np
import pytest
import qutip
import scipy.integrate
import sympy

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references, zoo
from tests.scheduler.samplers import willow
from tests.zoo import a, b, q

BLOCH = cirq.Circuit(cirq.ry(a)(q[0]), cirq.rz(b)(q[0]))
DRIVEN = vqs.RealTime([cirq.Z(q[0]), (cirq.X(q[0]), sympy.sin(sympy.Symbol("t")) / 2)])


@pytest.mark.parametrize(
    "options", [{}, {"method": "rk4"}, {"solver": vqs.Tikhonov(1e-6), "method": "heun"}]
)
def test_a_singular_start(options):
    workload = workloads.ising(6, 3)
    with warnings.catch_warnings(action="error"):
        result = vqs.evolve(*workload, workload.zeros, duration=1, dt=0.05, **options)
    fidelities = references.fidelities(result, vqs.ising(6))
    assert fidelities.min() > 0.999


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_orders_of_convergence(method, order):
    def final(**options):
        return vqs.evolve(
            BLOCH, DRIVEN, [1, 0], duration=1, solver=np.linalg.solve, **options
        ).parameters[-1]

    true = final(dt=1, tolerance=1e-13)
    coarse, fine = (np.linalg.norm(final(dt=dt, method=method) - true) for dt in (0.04, 0.02))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("solver", [None, vqs.Cutoff(), np.linalg.solve])
def test_time_dependence_against_qutip(solver):
    result = vqs.evolve(
        BLOCH,
        DRIVEN,
        [1, 0],
        duration=2,
        dt=0.3,
        observables={"x": "X0"},
        solver=solver,
        reference=True,
    )
    np.testing.assert_allclose(result.times, [*np.arange(7) * 0.3, 2])
    h = [qutip.sigmaz(), [qutip.sigmax(), lambda t: np.sin(t) / 2]]
    true = qutip.sesolve(
        h, qutip.Qobj([np.cos(0.5), np.sin(0.5)]), result.times, e_ops=[qutip.sigmax()]
    )
    np.testing.assert_allclose(
        [result.expectations["x"], result.exact["x"]], [true.expect[0]] * 2, atol=1e-4
    )


def test_regularisers_as_plain_callables():
    matrix = np.diag([2, 1e-3])
    vector = np.ones(2)
    np.testing.assert_allclose(vqs.Tikhonov(0.5)(matrix, vector), [1 / 2.5, 1 / 0.501])
    np.testing.assert_allclose(vqs.Cutoff(0.01)(matrix, vector), [0.5, 0])


def test_mixed_imaginary_time_has_the_full_form():
    ansatz = vqs.Ansatz(cirq.Circuit(cirq.ry(a)(q[0]), cirq.CNOT(q[0], q[1])), environment=[q[1]])
    for backend in (None, willow()):
        options = {"observables": {"z": "Z0"}, "backend": backend, "reference": True}
        dynamics = vqs.ImaginaryTime("Z0 + 2")
        result = vqs.evolve(ansatz, dynamics, [np.pi / 2], duration=0.5, dt=0.05, **options)
        true = -np.tanh(2 * result.times)
        errors = result.expectation_errors["z"]
        np.testing.assert_allclose(result.exact["z"], true, atol=1e-8)
        assert (
            abs(result.expectations["z"] - true) < 1e-5 + 5 * errors
        ).all() and errors.max() < 0.01


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize(
    ("kind", "principle", "metric"),
    [
        (vqs.RealTime, "mclachlan", "full"),
        (vqs.ImaginaryTime, "mclachlan", "full"),
        (vqs.RealTime, "mclachlan_uncorrected", "full"),
        (vqs.RealTime, "tdvp", "full"),
        (vqs.RealTime, "mclachlan", "diagonal"),
    ],
)
def test_the_residual_of_a_pure_state(kind, principle, metric):
    ansatz = vqs.Ansatz(BLOCH + cirq.Circuit(cirq.ry(0.4)(q[1]), cirq.CZ(q[0], q[1])))
    hamiltonian = zoo.random_hamiltonian(q[:2], 5)
    values = np.array([0.9, 0.3])
    options = {
        "duration": 1e-7,
        "dt": 1e-7,
        "method": "euler",
        "principle": principle,
        "metric": metric,
    }
    for backend in (None, willow(mitigation=())):
        result = vqs.evolve(ansatz, kind(hamiltonian), values, backend=backend, **options)
        phi = references.state(ansatz, values)
        moved = (
            (result.parameters[1] - values)
            / 1e-7
            @ references.derivatives(lambda v: references.state(ansatz, v), values)
        )
        driven = hamiltonian.matrix(q[:2]) @ phi
        miss = moved + (1j * driven if kind is vqs.RealTime else driven)
        if principle != "mclachlan_uncorrected":
            miss -= np.vdot(phi, miss) * phi
        assert (
            abs(result.residuals[0] - np.linalg.norm(miss) ** 2)
            < 1e-6 + 4 * result.residual_errors[0]
            < 0.2
        )


@pytest.mark.parametrize("name", ["imaginary", "lindblad"])
def test_the_residual_of_a_mixed_state(name):
    ansatz = zoo.mixed_ansatz()
    (dynamics, generator) = zoo.mixed_dynamics(0.0)[name]
    values = zoo.random_values(ansatz)
    matrix, vector = references.mixed_system(ansatz, generator, values)
    expected = np.linalg.norm(
        generator(references.density(ansatz, values))
    ) ** 2 - vector @ np.linalg.solve(matrix, vector)
    for backend in (None, willow(1e7)):
        result = vqs.evolve(ansatz, dynamics, values, duration=0, dt=1, backend=backend)
        assert abs(result.residuals[0] - expected) < 1e-4 + 4 * result.residual_errors[0] < 0.3


@pytest.mark.slow
def test_a_measured_residual_is_not_flattered_by_its_own_noise():
    workload = workloads.ising(3, 2)
    values = workload.angles()
    dynamics = vqs.RealTime("X0 + Y1 + Z1 Z2 + Y0 Y2")
    exact = vqs.equation(workload.ansatz, dynamics, values)
    start = references.state(workload.ansatz, values)
    driven = dynamics.hamiltonian.wired(q[:3])
    image = sum(pauli.on(q).matrix(q[:3]) for pauli in driven.paulis) @ start
    variance = np.linalg.norm(image) ** 2 - abs(np.vdot(start, image)) ** 2
    misses = []
    errors = []
    for seed in range(16):
        options = {"backend": willow(3e4, seed=seed, observable_shots=1e6), "method": "euler"}
        result = vqs.evolve(workload.ansatz, dynamics, values, duration=0.02, dt=0.02, **options)
        rate = (result.parameters[1] - values) / 0.02
        errors.append(result.residual_errors[0])
        misses.append(
            result.residuals[0] - (rate @ exact.matrix @ rate - 2 * exact.vector @ rate + variance)
        )
    # It may read too high by a part of its error bar, since it is never negative.
    assert -2 * np.std(misses) / np.sqrt(len(misses)) < np.mean(misses) < np.mean(errors)


@pytest.mark.parametrize("layers", [1, 2])
def test_the_error_bound_holds_and_the_user_is_told(layers):
    workload = workloads.ising(5, layers)
    with pytest.warns(vqs.AnsatzWarning, match="cannot follow"):
        result = vqs.evolve(*workload, workload.zeros, duration=1.5, dt=0.025)
    distances = np.sqrt(2 - 2 * np.sqrt(np.minimum(references.fidelities(result, vqs.ising(5)), 1)))
    assert (distances <= result.error_bounds + 1e-7).all() and result.error_bounds[
        -1
    ] < 3 * distances[-1]
    assert result.error_bounds[-1] == pytest.approx(
        scipy.integrate.trapezoid(result.residuals**0.5, result.times), rel=0.1
    )
    assert "cannot follow" in str(result)


@pytest.mark.parametrize(
    ("problem", "principle", "cause"),
    [
        ((BLOCH, vqs.RealTime("X0")), "dirac_frenkel", "complex θ̇"),
        ((BLOCH, vqs.ImaginaryTime("X0")), "tdvp", "imaginary"),
        ((BLOCH, vqs.Lindblad("X0", [])), "tdvp", "mixed state"),
        ((BLOCH, vqs.Lindblad("X0", [])), "mclachlan_uncorrected", "no global phase"),
        ((BLOCH, vqs.Superoperator([(1, "X0", 1)])), "mclachlan", "keep ρ Hermitian"),
        ((cirq.Circuit(cirq.rx(a + b)(q[0])), vqs.RealTime("X0")), "tdvp", "nothing to solve"),
    ],
)
def test_a_missing_equation_comes_with_its_reason(problem, principle, cause):
    for backend in (None, willow()):
        with pytest.raises(vqs.VqsError, match=cause):
            vqs.evolve(
                *problem, [0.5, 0.4], duration=0.1, dt=0.1, principle=principle, backend=backend
            )


@pytest.mark.parametrize("principle", ["dirac_frenkel", "tdvp", "mclachlan_uncorrected"])
def test_the_principles_agree_where_the_ansatz_holds_the_phase(principle):
    circuit = BLOCH + (
        cirq.Circuit()
        if principle == "tdvp"
        else cirq.Circuit(cirq.global_phase_operation(sympy.exp(sympy.I * zoo.c)))
    )
    initial = [1, 0.2, 0][: 3 - (principle == "tdvp")]
    options = {"duration": 0.5, "dt": 0.05, "observables": {"x": "X0"}}
    for backend, atol in ((None, 1e-4), (willow(), 0.02)):
        result = vqs.evolve(
            circuit,
            DRIVEN,
            initial,
            principle=principle,
            backend=backend,
            reference=True,
            **options,
        )
        np.testing.assert_allclose(result.expectations["x"], result.exact["x"], atol=atol)


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0},
        {"duration": -1},
        {"dt": 1e-12},
        {"method": "rk5"},
        {"solver": lambda m, v: v[:1]},
        {"backend": "exact"},
        {"observables": ["Z0"]},
        {"observables": {"z": "Z7"}},
    ],
)
def test_bad_options(options):
    with pytest.raises(vqs.VqsError):
        vqs.evolve(BLOCH, DRIVEN, [1, 0], **{"duration": 1, "dt": 0.5} | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize(("noisy", "seed"), [(False, 1), (False, 2), (False, 3), (True, 1)])
def test_the_quench_through_a_sampler(noisy, seed):
    workload = workloads.ising(4, 2)
    observable = workloads.mean_z(4)
    options = {"observables": {"z": observable}, "backend": willow(1e6, noisy, seed)}
    result = vqs.evolve(*workload, workload.zeros, duration=1, dt=0.05, **options)
    states = [references.true_state(vqs.ising(4), np.eye(16)[0], time) for time in result.times]
    misses = np.abs(
        result.expectations["z"] - [np.vdot(s, observable.matrix() @ s).real for s in states]
    )
    assert misses.max() < 0.05 and (misses < 5 * result.expectation_errors["z"] + 0.004).all()
    assert result.shots_by_use["equation"] == pytest.approx(21e6, rel=0.2)


@pytest.mark.parametrize(
    "options", [{"method": "rk45"}, {"solver": vqs.Cutoff()}, {"method": "rk4"}]
)
def test_other_methods_on_a_sampler(options):
    result = vqs.evolve(
        BLOCH,
        DRIVEN,
        [1, 0],
        duration=0.5,
        dt=0.1,
        observables={"x": "X0"},
        backend=willow(1e5),
        reference=True,
        **options,
    )
    assert (
        np.abs(result.expectations["x"] - result.exact["x"]) < 5 * result.expectation_errors["x"]
    ).all()


def test_a_postselected_run_reports_its_success():
    circuit = cirq.Circuit(cirq.H(q[0]), cirq.ry(a)(q[1]).controlled_by(q[0]))
    ansatz = vqs.Ansatz(circuit, postselect={q[1]: 0})
    for backend, atol in ((None, 1e-4), (willow(), 0.02)):
        options = {"observables": {"z": "Z0"}, "backend": backend}
        result = vqs.evolve(
            ansatz, vqs.ImaginaryTime("-Z0"), [1.5], duration=0.3, dt=0.05, **options
        )
        ratio = np.cos(0.75) ** 2 * np.exp(-4 * result.times)
        np.testing.assert_allclose(result.expectations["z"], (1 - ratio) / (1 + ratio), atol=atol)
        np.testing.assert_allclose(result.success_probabilities, (1 + ratio) / 2, atol=atol)
