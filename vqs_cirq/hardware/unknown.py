"""Stand-ins for the errors that a device's description leaves out.

An error that nobody has stated is not zero. If it were taken so, placement would prefer the very
parts that a vendor could not calibrate. A reader of devices gives it as `UNKNOWN`, and the device
then holds a cautious guess, with a note that it is one.
"""

from __future__ import annotations

import dataclasses
import math
import statistics
from collections.abc import Mapping
from typing import Any

from vqs_cirq.hardware.device import MAX_COUPLER_ERROR, MAX_ERROR_CHANCE, Device, Part

UNKNOWN = math.nan
# A guess is at least this many times as bad as the median of the stated errors. A judgement: any
# factor above 1 puts an unknown part behind the known ones where those are all alike.
_CAUTION = 2


def guess_unknown_errors(device: Device) -> Device:
    """Return the device with a guess for each `UNKNOWN` error, and with those listed as unknown."""
    parts: dict[Part, Any] = {**device.qubits, **device.couplers}  # type: ignore[dict-item]
    unknown = {}
    for part, data in parts.items():
        fields = tuple(field for field, value in data._asdict().items() if math.isnan(value))
        if fields:
            unknown[part] = fields
    return dataclasses.replace(
        device,
        qubits=_with_guesses(device.qubits, unknown, largest_error=MAX_ERROR_CHANCE),
        couplers=_with_guesses(device.couplers, unknown, largest_error=MAX_COUPLER_ERROR),
        unknown=unknown,
    )


def _with_guesses(
    table: Mapping[Any, Any], unknown: Mapping[Part, tuple[str, ...]], largest_error: float
) -> dict[Any, Any]:
    """Return the data of the qubits or the couplers, where none unknown beats any that is known."""
    guesses = {}
    for field in {field for part in table for field in unknown.get(part, ())}:
        values = [getattr(data, field) for data in table.values()]
        known = [value for value in values if not math.isnan(value)]
        if not known:
            # Nothing tells one part from another, and nothing gives a scale.
            guesses[field] = next(iter(table.values()))._field_defaults[field]
        elif field.endswith("_ns"):
            guesses[field] = min(*known, statistics.median(known) / _CAUTION)
        else:
            guesses[field] = max(*known, min(_CAUTION * statistics.median(known), largest_error))
    return {
        part: data._replace(**{field: guesses[field] for field in unknown.get(part, ())})
        for part, data in table.items()
    }
