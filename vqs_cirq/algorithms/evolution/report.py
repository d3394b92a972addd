"""The `Result` of a run's outputs, with error bars, the error bound, warnings and provenance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vqs_cirq.algorithms.evolution.diagnostics import confirm_warnings, diagnose
from vqs_cirq.algorithms.evolution.drift import Drift
from vqs_cirq.algorithms.evolution.propagation import Propagation
from vqs_cirq.algorithms.evolution.reference import true_errors
from vqs_cirq.algorithms.stepping.events import RunAnsatz
from vqs_cirq.algorithms.stepping.output import Output
from vqs_cirq.algorithms.stepping.time_scale import rate_for_spectra
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.extended import ExtendedAnsatz
from vqs_cirq.results.curves import curves_of
from vqs_cirq.results.result import Result
from vqs_cirq.symbolic.problem import Problem

# A residual is a difference of squares, so rounding hides a distance below this.
_RESOLUTION = 1e-7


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
    drift = Drift.of(problem, times, budgets, propagation)
    total_errors = {
        name: np.hypot(measurement_errors[name], drift.errors(observable, curves[name]))
        for name, observable in observables.items()
    }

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
        unmitigated=curves_of(observables, times, [output.unmitigated for output in outputs]),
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
