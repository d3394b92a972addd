"""What a problem file makes of a verb's outcome: a table of levels, and facts of the states."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Capabilities, Estimator, Observables, checked_estimate
from vqs_cirq.model.state import State
from vqs_cirq.results.analyses import Estimate
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.results.levels import Levels
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.truth import TrueStateGoneError
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.stored import encode_array
from vqs_cirq.support.text.tables import Table

# The states that each value of the key `of` asks about.
_SUBJECTS = {"circuit": ("circuit",), "true": ("true",), "both": ("circuit", "true")}
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_GONE = (
    "The true state is gone at some times, where its curves are NaN: under a time-dependent H, "
    "neither a checkpoint nor a long run keeps every one. Run into a new folder, with fewer "
    "outputs if there were many."
)


def tabulate_levels(levels: Sequence[Minimum]) -> Result:
    """Return a result with a row for each level: the last round of its search, and its circuit."""
    searches = [level.result for level in levels if level.result]
    first = searches[0]

    def last_of_curves(field: str) -> dict[str, np.ndarray]:
        curves = [getattr(search, field) for search in searches]
        return {name: np.array([curve[name][-1] for curve in curves]) for name in curves[0]}

    def last_of_series(field: str) -> np.ndarray:
        return np.array([getattr(search, field)[-1] for search in searches])

    # Each level may be tapered in another sector, so their circuits share no qubits' meaning.
    is_tapered = "taper" in first.metadata
    is_converged = all(level.converged for level in levels)
    metadata = {**first.metadata, "axis": "level", "converged": is_converged}
    is_fitted = "depths" in metadata
    if is_fitted:
        for key in ("depths", "bonds"):
            metadata[key] = [search.metadata[key][-1] for search in searches]
        for key in ("true_energy", "true_energy_error", "starts"):
            metadata.pop(key, None)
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
        metadata=metadata,
        exact=last_of_curves("exact"),
        fidelities=last_of_series("fidelities"),
        error_estimates=last_of_series("error_estimates"),
        states=tuple(search.to_state() for search in searches) if is_fitted else (),
        ansatz=None,
        circuits=() if is_tapered else tuple(level.circuit for level in levels),
    )


def read_states(table: Table) -> dict[str, Any]:
    """Return the facts of the states that the table [states] asks for."""

    def read_qubits(key: str) -> list[Any]:
        return list(map(decode_qubit, table.items(key)))

    if "order" in table and "entropy" not in table:
        raise VqsError(f"{table.path('order')} is that of an entropy. Add entropy, or remove it.")
    return {
        **table.given(("entropy", "reduced_state"), read_qubits),
        "overlap": table.flag("overlap", False),
        "density_matrix": table.whole("density_matrix", None, most=2),
        "of": table.choice("of", _SUBJECTS, "circuit"),
        "order": table.real("order", None),
    }


class _Recorder(Estimator):
    """A backend that keeps its estimates, and can give them again in order with no correction."""

    def __init__(self, backend: Estimator) -> None:
        self._backend = backend
        self._observations: list[Observation] = []
        self.is_replaying = False

    @property
    def capabilities(self) -> Capabilities:
        return self._backend.capabilities

    def estimate(self, state: State, observables: Observables) -> Observation:
        if self.is_replaying:
            observation = self._observations.pop(0)
            return dataclasses.replace(observation, values=observation.raw_values)
        self._observations.append(checked_estimate(self._backend, state, observables))
        return self._observations[-1]


def add_facts_to_outcome(
    outcome: Result | Levels | Minimum | GibbsState, facts: Mapping[str, Any], backend: Estimator
) -> Any:
    """Add the facts to a verb's outcome. Those of one state go into the metadata of its run."""
    if isinstance(outcome, Result):
        return add_state_facts(outcome, facts, backend)
    if isinstance(outcome, Levels):
        return Levels(add_facts_to_outcome(level, facts, backend) for level in outcome)
    plain = Result.of_states([outcome.to_state()])
    analysed = add_state_facts(plain, facts, backend)
    added = {
        name: analysed.metadata[name] for name in analysed.metadata if name not in plain.metadata
    }
    for name, curve in analysed.expectations.items():
        added[name] = [float(curve[0]), float(analysed.expectation_errors[name][0])]
    assert outcome.result is not None
    run = dataclasses.replace(outcome.result, metadata=outcome.result.metadata | added)
    run = dataclasses.replace(run, warnings=(*run.warnings, *analysed.warnings))
    if isinstance(outcome, Minimum):
        outcome = dataclasses.replace(outcome, warnings=(*outcome.warnings, *analysed.warnings))
    return dataclasses.replace(outcome, result=run)


def add_state_facts(result: Result, facts: Mapping[str, Any], backend: Estimator) -> Result:
    """Add curves of the entropy and the overlap, and to the metadata the last time's matrices.

    Those of the true state have names that begin with "true_".
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        for of in _SUBJECTS[facts.get("of", "circuit")]:
            is_sampled = of == "circuit" and backend.capabilities.shot_noise
            result = _add_facts_of(of, result, facts, backend if is_sampled else None)
    # Each output time may repeat a warning with its own numbers. The first stands for them all.
    first_of_kind: dict[str, warnings.WarningMessage] = {}
    for warning in caught:
        first_of_kind.setdefault(_NUMBER.sub("", str(warning.message)), warning)
    doubts = []
    for warning in first_of_kind.values():
        sentence = warn(str(warning.message), warning.category)
        if warning.category is AnsatzWarning:
            doubts.append(sentence)
    return dataclasses.replace(result, warnings=(*result.warnings, *doubts))


def _add_facts_of(
    of: str, result: Result, facts: Mapping[str, Any], sampler: Estimator | None
) -> Result:
    """Add the facts of the circuits or of the true states. With no sampler they are simulated."""
    prefix = "true_" if of == "true" else ""

    def with_error(method: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
        if sampler is not None:
            return method(*arguments, backend=sampler)
        answer = method(*arguments, of=of)
        # A mean over trajectories has an error even where it is simulated.
        return answer if isinstance(answer, Estimate) else (answer, 0.0)

    def measure_point(method: Callable[..., Any], *arguments: Any) -> tuple[float, float, float]:
        """Return the value, its error, and the value that the same counts give uncorrected."""
        if sampler is None:
            try:
                value, error = with_error(method, *arguments)
            except TrueStateGoneError:
                warn(_GONE, AnsatzWarning)
                return math.nan, math.nan, math.nan
            return value, error, value
        recorder = _Recorder(sampler)
        value, error = method(*arguments, backend=recorder)
        recorder.is_replaying = True
        raw_value, _ = method(*arguments, backend=recorder)
        return value, error, raw_value

    times = result.times.tolist()
    rows_by_curve = {}
    if "entropy" in facts:
        entropy = functools.partial(result.entropy, facts["entropy"], order=facts.get("order"))
        rows_by_curve[f"{prefix}entropy"] = [measure_point(entropy, t) for t in times]
    if facts["overlap"]:
        rows_by_curve[f"{prefix}overlap"] = [measure_point(result.overlap, None, t) for t in times]

    curves = {}
    errors = {}
    unmitigated = {}
    for name, rows in rows_by_curve.items():
        if name in result.expectations:
            raise VqsError(f"{name} names an observable and a curve of [states]. Rename it.")
        curves[name], errors[name], unmitigated[name] = np.array(rows).T

    shot_noise = errors
    if sampler is None:
        shot_noise = {name: np.zeros(len(times)) for name in errors}

    matrices = {}
    for name in ("reduced_state", "density_matrix"):
        if facts.get(name):
            matrix, error = with_error(getattr(result, name), facts[name])
            matrices[prefix + name] = [
                encode_array(np.asarray(matrix)),
                encode_array(np.asarray(error)),
            ]

    return dataclasses.replace(
        result,
        expectations={**result.expectations, **curves},
        expectation_errors={**result.expectation_errors, **errors},
        measurement_errors={**result.measurement_errors, **shot_noise},
        unmitigated={**result.unmitigated, **unmitigated},
        metadata={**result.metadata, **matrices},
    )
