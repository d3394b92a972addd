"""A run's outputs become a `Result` here, with error bars, bound, warnings and provenance."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from vqs_cirq.algorithms.evolution.diagnostics import confirmed, warnings_of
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
# Both constants match the scatter of ⟨Z⟩ in Ising quenches of 4 to 20 sites. The first is the
# correlation of two strings' noise, from calibrations and circuits that they share. The second is
# the share of the regulariser's bias that lasts: it is added up as if it never changed direction.
_SHARED, _LASTING_BIAS = 0.2, 0.125


def make_result(
    own: RunAnsatz,
    backend: Backend,
    times: np.ndarray,
    outputs: Sequence[Output],
    metadata: dict[str, Any],
) -> Result:
    """Return the result, with the warnings that it earns."""
    field, capabilities = own.field, backend.capabilities
    problem, observables = field.problem, field.context.observables

    def column(name: str) -> np.ndarray:
        return np.array(list(map(operator.attrgetter(name), outputs)))

    spread = Propagation.of(problem, outputs, capabilities.shot_noise)
    unknown = np.full(len(times), np.nan)
    distances = spread(column("error_budget.bound")[1:]) if field.context.residuals else unknown
    distances = distances + _RESOLUTION * (times > 0)
    measured = dict(zip(observables, column("errors").T, strict=True))
    curves = curves_of(observables, times, column("expectations"))
    budgets = [output.error_budget for output in outputs[1:]]
    drift = _drift(problem, observables, times, budgets, spread, curves)
    count, ansatz = len(problem.ansatz.names), problem.ansatz
    if isinstance(ansatz, ExtendedAnsatz):
        ansatz = ansatz.plain()
    rows = np.array([np.pad(s.values, (0, count - len(s.values))) for s in outputs])
    warnings = warnings_of(own, backend, times, outputs, spread)
    # A bound warns of errors that cancel, and an estimate can miss one. Where a backend holds the
    # whole state, the true one is cheap enough to settle both.
    is_in_doubt = bool(warnings) or (problem.imaginary and len(times) > 1)
    may_check = is_in_doubt and field.context.residuals and capabilities.state_vectors
    if may_check and (errors := true_errors(problem, observables, field.time_scale, times, rows)):
        warnings = confirmed(warnings, errors, own, times)
        distances = errors.distances if problem.imaginary else distances
    stated = {"problem": problem.in_words(observables)}
    return Result.of(
        times,
        stated | rate_for_spectra(problem, field.time_scale) | metadata,
        parameters=rows,
        parameter_names=problem.ansatz.names,
        expectations=curves,
        expectation_errors={name: np.hypot(own, drift[name]) for name, own in measured.items()},
        measurement_errors=measured,
        residuals=np.maximum(column("residual.value"), 0),
        residual_errors=column("residual.error"),
        error_bounds=distances if spread.is_bound else unknown,
        error_estimates=unknown if spread.is_bound else distances,
        success_probabilities=column("success_probability"),
        shots_by_use=field.session.shots_by_use(),
        warnings=warnings,
        ansatz=ansatz if isinstance(ansatz, Ansatz) else None,
    )


def _drift(
    problem: Problem,
    observables: Observables,
    times: np.ndarray,
    budgets: Sequence[ErrorBudget],
    spread: Propagation,
    curves: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Return how far each observable has moved, by the noise in θ̇ and by the regulariser's bias.

    A step δ along a direction moves ⟨O⟩ by at most 2δ·ΔO, or for a mixed state δ·√Tr O². A string P
    has ΔP² = 1 − ⟨P⟩². Noise is a random walk, which the strings of O share weakly. Bias adds up,
    and they share all of it. Dissipation erases old steps at its mean rate, and imaginary time as
    `spread` says.
    """
    if not any(budget.noise_variance for budget in budgets):
        return dict.fromkeys(observables, np.zeros(len(times)))
    generator = Generator(problem.dynamics, problem.system) if problem.is_mixed else None
    noise_variance, shrinkage_bias = np.zeros((2, len(times)))
    for k, (step, budget) in enumerate(zip(np.diff(times), budgets, strict=True)):
        rate = 0.0
        if generator and (IDENTITY, IDENTITY) in generator.pairs:
            rate = min(generator.weights(times[k])[generator.pairs.index((IDENTITY,) * 2)].real, 0)
        exponent = spread.exponents[k] if problem.imaginary else rate * step
        noise_variance[k + 1] = _carried(noise_variance[k], budget.noise_variance, 2 * exponent)
        lasting = _LASTING_BIAS * budget.shrinkage_bias
        shrinkage_bias[k + 1] = _carried(shrinkage_bias[k], lasting, exponent)
    factor = 2 ** len(problem.system) if problem.is_mixed else 4
    found = {}
    for name, observable in observables.items():
        acts = np.array([bool(pauli.support) for pauli in observable.paulis], bool)
        coefficients = np.array([observable.observed_coefficients(time) for time in times])
        weights = np.abs(coefficients[:, acts])
        apart, together = (weights**2).sum(axis=1), weights.sum(axis=1) ** 2
        noise = noise_variance * ((1 - _SHARED) * apart + _SHARED * together)
        variance = factor * (noise + shrinkage_bias**2 * together)
        if not problem.is_mixed:
            squares = np.abs(curves[name] - coefficients[:, ~acts].sum(axis=1)) ** 2
            room = np.maximum(1 - squares / (together + 1e-300), 0)
            # The true state may have more room than the measured one, by the error itself.
            variance *= np.minimum(room + factor * (noise_variance + shrinkage_bias**2), 1)
        found[name] = np.sqrt(variance)
    return found


def _carried(earlier: float, added: float, exponent: float) -> float:
    """Return an error at an interval's end, if `added` came in evenly along it."""
    return float(earlier * np.exp(exponent) + added * scipy.special.exprel(exponent))
