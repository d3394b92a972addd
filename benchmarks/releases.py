"""Calls a benchmark's function in a new process, on this checkout's package or on release 1's."""

from __future__ import annotations

import functools
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
RELEASE_1 = "666a487"
# Linux's own figure for the memory; getrusage would count the parent's from before the exec.
_CALL = """
import importlib, json, sys, warnings
package, root, name, arguments = sys.argv[1:]
sys.path[:0] = [package, root]
warnings.simplefilter("ignore")
module, function = name.rsplit(".", 1)
answer = getattr(importlib.import_module(module), function)(*json.loads(arguments))
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([answer, peak * 1.024e-3]))
"""


class Outcome(NamedTuple):
    """What the function returned and the process's peak megabytes; or why there is no answer."""

    answer: Any
    megabytes: float
    failure: str = ""


@functools.cache
def _release_1() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    packed = subprocess.check_output(["git", "archive", RELEASE_1, "vqs_cirq"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder.name, filter="data")
    return folder


def call(name: str, *arguments: Any, old: bool = False, seconds: float | None = None) -> Outcome:
    """Call the function of this dotted name, for at most `seconds`. All its data is JSON."""
    package = _release_1().name if old else str(ROOT)
    command = [sys.executable, "-c", _CALL, package, str(ROOT), name, json.dumps(arguments)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        return Outcome(None, 0.0, f"no answer in {seconds:g} s")
    if done.returncode == 0:
        return Outcome(*json.loads(done.stdout.splitlines()[-1]))
    if old and "VqsError" in done.stderr:
        return Outcome(None, 0.0, "refused")
    raise RuntimeError(done.stderr)
