"""Each tuned constant of ablations.toml is switched off, to see what difference it makes.

`python -m benchmarks.ablations` tries all of them. With words, it takes the lines that have one.
Each figure is printed as its ratio to that with no change: the geometric mean over the cases, the
standard error of that, and the worst case. Above 1, the constant helps. The seconds with no change
include compiling the kernels, unless an earlier run has done that.
"""

from __future__ import annotations

import importlib
import multiprocessing
import sys
import time
import tomllib
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import threadpoolctl

import vqs_cirq as vqs
from benchmarks.merits import MERITS, Figures


class Ablation(NamedTuple):
    """An ablation gives constants of a module the `values` at which they do nothing."""

    module: str
    values: dict[str, Any]
    merit: str

    def __str__(self) -> str:
        changes = ", ".join(f"{name} = {value}" for name, value in self.values.items())
        return f"{self.module}: {changes} on {self.merit}"

    def apply(self) -> None:
        """Change this process's copy of the package, wherever it has imported the constants."""
        home = vars(importlib.import_module(f"vqs_cirq.{self.module.replace('/', '.')}"))
        spaces = [vars(own) for name, own in sys.modules.items() if name.startswith("vqs_cirq.")]
        for name, value in self.values.items():
            new = np.array(value) if isinstance(home[name], np.ndarray) else value
            is_shared = not name.startswith("_")
            for space in [s for s in spaces if is_shared and s.get(name) is home[name]] or [home]:
                space[name] = new
        # A kernel has its constants compiled in.
        for name, own in home.items():
            if numba.extending.is_jitted(own):
                home[name] = numba.njit(own.py_func)


ABLATIONS = [
    Ablation(module, values, merit)
    for module, values, merits in tomllib.loads(Path(__file__).with_suffix(".toml").read_text())[
        "ablations"
    ]
    for merit in merits.split(", ")
]


def measured(ablation: Ablation) -> list[Figures]:
    """Return the figures of each case, or none for a case that is refused."""
    warnings.simplefilter("ignore")
    threadpoolctl.threadpool_limits(1)
    if ablation.values:
        ablation.apply()
    merit, found = MERITS[ablation.merit], []
    for case in range(merit.cases):
        began = time.process_time()
        try:
            found.append(merit.figures(case) | {"seconds": time.process_time() - began})
        except (vqs.VqsError, ArithmeticError, ValueError):
            found.append({})
    return found


def compared(changed: list[Figures], plain: list[Figures]) -> str:
    """Return each figure's ratios in words."""
    pairs = [(new, old) for new, old in zip(changed, plain, strict=True) if new and old]
    words = [f"{len(plain) - len(pairs)} fail"] if len(pairs) < len(plain) else []
    for name in pairs[0][0] if pairs else ():
        logs = np.log([new[name] / old[name] for new, old in pairs])
        if np.abs(logs).max() > 1e-3:
            error = logs.std() / np.sqrt(max(len(logs) - 1, 1))
            words.append(f"{name} {np.exp(logs.mean()):.2f}±{error:.2f} ({np.exp(logs.max()):.2f})")
    return "; ".join(words)


if __name__ == "__main__":
    chosen = [own for own in ABLATIONS if any(w in str(own) for w in sys.argv[1:] or [""])]
    plain = [Ablation("", {}, merit) for merit in dict.fromkeys(own.merit for own in chosen)]
    # Each has a new process, so that no change and no cache outlasts it.
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        before = {
            own.merit: found for own, found in zip(plain, pool.imap(measured, plain), strict=True)
        }
        for own, found in zip(chosen, pool.imap(measured, chosen), strict=True):
            print(own, compared(found, before[own.merit]), sep="\n    ", flush=True)
