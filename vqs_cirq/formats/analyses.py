"""What a problem file makes of a verb's outcome: a table of levels, and facts of the states."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.stored import encode_array
from vqs_cirq.support.text.tables import Table


def tabulate_levels(levels: Sequence[Minimum]) -> Result:
    """Return a result with a row for each level: the last round of its search, and its circuit."""
    searches = [level.result for level in levels if level.result]
    first = searches[0]

    def last_of_curves(field: str) -> dict[str, np.ndarray]:
        curves = [getattr(search, field) for search in searches]
        return {
            name: np.array([curve[name][-1] for curve in curves]) for name in first.expectations
        }

    def last_of_series(field: str) -> np.ndarray:
        return np.array([getattr(search, field)[-1] for search in searches])

    # Each level may be tapered in another sector, so their circuits share no qubits' meaning.
    is_tapered = "taper" in first.metadata
    is_converged = all(level.converged for level in levels)
    return dataclasses.replace(
        first,
        times=np.arange(len(levels), dtype=float),
        parameters=np.zeros((len(levels), 0)),
        parameter_names=(),
        expectations=last_of_curves("expectations"),
        expectation_errors=last_of_curves("expectation_errors"),
        measurement_errors=last_of_curves("measurement_errors"),
        unmitigated=last_of_curves("unmitigated"),
        extrapolations=(),
        residuals=last_of_series("residuals"),
        residual_errors=last_of_series("residual_errors"),
        error_bounds=last_of_series("error_bounds"),
        success_probabilities=last_of_series("success_probabilities"),
        shots_by_use=max(searches, key=lambda search: search.shots).shots_by_use,
        warnings=tuple(dict.fromkeys(text for level in levels for text in level.warnings)),
        metadata={**first.metadata, "axis": "level", "converged": is_converged},
        ansatz=None,
        circuits=() if is_tapered else tuple(level.circuit for level in levels),
    )


def read_states(table: Table) -> dict[str, Any]:
    """Return the facts of the states that the table [states] asks for."""

    def read_qubits(key: str) -> list[Any]:
        return list(map(decode_qubit, table.items(key)))

    return {
        **table.given(("entropy", "reduced_state"), read_qubits),
        "overlap": table.flag("overlap", False),
        "density_matrix": table.whole("density_matrix", None, most=2),
    }


def add_state_facts(result: Result, facts: Mapping[str, Any], backend: Estimator) -> Result:
    """Add curves of the entropy and the overlap, and to the metadata the last time's matrices."""

    def with_error(method: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
        if backend.capabilities.shot_noise:
            return method(*arguments, backend=backend)
        return method(*arguments), 0.0

    times = result.times.tolist()
    rows_by_curve = {}
    if "entropy" in facts:
        rows_by_curve["entropy"] = [with_error(result.entropy, facts["entropy"], t) for t in times]
    if facts["overlap"]:
        rows_by_curve["overlap"] = [with_error(result.overlap, None, t) for t in times]

    curves = {}
    errors = {}
    for name, rows in rows_by_curve.items():
        if name in result.expectations:
            raise VqsError(f"{name} names an observable and a curve of [states]. Rename it.")
        curves[name], errors[name] = np.array(rows).T

    matrices = {}
    for name in ("reduced_state", "density_matrix"):
        if facts.get(name):
            matrix, error = with_error(getattr(result, name), facts[name])
            matrices[name] = [encode_array(np.asarray(matrix)), encode_array(np.asarray(error))]

    return dataclasses.replace(
        result,
        expectations={**result.expectations, **curves},
        expectation_errors={**result.expectation_errors, **errors},
        measurement_errors={**result.measurement_errors, **errors},
        metadata={**result.metadata, **matrices},
    )
