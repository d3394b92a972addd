"""Problem files. docs/file-formats.md describes the format."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.formats import ansatz as ansatz_reader
from vqs_cirq.formats.backend import BACKEND_KEYS, BackendSpec, device_source, executor_at
from vqs_cirq.formats.operator_files import is_molecule
from vqs_cirq.formats.operators import DYNAMICS_KEYS, KINDS, read_dynamics, read_operator
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.solve.adaptive import evolve_adaptive
from vqs_cirq.solve.evolve import evolve
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.solve.stepping.regularisers import Cutoff, Tikhonov
from vqs_cirq.solve.trajectories import evolve_trajectories
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.text.tables import Table, located, toml_file

VERSION = 1
_KEYS = (
    "title",
    "hamiltonian",
    "dynamics",
    "ansatz",
    "evolve",
    "observables",
    "backend",
    "trajectories",
)
_TRAJECTORY_KEYS = ("count", "seed", "scheduler")
TIMING_KEYS = ("duration", "dt", "method", "max_step")
# Every option of an evolution whose value is a number, a word or a flag is a key of [evolve].
_READERS: dict[str, Callable[[Table, str], Any]] = {
    "float": Table.real,
    "int": Table.whole,
    "str": Table.text,
    "bool": Table.flag,
    "bool | str": Table.get,
}
_PLAIN_OPTIONS = {
    field.name: _READERS[kind]
    for field in dataclasses.fields(Options)
    if (kind := str(field.type).removesuffix(" | None")) in _READERS
}
_EVOLVE_KEYS = (*_PLAIN_OPTIONS, "solver", "regularisation")
# In hartree. The residual is then small enough for chemical accuracy, with gaps of 0.1 or more.
_GROUND_STATE: dict[str, Any] = {
    "dynamics": {"kind": "imaginary_time"},
    "ansatz": {"builder": "adaptive", "threshold": 5e-4},
    "evolve": {"duration": 5, "dt": 0.25, "tolerance": 1e-4, "reference": False},
    "observables": {"energy": "H"},
}
_SOLVERS = {"tikhonov": Tikhonov, "cutoff": Cutoff}


@dataclasses.dataclass(frozen=True)
class ProblemFile:
    """What a file asks for.

    Attributes:
        growth: The options of an adaptive run, if it is one.
        trajectories: Those of quantum jumps, likewise. `scheduler` is a Dask address for them.
    """

    title: str
    ansatz: Ansatz
    dynamics: Dynamics
    initial: np.ndarray
    options: dict[str, Any]
    growth: dict[str, Any] | None
    backend: BackendSpec
    trajectories: dict[str, Any] | None = None
    scheduler: str | None = None

    def run(self, **options: Any) -> Result:
        """Evolve as the file says, but for these options."""
        with contextlib.ExitStack() as stack:
            settings = self.options | (self.growth or {}) | options
            if "backend" not in settings:
                settings["backend"] = stack.enter_context(self.backend.opened())
            verb: Callable[..., Result] = evolve if self.growth is None else evolve_adaptive
            if self.trajectories is not None:
                verb, executor = (
                    evolve_trajectories,
                    stack.enter_context(executor_at(self.scheduler)),
                )
                settings = self.trajectories | {"executor": executor} | settings
            return verb(self.ansatz, self.dynamics, self.initial, **settings)


def read_problem(path: PathLike, overrides: Mapping[str, Any] | None = None) -> ProblemFile:
    """The problem in a TOML file. `overrides` replace keys of its evolve and backend tables."""
    folder, changed = Path(path).parent, dict(overrides or {})
    timing = {key: changed.pop(key) for key in TIMING_KEYS if key in changed}
    with _top_table(path) as top:
        sections = {"dynamics": DYNAMICS_KEYS, "ansatz": ansatz_reader.ANSATZ_KEYS}
        sections |= {"evolve": _EVOLVE_KEYS, "backend": BACKEND_KEYS}
        motion, shape, evolve, backend = (top.table(name, keys) for name, keys in sections.items())
        dynamics, hamiltonian = read_dynamics(top, motion, folder)
        builder = ansatz_reader.builder_of(shape)
        evolve = Table({key: evolve.get(key) for key in evolve} | timing, _EVOLVE_KEYS, "evolve")
        options = _evolve_options(evolve, _duration(motion, evolve, builder))
        options["observables"] = _observables(top, hamiltonian, folder)
        kind = motion.choice("kind", KINDS, "real_time")
        ansatz = ansatz_reader.read_ansatz(shape, dynamics, hamiltonian, folder, kind == "gibbs")
        jumps = top.table("trajectories", _TRAJECTORY_KEYS)
        growth = None
        if builder == "adaptive":
            growth = ansatz_reader.read_growth(shape, folder)
            growth["device"] = device_source(shape.text("device", "none"), folder)
        return ProblemFile(
            top.text("title", Path(path).stem),
            ansatz,
            dynamics,
            ansatz_reader.read_initial(shape, ansatz),
            options,
            growth,
            BackendSpec.read(backend, folder, changed),
            _trajectories(jumps, kind, builder) if "trajectories" in top else None,
            jumps.text("scheduler", None),
        )


def _top_table(path: PathLike) -> contextlib.AbstractContextManager[Table]:
    """A molecule's file stands for the problem of growing its ground state."""
    if not is_molecule(path):
        return toml_file(path, _KEYS, VERSION)
    problem = _GROUND_STATE | {"hamiltonian": {"file": Path(path).name}}
    return contextlib.nullcontext(Table(problem, _KEYS))


def _trajectories(table: Table, kind: str, builder: str | None) -> dict[str, Any]:
    if kind != "lindblad":
        raise VqsError("[trajectories] needs jump operators. Set dynamics.kind to 'lindblad'.")
    options = {"trajectories": table.whole("count"), "seed": table.whole("seed", None, least=0)}
    return options if builder == "adaptive" else options | {"threshold": None}


def _duration(motion: Table, evolve: Table, builder: str | None) -> float:
    if motion.choice("kind", KINDS, "real_time") != "gibbs":
        return float(evolve.real("duration"))
    evolve.only(set(evolve) - {"duration"}, "on a Gibbs state, whose temperature sets it")
    if builder not in ("thermal", "adaptive"):
        raise VqsError(
            "A Gibbs state starts from Bell pairs. Set ansatz.builder to 'thermal' or 'adaptive'."
        )
    return 0.5 / positive("dynamics.temperature", motion.real("temperature"))


def _evolve_options(table: Table, duration: float) -> dict[str, Any]:
    solver = _SOLVERS[table.choice("solver", _SOLVERS, "tikhonov")]
    options = {key: read(table, key) for key, read in _PLAIN_OPTIONS.items() if key in table}
    options |= {"duration": duration, "dt": table.real("dt")}
    options["solver"] = solver(table.real("regularisation", None))
    with located("evolve"):
        Options.of(options)
    return options


def _check_not_misplaced(name: str, data: Any) -> None:
    """A key added at the end of a file falls into its last table, which is often this one."""
    key = name.strip().lower().replace("-", "_")
    homes = {"backend": BACKEND_KEYS, "evolve": _EVOLVE_KEYS, "ansatz": ansatz_reader.ANSATZ_KEYS}
    home = next((table for table, keys in homes.items() if key in keys), None)
    names_a_qubit = isinstance(data, dict) or re.search(
        r"(?i)[xyz]_?[0-9]|^\s*h(amiltonian)?\s*$", str(data)
    )
    if home and not names_a_qubit:
        raise VqsError(
            f"{name} stands under [observables], and is no operator. It looks like a setting: "
            f"move it under [{home}]."
        )
    if isinstance(data, int | float):
        warn(
            f"The observable {name} is the constant {data}. Is it in the wrong table?", InputWarning
        )


def _observables(top: Table, hamiltonian: Operator | None, folder: Path) -> dict[str, Operator]:
    found = {}
    for name, data in top.mapping("observables").items():
        if name == "time":
            raise VqsError("An observable cannot be named time, which is the first column.")
        _check_not_misplaced(name, data)
        is_energy = isinstance(data, str) and data.strip().lower() in ("h", "hamiltonian")
        own = hamiltonian if is_energy else None
        found[name] = own or read_operator(data, f"observables.{name}", folder)
    return found
