"""A calibration's fields as plain data, for its JSON file."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.layer_noise import LayerNoise, Unit
from vqs_cirq.hardware.calibration.records import RANGE_CHECKS, Record
from vqs_cirq.hardware.calibration.values import QUANTITIES, TABLES, Damping, Measured
from vqs_cirq.hardware.device import Part
from vqs_cirq.support.qubits import decode_qubit, encode_qubit

# The newest version of the file's format.
VERSION = 5
# What mitigation="auto" stood for on each gate, when a file of version 1 was written.
VERSION_1_MITIGATIONS = {
    "cz": ("readout", "twirling", "rescaling"),
    "sqrt_iswap": ("readout", "twirling", "rescaling", "zne"),
    "sycamore": ("readout", "twirling", "rescaling", "zne"),
}
# The tables whose rows start with one qubit. The others start with a pair.
_QUBIT_TABLES = ("readout", "qubits")
# No fit gives a Pauli a higher rate in a layer: at this one, a single layer leaves a signal of
# e⁻²⁰.
_HIGHEST_RATE = 10


def encode_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return a calibration's fields as JSON takes them."""
    content = {key: fields[key] for key in ("device", "gate", "shots", "plan", "notes")}
    for table in TABLES:
        content[table] = [
            [*_encode_part(part), *map(_encode_value, errors)]
            for part, errors in fields[table].items()
        ]
    return content | {
        "mitigation": None if fields["mitigation"] is None else sorted(fields["mitigation"]),
        "damping": [[array.tolist() for array in damping] for damping in fields["damping"]],
        "leftover": [errors.tolist() for errors in fields["leftover"]],
        "records": encode_records(fields["records"]),
        "layers": list(map(_encode_layer, fields["layers"])),
    }


def decode_fields(content: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that a file of any version holds."""
    if content["version"] < 2:
        content.update(phases=[], mitigation=None)
    if content["version"] < 3:
        content.update(qubits=[], couplings=[], leftover=[], notes=[], records=encode_records({}))
    if content["version"] < 5:
        content.update(layers=[])
    fields: dict[str, Any] = {key: str(content[key]) for key in ("device", "gate", "plan")}
    for table in TABLES:
        fields[table] = _decode_table(table, content[table])
    mitigation = content["mitigation"]
    if mitigation is None and content["damping"]:
        mitigation = VERSION_1_MITIGATIONS[content["gate"]]
    return fields | {
        "shots": int(content["shots"]),
        "mitigation": None if mitigation is None else frozenset(map(str, mitigation)),
        "damping": [Damping(*_finite_array(arrays)) for arrays in content["damping"]],
        "leftover": [_finite_array(errors) for errors in content["leftover"]],
        "records": decode_records(content["records"]),
        "notes": tuple(map(str, content["notes"])),
        "layers": tuple(map(_decode_layer, content["layers"])),
    }


def _encode_layer(layer: LayerNoise) -> dict[str, Any]:
    def encode(table: Mapping[Unit, Any]) -> list[Any]:
        return [[_encode_part(unit), np.array(entry).tolist()] for unit, entry in table.items()]

    return {
        "rates": encode(layer.rates),
        "crosstalk": encode(layer.crosstalk),
        "errors": encode(layer.errors),
        "time": layer.time and layer.time.isoformat(),
    }


def _decode_layer(content: Mapping[str, Any]) -> LayerNoise:
    def decode(name: str) -> dict[Unit, Any]:
        rows = content[name]
        return {tuple(map(decode_qubit, unit)): _finite_array(entry) for unit, entry in rows}

    layer = LayerNoise(
        rates=decode("rates"),
        crosstalk=decode("crosstalk"),
        errors={unit: float(error) for unit, error in decode("errors").items()},
        time=content["time"] and datetime.datetime.fromisoformat(content["time"]),
    )
    for unit, rates in (*layer.rates.items(), *layer.crosstalk.items()):
        if len(unit) not in (1, 2) or rates.shape != (4 ** len(unit),):
            raise ValueError("a layer lacks the rate of a Pauli")
        if not ((rates >= 0) & (rates <= _HIGHEST_RATE)).all():
            raise ValueError("a layer has an impossible rate")
    if layer.errors.keys() != layer.rates.keys():
        raise ValueError("a layer's rates lack their errors")
    return layer


def _decode_table(table: str, rows: Sequence[Sequence[Any]]) -> dict[Part, Any]:
    """Return the named tuple of each part, from rows of its qubits and then its values."""
    row_type = TABLES[table]
    width = 1 if table in _QUBIT_TABLES else 2
    is_optional = bool(row_type._field_defaults)
    errors_of = {}
    for row in rows:
        part = _decode_part(row[:width])
        errors_of[part] = row_type._make(_decode_value(data, is_optional) for data in row[width:])
    return errors_of


def encode_records(records: Mapping[Part, Sequence[Record]]) -> dict[str, Any]:
    """Return records as plain data. Many have the same pulses, which are listed once."""
    number_of: dict[bytes, int] = {}
    pulses: list[Any] = []
    entries = []
    for part, part_records in records.items():
        for record in part_records:
            key = record.pulses.tobytes()
            if key not in number_of:
                number_of[key] = len(pulses)
                pulses.append(record.pulses.tolist())
            entry = {
                "qubits": _encode_part(part),
                **record._asdict(),
                "pulses": number_of[key],
                "counts": record.counts.tolist(),
                "time": record.time.isoformat(),
            }
            if not record.has_fixed_pulses:
                del entry["has_fixed_pulses"]  # The key is optional, and most chips have none.
            entries.append(entry)
    return {"pulses": pulses, "entries": entries}


def decode_records(content: Mapping[str, Any]) -> dict[Part, list[Record]]:
    """Return the records that `encode_records` encoded."""
    pulses = [_finite_array(exponents) for exponents in content["pulses"]]
    experiments = {quantity.experiment for quantity in QUANTITIES.values()}
    experiments.update(RANGE_CHECKS.values())
    records: dict[Part, list[Record]] = {}
    for entry in content["entries"]:
        record = Record(
            experiment=entry["experiment"],
            pulses=pulses[entry["pulses"]],
            lengths=tuple(map(int, entry["lengths"])),
            waits_ns=tuple(_finite_array(entry["waits_ns"]).tolist()),
            counts=_finite_array(entry["counts"]).astype(int),
            time=datetime.datetime.fromisoformat(entry["time"]),
            pulse_ns=float(_finite_array(entry["pulse_ns"])),
            is_backwards=bool(entry["is_backwards"]),
            has_fixed_pulses=bool(entry.get("has_fixed_pulses")),
        )
        if not _has_shapes(record, len(entry["qubits"])) or record.experiment not in experiments:
            raise ValueError("a record's counts do not fit its experiment")
        records.setdefault(_decode_part(entry["qubits"]), []).append(record)
    return records


def _has_shapes(record: Record, width: int) -> bool:
    """Return whether the record's arrays fit each other, and so many qubits."""
    return (
        record.counts.shape == (len(record.lengths), len(record.pulses), 2**width)
        and record.pulses.shape[2:] == (width, 3)
        and len(record.waits_ns) == len(record.lengths)
    )


def _encode_part(part: Part | Unit) -> list[Any]:
    qubits = part if isinstance(part, tuple) else (part,)
    return [encode_qubit(qubit) for qubit in qubits]


def _decode_part(qubits: Sequence[Any]) -> Part:
    first, *others = map(decode_qubit, qubits)
    return (first, *others) if others else first  # type: ignore[return-value]


def _encode_value(measured: Measured | None) -> list[Any] | None:
    if measured is None:
        return None
    if measured.time is None:
        return [measured.value, measured.error]
    return [measured.value, measured.error, measured.time.isoformat()]


def _decode_value(data: Sequence[Any] | None, is_optional: bool) -> Measured | None:
    if data is None and is_optional:
        return None
    value, error, *time = data or ()
    if not (math.isfinite(value) and math.isfinite(error)):
        raise ValueError("a value is not finite")
    when = datetime.datetime.fromisoformat(*time) if time else None
    return Measured(float(value), float(error)).at(when)


def _finite_array(data: Any) -> np.ndarray:
    array = np.array(data, float)
    if not np.isfinite(array).all():
        raise ValueError("a value is not finite")
    return array
