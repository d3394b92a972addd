"""The fields of a `Result` as plain data, in every version that result.json has had."""

from __future__ import annotations

from typing import Any

import numpy as np

from vqs_cirq.results import stored_circuits
from vqs_cirq.results.curves import CURVES, SERIES, Curves
from vqs_cirq.results.extrapolations import decode_extrapolations, encode_extrapolations
from vqs_cirq.results.history import History
from vqs_cirq.support.saving import VERSION, Content
from vqs_cirq.support.stored import decode_array, encode_array

# The version of the format from which each of these series is stored. Before it they are NaN.
_FIRST_VERSIONS = {"error_estimates": 2, "fidelities": 3}


def encode_curves(result: Curves) -> Content:
    """Return every field of a result.

    An ansatz with an angle that cannot be stored is left out, since the numbers matter more.
    `Result.circuit` then explains that.
    """
    content = {name: encode_array(getattr(result, name)) for name in SERIES}
    for group in CURVES:
        curves = getattr(result, group)
        content[group] = {name: encode_array(curve) for name, curve in curves.items()}
    for name in ("parameter_names", "shots_by_use", "warnings", "metadata"):
        content[name] = getattr(result, name)
    content["circuits"] = list(map(stored_circuits.encode_rows_circuit, result.circuits))
    content["ansatz"] = stored_circuits.encode_whole_ansatz(result.ansatz)
    content["extrapolations"] = list(map(encode_extrapolations, result.extrapolations))
    if result.states:
        has_history = History.of(result, result.states[0]) is not None
        content["states"] = stored_circuits.encode_states(
            result.states, result.ansatz, result.circuits, has_history=has_history
        )
    return content


def decode_curves(content: Content) -> dict[str, Any]:
    """Return the fields that `encode_curves` encoded, or raise ValueError if they do not fit."""
    # A result that is part of another has no version, and the parts came with the newest.
    version = content.get("version", VERSION)
    unknown = [None] * len(content["times"])
    content = content | {name: unknown for name in SERIES if version < _FIRST_VERSIONS.get(name, 1)}

    fields: dict[str, Any] = {name: decode_array(content[name]) for name in SERIES}
    # Before version 4, what a sampler gave was not kept.
    content.setdefault("unmitigated", {})
    for group in CURVES:
        fields[group] = {name: decode_array(curve) for name, curve in content[group].items()}
    fields["parameter_names"] = tuple(map(str, content["parameter_names"]))
    fields["shots_by_use"] = {use: int(shots) for use, shots in content["shots_by_use"].items()}
    fields["warnings"] = tuple(map(str, content["warnings"]))
    fields["metadata"] = dict(content["metadata"])

    ansatz = stored_circuits.decode_whole_ansatz(content["ansatz"])
    circuits = tuple(map(stored_circuits.decode_circuit, content.get("circuits", ())))
    fields["ansatz"] = ansatz
    fields["circuits"] = circuits
    fields["extrapolations"] = tuple(map(decode_extrapolations, content.get("extrapolations", ())))
    fields["states"] = ()
    if "states" in content:
        fields["states"] = stored_circuits.decode_states(content["states"], ansatz, circuits)
    _check_rows(fields)
    return fields


def _check_rows(fields: dict[str, Any]) -> None:
    """Raise ValueError unless each field has an entry for each time."""
    times = fields["times"]
    if not len(times) or not np.isfinite(times).all():
        raise ValueError("a time is missing")
    if len(fields["circuits"]) not in (0, len(times)):
        raise ValueError("a time lacks its circuit")
    if len(fields["states"]) not in (0, len(times)):
        raise ValueError("a time lacks its state")
    if len(fields["extrapolations"]) not in (0, len(times)):
        raise ValueError("a time lacks its extrapolation")

    columns = [fields[name] for name in SERIES if name != "parameters"]
    columns += [curve for group in CURVES for curve in fields[group].values()]
    has_a_row_each = all(column.shape == (len(times),) for column in columns)
    has_all_parameters = fields["parameters"].shape == (len(times), len(fields["parameter_names"]))
    if not has_a_row_each or not has_all_parameters:
        raise ValueError("its columns differ in length")
    for group in ("expectation_errors", "measurement_errors"):
        if fields[group].keys() != fields["expectations"].keys():
            raise ValueError("an observable lacks its errors")
