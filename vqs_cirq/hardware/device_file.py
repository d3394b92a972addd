"""This module reads device files. docs/file-formats.md describes the format."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.hardware.device import (
    FOREVER_NS,
    CouplerData,
    Device,
    Durations,
    Limits,
    Pair,
    QubitData,
    pair_of,
)
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.schema import device_table
from vqs_cirq.support import limits
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, located

_QUBIT_KEYS = (*QubitData._fields[:3], "t1_us", "tphi_us", *QubitData._fields[5:])
_ANGLE, _CHANCE, _FREQUENCY = (-4, 4), (0, 0.49), (-1e6, 1e6)
_RANGES: dict[str, Any] = {"over_rotation": (-1, 1), "readout_correlation": _CHANCE}
_RANGES |= {"detuning_khz": _FREQUENCY, "zz_khz": _FREQUENCY}


def read_device(path: PathLike) -> Device:
    """Return the device that a TOML file describes."""
    with device_table(path) as top:
        qubits, dead = _qubits(top)
        durations = top.table("durations", Durations._fields)
        gate, couplers = top.choice("gate", NATIVE_GATES, "cz"), _couplers(top, set(qubits), dead)
        is_directed = top.flag("directed", False)
        if is_directed and not NATIVE_GATES[gate].is_directed:
            raise VqsError(f"The gate {gate} has no direction. Leave out directed.")
        return Device(
            top.text("name", Path(path).stem),
            qubits,
            {pair_of(*pair): data for pair, data in couplers.items()},
            gate,
            Durations(**{key: durations.real(key, low=0) for key in durations}),
            _limits(top.table("limits", Limits._fields)),
            top.flag("mid_circuit_measurement", False),
            frozenset(dead),
            directions=frozenset(couplers if is_directed else ()),
            drift=top.real("drift", 0.0, 0, 1e6),
        )


def _entries(top: Table, key: str, name_key: str, keys: tuple[str, ...]) -> list[Table]:
    """Read entries that are each a bare name, or a table of the name and what is not default."""
    return [
        Table(e if isinstance(e, dict) else {name_key: e}, (name_key, "dead", *keys), f"{key}[{k}]")
        for k, e in enumerate(top.items(key))
    ]


def _qubit_data(table: Table, defaults: QubitData) -> QubitData:
    errors = (table.real(key, getattr(defaults, key), *_CHANCE) for key in _QUBIT_KEYS[:3])
    t1 = table.real("t1_us", defaults.t1_ns / 1000, 1e-3, FOREVER_NS)
    tphi = table.real("tphi_us", defaults.tphi_ns / 1000, 1e-3, FOREVER_NS)
    faults = (table.real(key, getattr(defaults, key), *_RANGES[key]) for key in _QUBIT_KEYS[5:])
    return QubitData._make([*errors, 1000 * t1, 1000 * tphi, *faults])


def _qubits(top: Table) -> tuple[dict[cirq.Qid, QubitData], set[cirq.Qid]]:
    defaults = _qubit_data(top.table("qubit_defaults", _QUBIT_KEYS), QubitData())
    qubits: dict[cirq.Qid, QubitData] = {}
    dead = set()
    for entry in _entries(top, "qubits", "id", _QUBIT_KEYS):
        with located(entry.name):
            qubit = decode_qubit(entry.get("id"))
            if qubit in qubits:
                raise VqsError(f"{qubit} is listed twice. Keep one entry.")
        qubits[qubit] = _qubit_data(entry, defaults)
        if entry.flag("dead", False):
            dead.add(qubit)
    if not len(dead) < len(qubits) <= limits.QUBITS:
        raise VqsError(f"qubits must list from 1 to {limits.QUBITS:,} working qubits.")
    return {qubit: qubits[qubit] for qubit in sorted(qubits.keys() - dead)}, dead


def _limits(table: Table) -> Limits:
    times = ("minutes", "microseconds")
    given: dict[str, Any] = {
        key: positive(f"limits.{key}", table.real(key)) if key in times else table.whole(key)
        for key in table
    }
    return Limits(**given)


def _coupler_data(table: Table, defaults: CouplerData) -> CouplerData:
    faults = (
        table.real(key, getattr(defaults, key), *_RANGES.get(key, _ANGLE))
        for key in CouplerData._fields[1:]
    )
    return CouplerData(table.real("gate_error", defaults.gate_error, 0, 0.9), *faults)


def _pair(data: Any, known: set[cirq.Qid]) -> Pair:
    if not isinstance(data, list) or len(data) != 2 or data[0] == data[1]:
        raise VqsError(f"A coupler is a pair of different qubits; got {data!r:.60}.")
    pair = decode_qubit(data[0]), decode_qubit(data[1])
    if missing := [qubit for qubit in pair if qubit not in known]:
        raise VqsError(f"{missing[0]} is not listed under qubits. Add it there.")
    return pair


def _couplers(top: Table, working: set[cirq.Qid], dead: set[cirq.Qid]) -> dict[Pair, CouplerData]:
    """Return the working couplers, each with its qubits in the order in which it is written."""
    defaults = _coupler_data(top.table("coupler_defaults", CouplerData._fields), CouplerData())
    if str(top.get("couplers", "")).strip().lower() == "all":
        return dict.fromkeys(itertools.combinations(sorted(working), 2), defaults)
    known = working | dead
    couplers, seen = {}, set()
    for entry in _entries(top, "couplers", "pair", CouplerData._fields):
        with located(entry.name):
            pair = _pair(entry.get("pair"), known)
            if pair_of(*pair) in seen:
                raise VqsError(f"The coupler {pair[0]}, {pair[1]} is listed twice. Keep one entry.")
        seen.add(pair_of(*pair))
        data = _coupler_data(entry, defaults)
        if not entry.flag("dead", False) and not dead & set(pair):
            couplers[pair] = data
    return couplers
