"""A benchmark's function is called in a new process here, so that its peak memory is its own."""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
# Linux's own figure for the memory; getrusage would count the parent's from before the exec.
_CALL = """
import importlib, json, sys, warnings
name, arguments = sys.argv[1:]
warnings.simplefilter("ignore")
module, function = name.rsplit(".", 1)
answer = getattr(importlib.import_module(module), function)(*json.loads(arguments))
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([answer, peak * 1.024e-3]))
"""


class Outcome(NamedTuple):
    """An outcome has what the function returned, and the process's peak megabytes."""

    answer: Any
    megabytes: float


def call(name: str, *arguments: Any) -> Outcome:
    """Call the function of this dotted name. All its data is JSON."""
    command = [sys.executable, "-c", _CALL, name, json.dumps(arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Outcome(*json.loads(done.stdout.splitlines()[-1]))
