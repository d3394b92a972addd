"""The `Result` of a run's outputs, with error bars, the error bound, warnings and provenance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from vqs_cirq.algorithms.evolution.diagnostics import confirm_warnings, diagnose
from vqs_cirq.algorithms.evolution.propagation import Propagation
from vqs_cirq.algorithms.evolution.reference import true_errors
from vqs_cirq.algorithms.stepping.events import RunAnsatz
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output
from vqs_cirq.algorithms.stepping.time_scale import rate_for_spectra
from vqs_cirq.backend.protocol import Backend, Observables
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.extended import ExtendedAnsatz
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.results.curves import curves_of
from vqs_cirq.results.result import Result
from vqs_cirq.symbolic.generator import Generator
from vqs_cirq.symbolic.problem import Problem

# A residual is a difference of squares, so rounding hides a distance below this.
_RESOLUTION = 1e-7
# The correlation of two strings' noise, from calibrations and circuits that they share. Matched to
# the scatter of ⟨Z⟩ in Ising quenches of 4 to 20 sites.
_SHARED = 0.2
# The share of the regulariser's bias that lasts, since it is added up as if it never changed
# direction. Matched to the same quenches.
_LASTING_BIAS = 0.125


def make_result(
    run_ansatz: RunAnsatz,
    backend: Backend,
    times: np.ndarray,
    outputs: Sequence[Output],
    metadata: dict[str, Any],
) -> Result:
    """Return the result, with the warnings that it earns."""
    field = run_ansatz.field
    problem = field.problem
    observables = field.context.observables
    has_residuals = field.context.residuals
    propagation = Propagation.of(problem, outputs, backend.capabilities.shot_noise)
    budgets = [output.error_budget for output in outputs[1:]]
    rows = _parameter_rows(outputs, count=len(problem.ansatz.names))

    curves = curves_of(observables, times, np.array([output.expectations for output in outputs]))
    error_rows = np.array([output.errors for output in outputs])
    measurement_errors = dict(zip(observables, error_rows.T, strict=True))
    drift = _drift(problem, observables, times, budgets, propagation, curves)
    total_errors = {name: np.hypot(measurement_errors[name], drift[name]) for name in observables}

    unknown = np.full(len(times), np.nan)
    distances = unknown
    if has_residuals:
        distances = propagation(np.array([budget.bound for budget in budgets]))
    distances = distances + np.where(times > 0, _RESOLUTION, 0)

    warnings = diagnose(run_ansatz, backend, times, outputs, propagation)
    # A bound warns of errors that cancel, and an estimate can miss one. Where a backend holds the
    # whole state, the true one is cheap enough to settle both.
    is_in_doubt = bool(warnings) or (problem.imaginary and len(times) > 1)
    if is_in_doubt and has_residuals and backend.capabilities.state_vectors:
        errors = true_errors(problem, observables, field.time_scale, times, rows)
        if errors is not None:
            warnings = confirm_warnings(warnings, errors, run_ansatz, times)
            if problem.imaginary:
                distances = errors.distances

    whole_metadata = {
        "problem": problem.in_words(observables),
        **rate_for_spectra(problem, field.time_scale),
        **metadata,
    }
    return Result.of(
        times,
        whole_metadata,
        parameters=rows,
        parameter_names=problem.ansatz.names,
        expectations=curves,
        expectation_errors=total_errors,
        measurement_errors=measurement_errors,
        residuals=np.maximum([output.residual.value for output in outputs], 0),
        residual_errors=np.array([output.residual.error for output in outputs]),
        error_bounds=distances if propagation.is_bound else unknown,
        error_estimates=unknown if propagation.is_bound else distances,
        success_probabilities=np.array([output.success_probability for output in outputs]),
        shots_by_use=field.session.shots_by_use(),
        warnings=warnings,
        ansatz=plain_ansatz(problem),
    )


def plain_ansatz(problem: Problem) -> Ansatz | None:
    """Return the problem's ansatz as a result keeps it, or None if it has no circuit."""
    ansatz = problem.ansatz
    if isinstance(ansatz, ExtendedAnsatz):
        return ansatz.plain()
    return ansatz if isinstance(ansatz, Ansatz) else None


def _parameter_rows(outputs: Sequence[Output], count: int) -> np.ndarray:
    """Return θ at each output time. A parameter is 0 until growth has added it."""
    return np.array([np.pad(output.values, (0, count - len(output.values))) for output in outputs])


def _drift(
    problem: Problem,
    observables: Observables,
    times: np.ndarray,
    budgets: Sequence[ErrorBudget],
    propagation: Propagation,
    curves: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Return how far each observable has moved, by the noise in θ̇ and by the regulariser's bias.

    A step δ along a direction moves ⟨O⟩ by at most 2δ·ΔO, or for a mixed state δ·√Tr O². A string P
    has ΔP² = 1 − ⟨P⟩². Noise is a random walk, which the strings of O share weakly. Bias adds up,
    and they share all of it.
    """
    if not any(budget.noise_variance for budget in budgets):
        return dict.fromkeys(observables, np.zeros(len(times)))
    noise_variance, shrinkage_bias = _state_errors(problem, times, budgets, propagation)
    factor = 2 ** len(problem.system) if problem.is_mixed else 4
    drift = {}
    for name, observable in observables.items():
        is_identity = np.array([not pauli.support for pauli in observable.paulis], bool)
        coefficients = np.array([observable.observed_coefficients(time) for time in times])
        weights = np.abs(coefficients[:, ~is_identity])
        independent = (weights**2).sum(axis=1)
        correlated = weights.sum(axis=1) ** 2
        noise = noise_variance * ((1 - _SHARED) * independent + _SHARED * correlated)
        variance = factor * (noise + shrinkage_bias**2 * correlated)
        if not problem.is_mixed:
            squares = np.abs(curves[name] - coefficients[:, is_identity].sum(axis=1)) ** 2
            room = np.maximum(1 - squares / (correlated + 1e-300), 0)
            # The true state may have more room than the measured one, by the error itself.
            variance *= np.minimum(room + factor * (noise_variance + shrinkage_bias**2), 1)
        drift[name] = np.sqrt(variance)
    return drift


def _state_errors(
    problem: Problem, times: np.ndarray, budgets: Sequence[ErrorBudget], propagation: Propagation
) -> tuple[np.ndarray, np.ndarray]:
    """Return the state's variance from shot noise, and its bias from the regulariser, by time.

    Dissipation erases old steps at its mean rate, and imaginary time as `propagation` says.
    """
    generator = Generator(problem.dynamics, problem.system) if problem.is_mixed else None
    variance = np.zeros(len(times))
    bias = np.zeros(len(times))
    for k, (step, budget) in enumerate(zip(np.diff(times), budgets, strict=True)):
        if problem.imaginary:
            exponent = propagation.exponents[k]
        else:
            exponent = _mean_rate(generator, times[k]) * step
        variance[k + 1] = _carry_forward(variance[k], budget.noise_variance, 2 * exponent)
        bias[k + 1] = _carry_forward(bias[k], _LASTING_BIAS * budget.shrinkage_bias, exponent)
    return variance, bias


def _mean_rate(generator: Generator | None, time: float) -> float:
    """Return the generator's mean eigenvalue, if that is negative: the weight of 1·ρ·1."""
    identity_pair = (IDENTITY, IDENTITY)
    if generator is None or identity_pair not in generator.pairs:
        return 0.0
    weight = generator.weights(time)[generator.pairs.index(identity_pair)]
    return min(float(weight.real), 0.0)


def _carry_forward(earlier: float, added: float, exponent: float) -> float:
    """Return an error at an interval's end, if `added` came in evenly along it."""
    return float(earlier * np.exp(exponent) + added * scipy.special.exprel(exponent))
