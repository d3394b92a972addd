"""Quick checks of a device's name and of its file's keys, which do not import Cirq."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, read_text
from vqs_cirq.support.text.tables import Table, toml_file
from vqs_cirq.support.text.toml import parse_toml

# The newest version of the device file's format.
VERSION = 2
# The processors whose description and calibration ship with cirq-google.
PUBLISHED = ("willow_pink", "weber", "rainbow")
_KEYS = (
    "name",
    "gate",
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


def device_table(path: PathLike) -> contextlib.AbstractContextManager[Table]:
    """Return the top table of a device file."""
    if not Path(path).suffix and not os.path.exists(path):
        hint = suggestion(path, PUBLISHED)
        raise VqsError(f"{str(path)!r} is neither a known device nor a file. {hint}")
    return toml_file(path, _KEYS, VERSION)


def is_device(source: PathLike) -> bool:
    """Return whether this is a device's name or file, and not that of a problem or a molecule."""
    if not os.path.isfile(source):
        return not Path(source).suffix
    try:
        return bool(parse_toml(read_text(source)).keys() & {"qubits", "couplers"})
    except VqsError:
        return False


def check_device(source: PathLike) -> None:
    """Refuse an unknown name, a missing file, and a file with an unknown table."""
    if str(source).strip().lower() not in PUBLISHED:
        with device_table(source):
            pass
