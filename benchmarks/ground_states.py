"""`vqs-cirq run FILE.fcidump` against PySCF's full CI, in three orders of the orbitals.

`python -m benchmarks.ground_states`. Each time is that of the whole command, in a new process.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import vqs_cirq as vqs
from benchmarks.measure import table
from benchmarks.molecules import LARGER, MOLECULES, ORDERS, Molecule, write

CHEMICAL_ACCURACY = 1.6


class Outcome(NamedTuple):
    """`error` is in millihartree."""

    error: float
    seconds: float
    rotations: int
    warns: bool


def run(molecule: Molecule, order: str) -> Outcome:
    """Write the molecule's file, and run the command on it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "molecule.fcidump")
        true, began = write(molecule, order, path), time.perf_counter()
        command = [sys.executable, "-m", "vqs_cirq", "run", str(path), "--out", folder]
        told = subprocess.run(command, check=True, capture_output=True).stderr
        seconds, result = time.perf_counter() - began, vqs.load_result(folder)
    error = 1e3 * (result.expectations["energy"][-1] - true)
    return Outcome(error, seconds, len(result.parameter_names), bool(result.warnings or told))


def row(name: str, outcomes: list[Outcome]) -> list[Any]:
    """Return the counts and the worst figures of these runs."""
    errors, seconds, rotations, warns = zip(*outcomes, strict=True)
    within = sum(abs(error) <= CHEMICAL_ACCURACY for error in errors)
    worst = float(max(errors, key=abs))
    return [name, len(outcomes), int(within), worst, sum(warns), max(seconds), max(rotations)]


if __name__ == "__main__":
    header = [
        "molecules",
        "runs",
        "within 1.6 mHa",
        "worst, mHa",
        "warn",
        "most seconds",
        "most rotations",
    ]
    found = {m.name: [run(m, order) for order in ORDERS] for m in MOLECULES + LARGER}
    table("Each molecule", header, [row(name, outcomes) for name, outcomes in found.items()])
    groups = {"tuned on": MOLECULES[::3], "held out": MOLECULES[1::3] + MOLECULES[2::3]}
    rows = [row(name, [o for m in own for o in found[m.name]]) for name, own in groups.items()]
    table("Up to 12 qubits", header, rows)
