"""A correlation from the expectations in its superpositions, and the estimate of its error.

The true states are known, so what the fits have done to each value is known too: it is that value's
distance from `exact`. That is usually far below what the fidelity of a whole chain allows.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.curves import weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.tasks.callback import Step


def sum_curves(
    weights: Sequence[complex], members: Sequence[Result], fit_errors: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    """Return the fields of a correlation that follow from the curves of its members."""
    fields = ("expectations", "measurement_errors", "unmitigated")
    curves = {field: weighted_sum(weights, members, field) for field in fields}
    measured = curves["measurement_errors"]
    return {
        **curves,
        "expectation_errors": {
            name: np.hypot(errors, fit_errors[name]) for name, errors in measured.items()
        },
        "fit_errors": dict(fit_errors),
        "members": tuple(members),
    }


def sum_steps(weights: Sequence[complex], steps: Sequence[Step]) -> Step:
    """Return what a callback sees of the correlation, from one step of each member."""
    pairs = list(zip(weights, steps, strict=True))
    expectations = {}
    errors = {}
    for name in steps[0].expectations:
        expectations[name] = complex(sum(w * step.expectations[name] for w, step in pairs))
        errors[name] = float(np.linalg.norm([w * s.measurement_errors[name] for w, s in pairs]))
    return dataclasses.replace(
        steps[0],
        expectations=expectations,
        measurement_errors=errors,
        residual=max(step.residual for step in steps),
    )


def size_of(observable: WiredOperator, times: np.ndarray) -> np.ndarray:
    """Return √Σ|c|² over the observable's Pauli strings at each time, which is its typical size."""
    varying = observable.without_constant()
    return np.array([np.linalg.norm(varying.coefficients(time)) for time in times.tolist()])


def error_from_distances(
    weights: Sequence[complex], distances: Any, observable: WiredOperator, times: np.ndarray
) -> np.ndarray:
    """Return the error of a correlation whose states are only known to be this far from the true.

    A distance d can move ⟨A⟩ by 2d·ΔA. Half of that is taken as the standard error.

    Args:
        distances: A row for each member, and a column for each time.
    """
    weighted = np.abs(weights)[:, None] * np.asarray(distances)
    return size_of(observable, times) * np.linalg.norm(weighted, axis=0)
