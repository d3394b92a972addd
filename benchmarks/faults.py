"""Each fault of faults.toml is planted in a copy of the package, to see whether a test fails.

`python -m benchmarks.faults` plants all of them. With words, it takes the modules that have one.
"""

from __future__ import annotations

import concurrent.futures
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parent.parent


class Fault(NamedTuple):
    """A fault puts `wrong` in place of `right`. `tests` names files or folders of the tests."""

    module: str
    right: str
    wrong: str
    tests: str

    def path(self, root: Path) -> Path:
        """Return the module's file in this copy of the repository."""
        return root / "vqs_cirq" / f"{self.module}.py"


FAULTS = [
    Fault(*entry)
    for entry in tomllib.loads(Path(__file__).with_suffix(".toml").read_text())["faults"]
]


def is_caught(fault: Fault) -> bool:
    """Plant the fault, and tell whether one of its tests fails."""
    with tempfile.TemporaryDirectory() as folder:
        root = shutil.copytree(ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*"))
        fault.path(root).write_text(fault.path(root).read_text().replace(fault.right, fault.wrong))
        tests = [f"tests/{name}" for name in fault.tests.split()]
        command = [sys.executable, "-m", "pytest", "-x", "--hypothesis-profile=unshrunk", *tests]
        environment = os.environ | {"PYTHONPATH": str(root), "NUMBA_NUM_THREADS": "1"}
        done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    if done.returncode not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise RuntimeError(f"The tests of {fault.module} did not run:\n{done.stdout}{done.stderr}")
    return done.returncode == pytest.ExitCode.TESTS_FAILED


if __name__ == "__main__":
    chosen = [fault for fault in FAULTS if any(w in fault.module for w in sys.argv[1:] or [""])]
    caught = 0
    with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as executor:
        for fault, found in zip(chosen, executor.map(is_caught, chosen), strict=True):
            print("caught" if found else "MISSED", fault.module, fault.wrong, flush=True)
            caught += found
    print(f"{caught} of {len(chosen)} faults were caught.")
    sys.exit(caught < len(chosen))
