"""Replacement of a device's stated errors by measured ones."""

from __future__ import annotations

import dataclasses
import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.findings import broken
from vqs_cirq.hardware.calibration.values import QUANTITIES, Values
from vqs_cirq.hardware.device import (
    FOREVER_NS,
    MAX_COUPLER_ERROR,
    MAX_ERROR_CHANCE,
    Device,
    Part,
    QubitData,
)
from vqs_cirq.hardware.unknown import UNKNOWN, guess_unknown_errors

# The quantities that are probabilities, with the largest that a device may have.
_MAX_CHANCES = {
    "zero": MAX_ERROR_CHANCE,
    "one": MAX_ERROR_CHANCE,
    "error": MAX_ERROR_CHANCE,
    "pauli": MAX_COUPLER_ERROR,
    "readout_correlation": MAX_ERROR_CHANCE,
}
# The fields that placement heeds, each with the function that picks the worst of several values.
_WORST_OF = {
    "gate_error": max,
    "readout_error_0": max,
    "readout_error_1": max,
    "t1_ns": min,
    "tphi_ns": min,
}
# A part that errs this many times as much as was stated, and as its fellows do, is a bad one. It
# says nothing of the parts that were not measured. A judgement: with a higher factor, one bad part
# makes all unmeasured ones look bad.
_EXCEPTIONAL = 4


def apply_values(values: Values, device: Device) -> Device:
    """Return the device with the measured values, and without its broken parts."""
    stated: dict[Part, Any] = {**device.qubits, **device.couplers}  # type: ignore[dict-item]
    measured = _measured_data(values, stated)

    unmeasured_before = stated if device.doubted is None else device.doubted
    unmeasured = unmeasured_before.keys() - measured.keys()
    doubted: dict[Part, Any] = {}
    for parts in (device.qubits, device.couplers):
        fellows = {part: measured[part] for part in parts if part in measured}
        typical = _without_exceptional(fellows, stated)
        for part in parts:
            if part in unmeasured:
                doubted[part] = _no_better_than(device.rated(part), typical)

    calibrated = dataclasses.replace(
        device,
        qubits={qubit: measured.get(qubit, data) for qubit, data in device.qubits.items()},
        couplers={pair: measured.get(pair, data) for pair, data in device.couplers.items()},
        published_noise=None,
        doubted=doubted,
    )
    working = calibrated.without(broken(values).keys() & stated.keys())
    return _with_new_guesses(working, values)


def _with_new_guesses(device: Device, values: Values) -> Device:
    """Return the device with its errors that are still unknown guessed from all that are known."""
    measured = {(part, QUANTITIES[name].field) for name in QUANTITIES for part in values[name]}

    def without_guesses(table: Mapping[Any, Any]) -> dict[Any, Any]:
        cleared = dict(table)
        for part in table.keys() & device.unknown.keys():
            fields = [field for field in device.unknown[part] if (part, field) not in measured]
            cleared[part] = table[part]._replace(**dict.fromkeys(fields, UNKNOWN))
        return cleared

    return guess_unknown_errors(
        dataclasses.replace(
            device, qubits=without_guesses(device.qubits), couplers=without_guesses(device.couplers)
        )
    )


def _measured_data(values: Values, stated: Mapping[Part, Any]) -> dict[Part, Any]:
    """Return the data of each part that has any measured value, with those values put in."""
    measured: dict[Part, Any] = {}
    for name, quantity in QUANTITIES.items():
        for part in values[name].keys() & stated.keys():
            data = measured.get(part, stated[part])
            value = values[name][part].value
            if name in _MAX_CHANCES:
                value = float(np.clip(value, 0, _MAX_CHANCES[name]))
            elif name == "t2":
                # A device holds Tφ, with 1/Tφ = 1/T₂ − 1/(2T₁).
                value = 1 / max(1 / value - 0.5 / data.t1_ns, 1 / FOREVER_NS)
            measured[part] = data._replace(**{quantity.field: value})
    return measured


def _total_error(data: Any) -> float:
    if isinstance(data, QubitData):
        return float(sum([data.gate_error, data.readout_error_0, data.readout_error_1]))
    return float(data.gate_error)


def _without_exceptional(measured: Mapping[Part, Any], stated: Mapping[Part, Any]) -> list[Any]:
    """Return the data of the measured parts whose errors an unmeasured one may well have too."""
    errors = [_total_error(data) for data in measured.values()]
    median = statistics.median(errors) if len(errors) > 2 else 0
    typical = []
    for part, data in measured.items():
        expected = max(_total_error(stated[part]), median)
        if expected == 0 or _total_error(data) <= _EXCEPTIONAL * expected:
            typical.append(data)
    return typical


def _no_better_than(data: Any, measured: list[Any]) -> Any:
    """Return a part's data, with each error that placement heeds as bad as the worst measured."""
    worst = {
        field: worst_of(getattr(other, field) for other in (data, *measured))
        for field, worst_of in _WORST_OF.items()
        if field in data._fields
    }
    return data._replace(**worst)
