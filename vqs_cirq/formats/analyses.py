"""A problem file's correlations, levels and facts of its states are read and run here."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Backend
from vqs_cirq.formats.operators import read_operator
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.results.spectrum import WINDOWS
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.stored import encode_array
from vqs_cirq.support.text.tables import Table
from vqs_cirq.verbs.correlation import correlation
from vqs_cirq.verbs.gibbs_state import gibbs_state
from vqs_cirq.verbs.ground_state import ground_state
from vqs_cirq.verbs.steady_state import steady_state

_STARTS = ("prepare", "ground_state", "steady_state", "gibbs")
# A correlation errs by the root of its start's infidelity, so that is found this much better.
_START_TOLERANCE = 1e-5


def read_correlation(
    table: Table, growth: Mapping[str, Any] | None, folder: Path
) -> dict[str, Any]:
    """Return what the table asks for."""
    if growth is None or growth.keys() & {"pool", "taper", "depth_price"}:
        raise VqsError(
            "A correlation grows its own ansatz. Set ansatz.builder to 'adaptive', with no pool, "
            "taper or depth_price."
        )
    start = table.choice("start", _STARTS, "gibbs" if "temperature" in table else "prepare")
    if start != "gibbs":
        table.refuse({"temperature"}, f"with start = {start!r}")
    return {
        "operator": read_operator(table.get("operator"), "correlation.operator", folder),
        "start": start,
        "temperature": table.real("temperature") if start == "gibbs" else None,
        "layers": table.whole("layers", None),
        "window": table.choice("window", WINDOWS, "hann"),
    }


def correlated(
    asked: Mapping[str, Any], prepared: Ansatz, dynamics: Dynamics, settings: Mapping[str, Any]
) -> Result:
    """Find the start on the exact backend, and then the correlation with these settings."""
    hamiltonian = dynamics.operators()[0]
    starts: dict[str, Any] = {
        "prepare": lambda: prepared,
        "ground_state": lambda: ground_state(hamiltonian, tolerance=_START_TOLERANCE).circuit,
        "steady_state": lambda: steady_state(dynamics).state(),  # type: ignore[arg-type]
        "gibbs": lambda: gibbs_state(hamiltonian, asked["temperature"], threshold=_START_TOLERANCE),
    }
    start = starts[asked["start"]]()
    result = correlation(start, dynamics, asked["operator"], layers=asked["layers"], **settings)
    return dataclasses.replace(result, metadata=result.metadata | {"window": asked["window"]})


def level_table(levels: Sequence[Minimum]) -> Result:
    """Return a result with the last row of each level's, and its circuit."""
    results = [level.result for level in levels if level.result]
    first, is_tapered = results[0], "taper" in results[0].metadata
    curves: dict[str, Any] = {
        field: {
            name: np.array([getattr(own, field)[name][-1] for own in results])
            for name in first.expectations
        }
        for field in ("expectations", "expectation_errors", "measurement_errors")
    }
    fields: dict[str, Any] = {
        field: np.array([getattr(own, field)[-1] for own in results])
        for field in ("residuals", "residual_errors", "error_bounds", "success_probabilities")
    }
    metadata = {"axis": "level", "converged": all(level.converged for level in levels)}
    return dataclasses.replace(
        first,
        **fields | curves,
        times=np.arange(len(levels), dtype=float),
        parameters=np.zeros((len(levels), 0)),
        parameter_names=(),
        shots_by_use=max(results, key=lambda own: own.shots).shots_by_use,
        warnings=tuple(dict.fromkeys(text for level in levels for text in level.warnings)),
        metadata=first.metadata | metadata,
        ansatz=None,
        # Each level may be tapered in a sector of its own.
        circuits=() if is_tapered else tuple(level.circuit for level in levels),
    )


def read_states(table: Table) -> dict[str, Any]:
    """Return the facts of the states that the table asks for."""
    listed = table.given(("entropy", "reduced_state"), table.items)
    qubits = {key: list(map(decode_qubit, own)) for key, own in listed.items()}
    return qubits | {
        "overlap": table.flag("overlap", False),
        "density_matrix": table.whole("density_matrix", None, most=2),
    }


def with_states(result: Result, asked: Mapping[str, Any], backend: Backend) -> Result:
    """Add curves of the entropy and the overlap, and to the metadata the last time's matrices."""

    def found(method: Any, *arguments: Any) -> Any:
        if backend.capabilities.shot_noise:
            return method(*arguments, backend=backend)
        return method(*arguments), 0.0

    curves, times = {}, result.times.tolist()
    if "entropy" in asked:
        curves["entropy"] = np.array([found(result.entropy, asked["entropy"], t) for t in times]).T
    if asked["overlap"]:
        curves["overlap"] = np.array([found(result.overlap, None, t) for t in times]).T
    if twice := curves.keys() & result.expectations.keys():
        raise VqsError(f"{min(twice)} names an observable and a curve of [states]. Rename it.")
    matrices = {
        name: [encode_array(np.asarray(own)) for own in found(getattr(result, name), asked[name])]
        for name in ("reduced_state", "density_matrix")
        if asked.get(name)
    }
    errors = {name: own[1] for name, own in curves.items()}
    return dataclasses.replace(
        result,
        expectations={**result.expectations, **{name: own[0] for name, own in curves.items()}},
        expectation_errors={**result.expectation_errors, **errors},
        measurement_errors={**result.measurement_errors, **errors},
        metadata=result.metadata | matrices,
    )
