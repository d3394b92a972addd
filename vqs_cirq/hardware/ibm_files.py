"""Readers of the calibration data that IBM publishes for a processor.

The JSON is what `backend.properties().to_dict()` gives. The CSV is what the processor's page offers
for download, with a row for each qubit.
"""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.schema import IBM_CSV_HEADER
from vqs_cirq.hardware.unknown import UNKNOWN
from vqs_cirq.hardware.vendors import GateReport, QubitReport, Report, reported_device
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, parse_json, read_text
from vqs_cirq.support.text.tables import locate_errors

# The nanoseconds of each unit of time. The two spellings of µs differ in their first character.
_NANOSECONDS = {"ns": 1.0, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}
# A pattern for the heading of each column that is read, in lower case and with single spaces.
_COLUMNS = {
    "qubit": r"qubit",
    "t1": r"t1 ?\(.*\)",
    "t2": r"t2 ?\(.*\)",
    "readout_error": r"readout( assignment)? error",
    "prob_meas0_prep1": r"prob meas0 prep1",
    "prob_meas1_prep0": r"prob meas1 prep0",
    "readout_length": r"readout length ?\(.*\)",
    "pulse_length": r"single.qubit gate length ?\(.*\)",
    "sx": r"(.*\(sx\)|sx|√x) error",
    "cx": r"(cnot|cx) error",
    "ecr": r"ecr error",
    "cz": r"cz error",
    "rzz": r"rzz error",
    "gate_length": r"gate (length|time) ?\(.*\)",
    "operational": r"operational",
}
_TWO_QUBIT_COLUMNS = ("cx", "ecr", "cz", "rzz")
# How a cell says that it has no value.
_MISSING = ("", "-", "undefined", "null", "none", "nan", "na", "n/a", "#n/a")
_TRUTH = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
# One coupler in a cell: 3_4:0.008, or 4:0.008 in the row of qubit 3. A spreadsheet takes the latter
# for a time and writes 04:00.0, which must not pass.
_COUPLER = re.compile(r"(?:([0-9]{1,9})_)?(0|[1-9][0-9]{0,8}) ?: ?(?!0[0-9])([^:]*)")


def read_ibm_file(path: PathLike, wanted: str | None) -> Device:
    """Return the device of IBM's JSON or CSV file, with the `wanted` two-qubit gate if any."""
    text = read_text(path)
    # A download is named like ibm_fez_calibrations_2026-05-05T08_00_06Z.csv.
    name = Path(path).stem.partition("_calibrations")[0]
    with locate_errors(Path(path)):
        if text.lstrip().startswith("{"):
            return properties_device(parse_json(text), wanted)
        return _device(_read_csv(text, name), wanted)


def properties_device(properties: Mapping[str, Any], wanted: str | None) -> Device:
    """Return the device of `BackendProperties.to_dict()`."""
    if "qubits" not in properties:
        raise VqsError(
            "This is a processor's configuration, which has no errors. Save "
            "backend.properties().to_dict() instead."
        )
    try:
        report = _read_properties(properties)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise VqsError(
            f"These are not IBM's properties, or they are damaged ({type(error).__name__}: "
            f"{error}). Save backend.properties().to_dict() again."
        ) from error
    return _device(report, wanted)


def _device(report: Report, wanted: str | None) -> Device:
    if not 0 < len(report.qubits) <= limits.QUBITS:
        raise VqsError(f"It must list from 1 to {limits.QUBITS:,} qubits.")
    for pairs in report.gates.values():
        for pair in pairs:
            if pair[0] == pair[1] or not set(pair) <= report.qubits.keys():
                raise VqsError(
                    f"The coupler {pair} does not join two of the qubits that are listed. The file "
                    "may be cut short: get it again."
                )
    # A backend has rzz only if it is asked for with use_fractional_gates, so it is not the default.
    if wanted is None and report.gates.keys() - {"rzz"}:
        usual = {name: pairs for name, pairs in report.gates.items() if name != "rzz"}
        report = report._replace(gates=usual)
    return reported_device(report, wanted)


def _read_properties(properties: Mapping[str, Any]) -> Report:
    one_qubit: dict[str, dict[int, GateReport]] = {}
    gates: dict[str, dict[tuple[int, int], GateReport]] = {}
    for entry in properties["gates"]:
        values = _read_values(entry["parameters"])
        error = values.get("gate_error", UNKNOWN) if values.get("operational", 1) else 1
        gate = GateReport(error, values.get("gate_length", UNKNOWN) / 1e9)
        first, *others = map(int, entry["qubits"])
        if not others:
            one_qubit.setdefault(entry["gate"], {})[first] = gate
        elif len(others) == 1:
            gates.setdefault(entry["gate"], {})[first, others[0]] = gate

    pulse = "u3" if "u3" in one_qubit and "sx" not in one_qubit else "sx"
    qubits = {
        number: _qubit_report(_read_values(entries), one_qubit.get(pulse, {}).get(number))
        for number, entries in enumerate(properties["qubits"])
    }
    basis = "u3" if pulse == "u3" else "rz_sx"
    return Report(str(properties.get("backend_name") or "IBM"), qubits, gates, pulse, basis)


def _read_values(entries: list[Mapping[str, Any]]) -> dict[str, float]:
    """Return the values of a qubit or a gate by their names in lower case, with times in ns."""
    values = {}
    for entry in entries:
        name = entry["name"].lower()
        if entry.get("value") is None:
            continue
        if name in ("t1", "t2") or name.endswith("_length"):
            values[name] = _as_time(float(entry["value"]), entry["unit"])
        elif name.endswith("_error") or name.startswith("prob_meas"):
            values[name] = _as_chance(float(entry["value"]))
        elif name == "operational":
            values[name] = float(entry["value"])
    return values


def _qubit_report(values: Mapping[str, float], pulse: GateReport | None) -> QubitReport:
    def misread(name: str) -> float:
        """Return the chance of one kind of misreading, or else the mean of both kinds."""
        chance = values.get(name, UNKNOWN)
        return values.get("readout_error", UNKNOWN) if math.isnan(chance) else chance

    return QubitReport(
        pulse=pulse or GateReport(),
        readout_error_0=misread("prob_meas1_prep0"),
        readout_error_1=misread("prob_meas0_prep1"),
        readout_seconds=values.get("readout_length", UNKNOWN) / 1e9,
        t1_ns=values.get("t1", UNKNOWN),
        t2_ns=values.get("t2", UNKNOWN),
        is_working=bool(values.get("operational", True)) and values.get("readout_error") != 1,
    )


def _as_time(value: float, unit: str) -> float:
    """Return nanoseconds. A time that is not positive comes from a measurement that failed."""
    unit = unit.strip().lower()
    if unit not in _NANOSECONDS:
        raise VqsError(f"{unit!r:.20} is no unit of time. Use ns, us, ms or s.")
    return value * _NANOSECONDS[unit] if 0 < value < math.inf else UNKNOWN


def _as_chance(value: float) -> float:
    if value < 0 or value > 1:
        raise VqsError(f"{value:g} is no error, which lies from 0 to 1.")
    return value


def _read_csv(text: str, name: str) -> Report:
    qubits: dict[int, QubitReport] = {}
    gates: dict[str, dict[tuple[int, int], GateReport]] = {}
    for row in _rows(text):
        with locate_errors(f"line {row.line}"):
            if row.qubit in qubits:
                raise VqsError(f"Qubit {row.qubit} is listed twice. Keep one row.")
            values = row.values()
            pulse = GateReport(values.get("sx", UNKNOWN), values.get("pulse_length", UNKNOWN) / 1e9)
            qubits[row.qubit] = _qubit_report(values, pulse)
            for gate, couplers in row.gates().items():
                gates.setdefault(gate, {}).update(couplers)
    return Report(name, qubits, gates, pulse="sx", basis="rz_sx")


def _rows(text: str) -> Iterator[_Row]:
    """Yield the rows of the qubits. Titles above the headings and empty rows are passed over."""
    header = IBM_CSV_HEADER.search(text)
    assert header is not None
    lines_above = text.count("\n", 0, header.start())
    headings_line = text[header.start() :].partition("\n")[0]
    delimiter = max(",;\t|", key=headings_line.count)
    reader = csv.reader(
        io.StringIO(text[header.start() :]), delimiter=delimiter, skipinitialspace=True
    )
    try:
        headings = [" ".join(cell.lower().replace("_", " ").split()) for cell in next(reader)]
        columns = _find_columns(headings)
        width = max(place for place, heading in enumerate(headings) if heading) + 1
        for cells in reader:
            line = lines_above + reader.line_num
            if not "".join(cells).strip():
                continue
            if len(cells) < width or "".join(cells[len(headings) :]).strip():
                raise VqsError(
                    f"line {line} has {len(cells)} cells, and there are {width} headings. Keep "
                    "only the qubits' rows, or download the file again."
                )
            yield _Row(
                line=line,
                cells={name: cells[place].strip() for name, place in columns.items()},
                headings={name: headings[place] for name, place in columns.items()},
            )
    except csv.Error as error:
        raise VqsError(f"It is not valid CSV: {error}. Download it again.") from error


def _find_columns(headings: list[str]) -> dict[str, int]:
    """Return the place of each column that is read."""
    columns = {}
    for name, pattern in _COLUMNS.items():
        places = [place for place, text in enumerate(headings) if re.fullmatch(pattern, text)]
        if len(places) > 1:
            raise VqsError(f"There are two columns like {headings[places[0]]!r}. Keep one.")
        if places:
            columns[name] = places[0]
    if "qubit" not in columns:
        raise VqsError('It has no column "Qubit". Download it again.')
    return columns


class _Row:
    """The cells of one qubit, by the names of `_COLUMNS`."""

    def __init__(self, line: int, cells: Mapping[str, str], headings: Mapping[str, str]) -> None:
        self.line = line
        self._cells = cells
        self._headings = headings

    @property
    def qubit(self) -> int:
        """The qubit's number, which older files write as Q3."""
        number = re.fullmatch(r"[Qq]?([0-9]{1,9})(\.0)?", self._cells["qubit"])
        if not number:
            raise VqsError(f"{self._cells['qubit']!r:.30} is no qubit's number. Remove the row.")
        return int(number[1])

    def values(self) -> dict[str, float]:
        """Return the qubit's own values, with times in nanoseconds."""
        others = {"qubit", "gate_length", "operational", *_TWO_QUBIT_COLUMNS}
        values = {
            name: self._read_number(name, cell)
            for name, cell in self._cells.items()
            if name not in others
        }
        operational = self._cells.get("operational", "").lower()
        if operational not in (*_TRUTH, *_MISSING):
            raise VqsError(f"Operational must be Yes or No; got {operational!r:.30}.")
        return values | {"operational": _TRUTH.get(operational, True)}

    def gates(self) -> dict[str, dict[tuple[int, int], GateReport]]:
        """Return its two-qubit gates. A coupler with a length and no error has an unknown one."""
        lengths = self._read_couplers("gate_length")
        errors = {
            gate: self._read_couplers(gate) for gate in _TWO_QUBIT_COLUMNS if gate in self._cells
        }
        fixed = [gate for gate in errors if gate != "rzz"]
        if len(fixed) == 1:
            errors[fixed[0]] = dict.fromkeys(lengths, UNKNOWN) | errors[fixed[0]]
        return {
            gate: {
                pair: GateReport(error, lengths.get(pair, UNKNOWN) / 1e9)
                for pair, error in pairs.items()
            }
            for gate, pairs in errors.items()
            if pairs
        }

    def _read_couplers(self, column: str) -> dict[tuple[int, int], float]:
        """Return the value of each coupler in a cell, by (control, target)."""
        cell = self._cells.get(column, "")
        values = {}
        for entry in filter(None, map(str.strip, cell.split(";"))):
            coupler = _COUPLER.fullmatch(entry)
            if coupler:
                control, target, value = coupler.groups()
                pair = (int(control or self.qubit), int(target))
                values[pair] = self._read_number(column, value.strip())
            elif entry.lower() not in _MISSING:
                raise VqsError(
                    f"{entry!r:.40} under {self._headings[column]!r} is no coupler with its value, "
                    "such as 3_4:0.008 or 4:0.008. A spreadsheet may have taken it for a time: "
                    "use the file as it was downloaded."
                )
        return values

    def _read_number(self, column: str, text: str) -> float:
        """Return a time in nanoseconds, if the heading ends in a unit, or else a chance."""
        if text.lower() in _MISSING:
            return UNKNOWN
        heading = self._headings[column]
        unit = re.search(r"\((.*)\)$", heading)
        with locate_errors(heading):
            has_commas = "," in "".join(self._cells.values())
            if unit and has_commas and re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", text):
                raise VqsError(
                    f"{text} could have a thousands separator. Leave that out, or add a decimal."
                )
            try:
                number = float(text.replace(",", "."))
            except ValueError as error:
                raise VqsError(f"{text!r:.30} is no number.") from error
            return _as_time(number, unit[1]) if unit else _as_chance(number)
