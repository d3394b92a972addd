"""The fields of a calibration become plain data here, and come back from it."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.records import RANGE_CHECKS, Record
from vqs_cirq.hardware.calibration.values import QUANTITIES, TABLES, Damping, Measured
from vqs_cirq.hardware.device import Part
from vqs_cirq.support.qubits import decode_qubit, encode_qubit

VERSION = 4
# What mitigation="auto" stood for on each gate, when a file of version 1 was written.
_ON_CZ = ("readout", "twirling", "rescaling")
VERSION_1_MITIGATIONS = {"cz": _ON_CZ, "sqrt_iswap": (*_ON_CZ, "zne"), "sycamore": (*_ON_CZ, "zne")}
_OF_QUBITS = ("readout", "qubits")


def encoded(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return a calibration's fields as JSON takes them."""
    content = {key: fields[key] for key in ("device", "gate", "shots", "plan", "notes")}
    for table in TABLES:
        content[table] = [
            [*_encoded_part(part), *map(_encoded_value, errors)]
            for part, errors in fields[table].items()
        ]
    return content | {
        "mitigation": None if fields["mitigation"] is None else sorted(fields["mitigation"]),
        "damping": [[part.tolist() for part in damping] for damping in fields["damping"]],
        "leftover": [own.tolist() for own in fields["leftover"]],
        "records": encoded_records(fields["records"]),
    }


def decoded(content: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that a file of any version holds."""
    if content["version"] < 2:
        content |= {"phases": [], "mitigation": None}
    if content["version"] < 3:
        content |= {"qubits": [], "couplings": [], "leftover": [], "notes": []}
        content |= {"records": encoded_records({})}
    fields: dict[str, Any] = {key: str(content[key]) for key in ("device", "gate", "plan")}
    for table, kind in TABLES.items():
        width = 1 if table in _OF_QUBITS else 2
        fields[table] = {
            _part(row[:width]): kind._make(_value(own, kind) for own in row[width:])
            for row in content[table]
        }
    names = content["mitigation"]
    if names is None and content["damping"]:
        names = VERSION_1_MITIGATIONS[content["gate"]]
    return fields | {
        "shots": int(content["shots"]),
        "mitigation": None if names is None else frozenset(map(str, names)),
        "damping": [Damping(*_finite(parts)) for parts in content["damping"]],
        "leftover": list(map(_finite, content["leftover"])),
        "records": decoded_records(content["records"]),
        "notes": tuple(map(str, content["notes"])),
    }


def encoded_records(records: Mapping[Part, Sequence[Record]]) -> dict[str, Any]:
    """Return records as plain data. Many have the same pulses, which are listed once."""
    pulses: dict[bytes, tuple[int, Any]] = {}
    entries = []
    for part, record in ((part, record) for part, own in records.items() for record in own):
        number, _ = pulses.setdefault(record.pulses.tobytes(), (len(pulses), record.pulses))
        plain = {
            "pulses": number,
            "counts": record.counts.tolist(),
            "time": record.time.isoformat(),
        }
        entries.append({"qubits": _encoded_part(part), **record._asdict(), **plain})
    return {"pulses": [own.tolist() for _, own in pulses.values()], "entries": entries}


def decoded_records(content: Mapping[str, Any]) -> dict[Part, list[Record]]:
    """Return the records that `encoded_records` encoded."""
    pulses = list(map(_finite, content["pulses"]))
    known = {quantity.experiment for quantity in QUANTITIES.values()} | {*RANGE_CHECKS.values()}
    records: dict[Part, list[Record]] = {}
    for entry in content["entries"]:
        record = Record(
            entry["experiment"],
            pulses[entry["pulses"]],
            tuple(map(int, entry["lengths"])),
            tuple(_finite(entry["waits_ns"]).tolist()),
            _finite(entry["counts"]).astype(int),
            datetime.datetime.fromisoformat(entry["time"]),
            float(_finite(entry["pulse_ns"])),
            bool(entry["is_backwards"]),
        )
        width = len(entry["qubits"])
        shape = (len(record.lengths), len(record.pulses), 2**width)
        fits = record.counts.shape == shape and record.pulses.shape[2:] == (width, 3)
        if not fits or len(record.waits_ns) != shape[0] or record.experiment not in known:
            raise ValueError("a record's counts do not fit its experiment")
        records.setdefault(_part(entry["qubits"]), []).append(record)
    return records


def _encoded_part(part: Part) -> list[Any]:
    return list(map(encode_qubit, part if isinstance(part, tuple) else [part]))


def _part(qubits: Sequence[Any]) -> Part:
    first, *others = map(decode_qubit, qubits)
    return (first, *others) if others else first  # type: ignore[return-value]


def _encoded_value(measured: Measured | None) -> list[Any] | None:
    return measured and [*measured, *([measured.time.isoformat()] if measured.time else [])]


def _value(data: Sequence[Any] | None, kind: Any) -> Measured | None:
    if data is None and kind._field_defaults:
        return None
    value, error, *time = data or ()
    if not (math.isfinite(value) and math.isfinite(error)):
        raise ValueError("a value is not finite")
    when = datetime.datetime.fromisoformat(*time) if time else None
    return Measured(float(value), float(error)).at(when)


def _finite(data: Any) -> np.ndarray:
    if not np.isfinite(array := np.array(data, float)).all():
        raise ValueError("a value is not finite")
    return array
