"""The sums behind a run's error bound, on problems whose answers are known."""

import dataclasses
import types

import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from vqs_cirq.algorithms.stepping.error_monitors import _Path
from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Residual

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
PHASE = cirq.Circuit(cirq.rz(sympy.Symbol("a"))(cirq.LineQubit(0)))


def test_a_steps_path_is_the_quartic_through_its_ends_and_middle():
    curve = np.polynomial.Polynomial([0.1, -1, 2, 0.5, -3])
    here, there = (
        types.SimpleNamespace(time=t, values=curve([t]), velocity=curve.deriv()([t]))
        for t in (1, 3)
    )
    found = _Path(here, TrialStep(there, middle=curve([2])))(1.3)
    np.testing.assert_allclose(found, [curve([1.3]), curve.deriv()([1.3])])


def test_a_state_that_cannot_move_falls_behind_at_its_speed():
    result = vqs.evolve(PHASE, vqs.RealTime("0.1 X0"), [0], duration=1, dt=0.25)
    np.testing.assert_allclose(result.residuals, 0.01)
    np.testing.assert_allclose(result.error_bounds, 0.1 * result.times, atol=1e-6)


def test_a_mixed_state_that_cannot_move_has_the_bound_of_its_trace_norm():
    """Here dρ/dt has the eigenvalues ±0.1, so ‖dρ/dt‖₁/2 is 0.1."""
    environment = cirq.LineQubit(1)
    ansatz = vqs.Ansatz(PHASE + cirq.I(environment), environment=[environment])
    result = vqs.evolve(ansatz, vqs.RealTime("0.1 X0"), [0], duration=1, dt=0.25)
    np.testing.assert_allclose(result.error_bounds, 0.1 * result.times, atol=1e-6)


def test_the_residuals_integral_is_the_trapezoidal_rule():
    budget = ErrorBudget()
    budget.add_residuals(Residual(4, 0.3), Residual(17, 0.4, scatter=1), 0.5)
    assert (budget.root, budget.square, budget.error) == pytest.approx((1.5, 5, 0.175))


class Blurred(vqs.Backend):
    """Exact, but for Gaussian noise on V."""

    capabilities = vqs.Capabilities(shot_noise=True, free_evaluations=False)
    random = np.random.default_rng(0)

    def prepare(self, problem):
        exact = vqs.Exact().prepare(problem)

        def equation(values, time):
            true = exact.equation(values, time)
            noise = self.random.normal(0, 0.3, (101, len(values)))
            draws = np.zeros((100, *true.matrix.shape)), noise[1:]
            return dataclasses.replace(true, vector=true.vector + noise[0], deviations=draws)

        return types.SimpleNamespace(equation=equation, observe=exact.observe)


def test_the_residual_is_not_biased_by_the_noise_that_was_fitted():
    """The true residual is 9 + (θ̇ − 2)²/4, or 9 + 4·0.3² on average. The fit has 9 − 4·0.3²."""
    first, idle = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(first), cirq.I(idle))
    problem = circuit, vqs.RealTime("X0 + 3 X1"), [0]
    options = {"duration": 4, "dt": 0.01, "method": "euler", "solver": vqs.Tikhonov(1e-9)}
    residuals = vqs.evolve(*problem, backend=Blurred(), **options).residuals - 9
    assert abs(residuals.mean() - 4 * 0.3**2) < 3 * residuals.std() / np.sqrt(len(residuals)) < 0.3


def error_of(method, dt):
    """θ̇ = eᵗ/5, with so loose a tolerance that each step is `dt`."""
    problem = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime([("X0", lambda t: np.exp(t) / 10)]), [0]
    options = {"method": method, "tolerance": 1, "residuals": False, "solver": vqs.Cutoff()}
    return vqs.evolve(*problem, duration=2, dt=dt, **options).parameters[-1, 0] - np.expm1(2) / 5


def test_adams_errs_as_the_trapezoidal_rule_does():
    assert error_of("adams", 0.01) == pytest.approx(0.01**2 / 12 * np.expm1(2) / 5, rel=0.1)


def test_dormand_prince_is_of_fifth_order():
    assert np.log2(error_of("rk45", 0.5) / error_of("rk45", 0.25)) == pytest.approx(5, abs=0.3)
