"""Measured values take the place of a device's stated errors here."""

from __future__ import annotations

import dataclasses
import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.findings import broken
from vqs_cirq.hardware.calibration.values import QUANTITIES, Values
from vqs_cirq.hardware.device import FOREVER_NS, Device, Part, QubitData

_CHANCES = {"zero": 0.49, "one": 0.49, "error": 0.49, "pauli": 0.9, "readout_correlation": 0.49}
# A part that errs this many times as much as was stated, and as its fellows do, is a bad one. It
# says nothing of the parts that were not measured.
_EXCEPTIONAL = 4


def applied(values: Values, device: Device) -> Device:
    """Return the device with the measured values, and without its broken parts."""
    stated: dict[Part, Any] = {**device.qubits, **device.couplers}  # type: ignore[dict-item]
    found: dict[Part, Any] = {}
    for name, quantity in QUANTITIES.items():
        for part in values[name].keys() & stated.keys():
            data, value = found.get(part, stated[part]), values[name][part].value
            if name in _CHANCES:
                value = float(np.clip(value, 0, _CHANCES[name]))
            elif name == "t2":
                value = 1 / max(1 / value - 0.5 / data.t1_ns, 1 / FOREVER_NS)
            found[part] = data._replace(**{quantity.field: value})
    unknown = (stated if device.doubted is None else device.doubted).keys() - found.keys()
    doubted: dict[Part, Any] = {}
    for parts in (device.qubits, device.couplers):
        worst = _worst({part: found[part] for part in parts if part in found}, stated)
        doubted |= {p: _no_better(device.rated(p), worst) for p in parts if p in unknown}
    return dataclasses.replace(
        device,
        qubits={qubit: found.get(qubit, data) for qubit, data in device.qubits.items()},
        couplers={pair: found.get(pair, data) for pair, data in device.couplers.items()},
        published_noise=None,
        doubted=doubted,
    ).without(broken(values).keys() & stated.keys())


def _loss(data: Any) -> float:
    return float(sum(data[:3]) if isinstance(data, QubitData) else data.gate_error)


def _worst(found: Mapping[Part, Any], stated: Mapping[Part, Any]) -> list[Any]:
    """Return the measured parts whose errors an unknown one may well have too."""
    losses = [_loss(data) for data in found.values()]
    usual = statistics.median(losses) if len(losses) > 2 else 0
    limits = {part: _EXCEPTIONAL * max(_loss(stated[part]), usual) for part in found}
    return [data for part, data in found.items() if _loss(data) <= (limits[part] or np.inf)]


def _no_better(data: Any, measured: list[Any]) -> Any:
    """Return a part's data, with each error that placement heeds as bad as the worst measured."""
    worst = {"gate_error": max, "readout_error_0": max, "readout_error_1": max}
    worst |= {"t1_ns": min, "tphi_ns": min}
    fields, every = worst.keys() & set(data._fields), (data, *measured)
    return data._replace(**{f: worst[f](getattr(own, f) for own in every) for f in fields})
