"""Quick checks of a device's name and of its file's keys, which do not import Cirq."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, read_text
from vqs_cirq.support.text.tables import Table, toml_file
from vqs_cirq.support.text.toml import parse_toml

# The newest version of the device file's format.
VERSION = 3
# The processors whose description and calibration ship with cirq-google.
PUBLISHED = ("willow_pink", "weber", "rainbow")
_KEYS = (
    "name",
    "gate",
    "one_qubit_gates",
    "mid_circuit_measurement",
    "directed",
    "drift",
    "qubits",
    "couplers",
    "durations",
    "limits",
    "qubit_defaults",
    "coupler_defaults",
)
# The characters within which a table's headings stand, below any title.
_HEADINGS_END = 5000
# The line of headings in IBM's CSV, and the keys of both its properties and its configuration.
IBM_CSV_HEADER = re.compile(r"(?im)^(?![ \t]*#)(?=[^\n=]*\bqubit\b)[^\n=]*\bT1 ?\(.*$")
_IBM_JSON = re.compile(r'\s*\{.*"backend_(name|version)"', re.DOTALL)


def is_ibm_file(source: PathLike) -> bool:
    """Return whether this is a file of IBM's calibration data, as JSON or CSV."""
    if not os.path.isfile(source):
        return False
    text = read_text(source)
    return bool(_IBM_JSON.match(text) or IBM_CSV_HEADER.search(text, endpos=_HEADINGS_END))


def device_table(path: PathLike) -> contextlib.AbstractContextManager[Table]:
    """Return the top table of a device file."""
    if not Path(path).suffix and not os.path.exists(path):
        hint = suggestion(path, PUBLISHED)
        raise VqsError(f"{str(path)!r} is neither a known device nor a file. {hint}")
    if Path(path).suffix.lower() in (".csv", ".tsv") and os.path.isfile(path):
        raise VqsError(
            f'{path} is not IBM\'s table of calibration data, whose headings have "Qubit" and '
            '"T1 (us)". Download that, or write a device file in TOML.'
        )
    return toml_file(path, _KEYS, VERSION)


def is_device(source: PathLike) -> bool:
    """Return whether this is a device's name or file, and not that of a problem or a molecule."""
    if not os.path.isfile(source):
        return not Path(source).suffix
    try:
        return is_ibm_file(source) or bool(
            parse_toml(read_text(source)).keys() & {"qubits", "couplers"}
        )
    except VqsError:
        return False


def check_device(source: PathLike) -> None:
    """Refuse an unknown name, a missing file, and a file with an unknown table."""
    if str(source).strip().lower() not in PUBLISHED and not is_ibm_file(source):
        with device_table(source):
            pass
