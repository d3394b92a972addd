"""Reader of device files, whose format docs/file-formats.md describes."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.hardware.device import (
    FOREVER_NS,
    MAX_COUPLER_ERROR,
    MAX_ERROR_CHANCE,
    STATED_LIMITS,
    CouplerData,
    Device,
    Durations,
    Limits,
    Pair,
    QubitData,
    pair_of,
)
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.gates.one_qubit import ONE_QUBIT_GATES, PHASED_XZ
from vqs_cirq.hardware.schema import device_table
from vqs_cirq.hardware.unknown import UNKNOWN, guess_unknown_errors
from vqs_cirq.support import limits
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, locate_errors

_QUBIT_KEYS = (
    "gate_error",
    "readout_error_0",
    "readout_error_1",
    "t1_us",
    "tphi_us",
    "over_rotation",
    "detuning_khz",
)
_MAY_BE_UNKNOWN = ("gate_error", "readout_error_0", "readout_error_1", "t1_us", "tphi_us")
# The largest error angle in radians: π, rounded up.
_MAX_ANGLE = 4
# The largest detuning or ZZ coupling in kHz. A gigahertz is more likely a mistake in the unit.
_MAX_KHZ = 1e6
# The shortest T₁ or Tφ in microseconds. A nanosecond is shorter than any gate.
_MIN_LIFETIME_US = 1e-3
# The largest drift, as a share for each million shots: all errors double with the first shot.
_MAX_DRIFT = 1e6


def read_device(path: PathLike) -> Device:
    """Return the device that a TOML file describes."""
    with device_table(path) as top:
        qubits, dead = _read_qubits(top)
        durations = top.table("durations", Durations._fields)
        gate = top.choice("gate", NATIVE_GATES, default="cz")
        couplers = _read_couplers(top, set(qubits), dead)
        is_directed = top.flag("directed", default=False)
        if is_directed and not NATIVE_GATES[gate].is_directed:
            raise VqsError(f"The gate {gate} has no direction. Leave out directed.")
        device = Device(
            name=top.text("name", default=Path(path).stem),
            qubits=qubits,
            couplers={pair_of(*pair): data for pair, data in couplers.items()},
            gate=gate,
            durations=Durations(**{key: durations.real(key, low=0) for key in durations}),
            limits=_read_limits(top.table("limits", STATED_LIMITS)),
            mid_circuit_measurement=top.flag("mid_circuit_measurement", default=False),
            unusable=frozenset(dead),
            directions=frozenset(couplers if is_directed else ()),
            drift=top.real("drift", default=0.0, low=0, high=_MAX_DRIFT),
            one_qubit_gates=top.choice("one_qubit_gates", ONE_QUBIT_GATES, default=PHASED_XZ),
        )
    return guess_unknown_errors(device)


def _read_error(table: Table, key: str, default: float, low: float, high: float) -> float:
    """Return a number in its range. The errors that placement heeds may be "unknown" too."""
    if key in _MAY_BE_UNKNOWN and str(table.get(key, "")).strip().lower() in ("unknown", "nan"):
        return UNKNOWN
    return table.real(key, default, low, high)


def _read_entries(top: Table, key: str, *, name_key: str, keys: tuple[str, ...]) -> list[Table]:
    """Read entries that are each a bare name, or a table of the name and what is not default."""
    tables = []
    for number, entry in enumerate(top.items(key)):
        content = entry if isinstance(entry, dict) else {name_key: entry}
        tables.append(Table(content, (name_key, "dead", *keys), name=f"{key}[{number}]"))
    return tables


def _read_qubit_data(table: Table, defaults: QubitData) -> QubitData:
    def read(key: str, low: float, high: float) -> float:
        return _read_error(table, key, getattr(defaults, key), low, high)

    def read_lifetime_ns(key: str, default_ns: float) -> float:
        return 1000 * _read_error(table, key, default_ns / 1000, _MIN_LIFETIME_US, FOREVER_NS)

    return QubitData(
        gate_error=read("gate_error", 0, MAX_ERROR_CHANCE),
        readout_error_0=read("readout_error_0", 0, MAX_ERROR_CHANCE),
        readout_error_1=read("readout_error_1", 0, MAX_ERROR_CHANCE),
        t1_ns=read_lifetime_ns("t1_us", defaults.t1_ns),
        tphi_ns=read_lifetime_ns("tphi_us", defaults.tphi_ns),
        over_rotation=read("over_rotation", low=-1, high=1),
        detuning_khz=read("detuning_khz", -_MAX_KHZ, _MAX_KHZ),
    )


def _read_qubits(top: Table) -> tuple[dict[cirq.Qid, QubitData], set[cirq.Qid]]:
    """Return the working qubits with their errors, and the dead ones."""
    defaults = _read_qubit_data(top.table("qubit_defaults", _QUBIT_KEYS), QubitData())
    qubits: dict[cirq.Qid, QubitData] = {}
    dead = set()
    for entry in _read_entries(top, "qubits", name_key="id", keys=_QUBIT_KEYS):
        with locate_errors(entry.name):
            qubit = decode_qubit(entry.get("id"))
            if qubit in qubits:
                raise VqsError(f"{qubit} is listed twice. Keep one entry.")
        qubits[qubit] = _read_qubit_data(entry, defaults)
        if entry.flag("dead", default=False):
            dead.add(qubit)
    if not len(dead) < len(qubits) <= limits.QUBITS:
        raise VqsError(f"qubits must list from 1 to {limits.QUBITS:,} working qubits.")
    working = {qubit: qubits[qubit] for qubit in sorted(qubits.keys() - dead)}
    return working, dead


def _read_limits(table: Table) -> Limits:
    stated: dict[str, Any] = {}
    for key in table:
        if key in ("minutes", "microseconds"):
            stated[key] = positive(f"limits.{key}", table.real(key))
        else:
            stated[key] = table.whole(key)
    return Limits(**stated)


def _read_coupler_data(table: Table, defaults: CouplerData) -> CouplerData:
    def read(key: str, low: float, high: float) -> float:
        return _read_error(table, key, getattr(defaults, key), low, high)

    return CouplerData(
        gate_error=read("gate_error", 0, MAX_COUPLER_ERROR),
        theta_error=read("theta_error", -_MAX_ANGLE, _MAX_ANGLE),
        phi_error=read("phi_error", -_MAX_ANGLE, _MAX_ANGLE),
        zeta_error=read("zeta_error", -_MAX_ANGLE, _MAX_ANGLE),
        gamma_error=read("gamma_error", -_MAX_ANGLE, _MAX_ANGLE),
        chi_error=read("chi_error", -_MAX_ANGLE, _MAX_ANGLE),
        zz_khz=read("zz_khz", -_MAX_KHZ, _MAX_KHZ),
        readout_correlation=read("readout_correlation", 0, MAX_ERROR_CHANCE),
    )


def _read_pair(data: Any, qubits: set[cirq.Qid]) -> Pair:
    if not isinstance(data, list) or len(data) != 2 or data[0] == data[1]:
        raise VqsError(f"A coupler is a pair of different qubits; got {data!r:.60}.")
    pair = (decode_qubit(data[0]), decode_qubit(data[1]))
    for qubit in pair:
        if qubit not in qubits:
            raise VqsError(f"{qubit} is not listed under qubits. Add it there.")
    return pair


def _read_couplers(
    top: Table, working: set[cirq.Qid], dead: set[cirq.Qid]
) -> dict[Pair, CouplerData]:
    """Return the working couplers, each with its qubits in the order in which it is written."""
    defaults = _read_coupler_data(top.table("coupler_defaults", CouplerData._fields), CouplerData())
    if str(top.get("couplers", default="")).strip().lower() == "all":
        return dict.fromkeys(itertools.combinations(sorted(working), 2), defaults)
    qubits = working | dead
    couplers = {}
    listed = set()
    for entry in _read_entries(top, "couplers", name_key="pair", keys=CouplerData._fields):
        with locate_errors(entry.name):
            pair = _read_pair(entry.get("pair"), qubits)
            if pair_of(*pair) in listed:
                raise VqsError(f"The coupler {pair[0]}, {pair[1]} is listed twice. Keep one entry.")
        listed.add(pair_of(*pair))
        data = _read_coupler_data(entry, defaults)
        if not entry.flag("dead", default=False) and dead.isdisjoint(pair):
            couplers[pair] = data
    return couplers
