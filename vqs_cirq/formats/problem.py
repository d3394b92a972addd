"""This module reads problem files. docs/file-formats.md describes the format."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.backend.regularisers import Cutoff, Tikhonov
from vqs_cirq.formats import analyses
from vqs_cirq.formats import ansatz as ansatz_reader
from vqs_cirq.formats.backend import BackendSpec
from vqs_cirq.formats.executors import executor_at
from vqs_cirq.formats.observables import read_observables
from vqs_cirq.formats.operators import read_dynamics
from vqs_cirq.formats.schema import (
    COOLING,
    CORRELATION_KEYS,
    KINDS,
    PLAIN_OPTIONS,
    SECTIONS,
    STATES_KEYS,
    TIMING_KEYS,
    device_source,
    kind_of,
    top_table,
)
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.text.tables import Table, located
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.verbs.evolve import evolve
from vqs_cirq.verbs.evolve_adaptive import evolve_adaptive
from vqs_cirq.verbs.evolve_compressed import evolve_compressed
from vqs_cirq.verbs.evolve_trajectories import evolve_trajectories
from vqs_cirq.verbs.ground_state import ground_state
from vqs_cirq.verbs.lowest_states import lowest_states
from vqs_cirq.verbs.measure import measure
from vqs_cirq.verbs.steady_state import steady_state

_SOLVERS = {"tikhonov": Tikhonov, "cutoff": Cutoff}
_WATCHING = {"observables", "checkpoint", "progress", "callback"}
_COMPRESSION_OPTIONS = _WATCHING | {"duration", "dt", "max_step", "tolerance"}
_SEARCH_OPTIONS = _WATCHING | {"backend", "reference"}


@dataclasses.dataclass(frozen=True)
class ProblemFile:
    """This is what a problem file asks for, from `load_problem`.

    Attributes:
        title: The file's, or else its name.
        ansatz: The ansatz, or what an adaptive run starts from.
        dynamics: The equation of motion.
        initial: θ at time 0.
        options: The keywords of `evolve`, observables included.
        growth: The further ones of an adaptive run, if it is one.
        backend: `with backend.opened() as opened:` gives the file's `Exact` or `Sampled`.
        trajectories: The keywords of quantum jumps, if it asks for those.
        scheduler: A Dask address for them.
        search: The keywords of `ground_state`, if the file asks for that.
        compression: Those of `evolve_compressed`, likewise.
        steady: Those of `steady_state`, likewise.
        correlation: What its table of that name asks for, if it has one, as `states` is.

    >>> import vqs_cirq as vqs
    >>> result = vqs.load_problem("examples/hydrogen.toml").run(duration=5)
    >>> print(result.expectations["energy"][-1].round(4))
    -1.1373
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
    search: dict[str, Any] | None = None
    compression: dict[str, Any] | None = None
    steady: dict[str, Any] | None = None
    correlation: dict[str, Any] | None = None
    states: dict[str, Any] | None = None

    def run(self, **options: Unpack[Keywords]) -> Result:
        """Evolve as the file says, but for these options.

        A search for a ground state gives its rounds. With an option that only an evolution has,
        such as `duration`, it becomes an evolution in imaginary time.
        """
        with contextlib.ExitStack() as stack:
            given: dict[str, Any] = dict(options)
            if "backend" not in given:
                given["backend"] = stack.enter_context(self.backend.opened())
            result = self._solved(given)
            backend = checked_backend(given["backend"])
            return analyses.with_states(result, self.states, backend) if self.states else result

    def _solved(self, options: dict[str, Any]) -> Result:
        settings = self.options | (self.growth or {}) | options
        if self.steady is not None:
            own = {"observables": self.options["observables"], **self.steady, **options}
            return steady_state(self.dynamics, **own)  # type: ignore[arg-type]
        if self.correlation is not None:
            return analyses.correlated(self.correlation, self.ansatz, self.dynamics, settings)
        if self.search is not None and options.keys() <= _SEARCH_OPTIONS:
            shared = {key: settings[key] for key in settings.keys() & _SEARCH_OPTIONS}
            if not (shared.pop("reference", False) or _holds_evolution(shared.get("checkpoint"))):
                return _searched(self.dynamics.operators()[0], self.search | shared)
        if self.compression is not None:
            return self._compressed(settings)
        stated: Any = self.ansatz, self.dynamics, self.initial
        if self.trajectories is None:
            return (evolve if self.growth is None else evolve_adaptive)(*stated, **settings)
        with executor_at(self.scheduler) as executor:
            settings = self.trajectories | {"executor": executor} | settings
            return evolve_trajectories(*stated, **settings)

    def _compressed(self, settings: dict[str, Any]) -> Result:
        """Fit the circuits, and measure them if the backend is a sampler."""
        backend, own = checked_backend(settings["backend"]), dict(self.compression or {})
        own["device"] = own["device"] or backend.capabilities.device
        own |= {key: settings[key] for key in settings.keys() & _COMPRESSION_OPTIONS}
        result = evolve_compressed(self.ansatz, self.dynamics, **own)
        if not backend.capabilities.shot_noise:
            return result
        jobs = own.get("checkpoint") and Path(own["checkpoint"], "jobs", f"to-{result.times[-1]:g}")
        watching: dict[str, Any] = {"checkpoint": jobs, "progress": own.get("progress")}
        return measure(result, own["observables"], backend=backend, **watching)


def _searched(hamiltonian: Operator, settings: dict[str, Any]) -> Result:
    if count := settings.pop("levels", None):
        return analyses.level_table(lowest_states(hamiltonian, count, **settings))
    result = ground_state(hamiltonian, **settings).result
    assert result is not None
    return result


def _holds_evolution(checkpoint: PathLike | None) -> bool:
    """Tell whether a checkpoint holds a run in imaginary time, which then goes on so."""
    return checkpoint is not None and Checkpoint(Path(checkpoint)).verb == "evolve_adaptive"


def load_problem(path: PathLike) -> ProblemFile:
    """Return the problem in a file, as `vqs-cirq run` reads it. Nothing is run or contacted yet.

    Args:
        path: A TOML problem file; or an FCIDUMP, which stands for finding its ground state.

    Returns:
        Its ansatz, dynamics, initial values and options, with a method `run`.

    >>> import vqs_cirq as vqs
    >>> vqs.load_problem("examples/hydrogen.toml").ansatz
    <Ansatz: 1 parameter on 4 qubits>
    """
    return read_problem(path)


def read_problem(path: PathLike, overrides: Mapping[str, Any] | None = None) -> ProblemFile:
    """Return the problem in a TOML file.

    `overrides` replace keys of its evolve and backend tables.
    """
    changed = dict(overrides or {})
    timing = {key: changed.pop(key) for key in TIMING_KEYS if key in changed}
    with top_table(path) as top:
        folder = Path(path).parent
        stated, shape, evolve, backend, jumps = (top.table(*entry) for entry in SECTIONS.items())
        dynamics, hamiltonian = read_dynamics(top, stated, folder)
        kind, search, steady = kind_of(top), None, None
        if kind in ("ground_state", "steady_state"):
            top.refuse(COOLING, f"on a {kind.replace('_', ' ')}, which grows its own ansatz")
            shape, evolve = (Table(COOLING[name], SECTIONS[name], name) for name in COOLING)
        if kind == "ground_state" and timing:
            stated.only(["kind"], "once a time is given, which asks for imaginary time")
        elif kind == "ground_state":
            search = _search(stated, folder)
        elif kind == "steady_state":
            steady = stated.given(KINDS[kind][1:], stated.real) | _plain(Table(timing, TIMING_KEYS))
        builder = ansatz_reader.builder_of(shape)
        evolve = Table(evolve.given(evolve, evolve.get) | timing, SECTIONS["evolve"], "evolve")
        options = _evolve_options(evolve, _duration(stated, evolve, builder))
        options |= {} if steady is None else {"reference": True}
        ansatz = ansatz_reader.read_ansatz(shape, dynamics, hamiltonian, folder, kind == "gibbs")
        # The ansatz of a Gibbs state counts its second half among the system.
        system = ansatz.system
        sites = {qubit for operator in dynamics.operators() for qubit in operator.qubits(system)}
        sites |= set() if kind == "gibbs" else set(system)
        options["observables"] = read_observables(top, hamiltonian, sorted(sites), folder)
        growth = compression = correlation = None
        if builder == "adaptive":
            growth = ansatz_reader.read_growth(shape, folder) | _device(shape, folder)
        if builder == "compressed":
            evolve.only(_COMPRESSION_OPTIONS, "with compressed")
            top.refuse({"trajectories"}, "with compressed")
            compression = ansatz_reader.read_compression(shape) | _device(shape, folder)
        if "correlation" in top:
            asked = top.table("correlation", CORRELATION_KEYS)
            correlation = analyses.read_correlation(asked, growth, folder)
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
            search,
            compression,
            steady,
            correlation,
            analyses.read_states(top.table("states", STATES_KEYS)) if "states" in top else None,
        )


def _search(table: Table, folder: Path) -> dict[str, Any]:
    options = table.given(("spin", "tolerance", "max_parameters", "depth"), table.real)
    options |= {"taper": True} if table.flag("taper", False) else {}
    if "levels" in table:
        table.refuse({"depth"}, "with levels")
        options["levels"] = table.whole("levels")
    return options | {"electrons": table.get("electrons", None)} | _device(table, folder)


def _device(table: Table, folder: Path) -> dict[str, Any]:
    return {"device": device_source(table.text("device", "none"), folder)}


def _trajectories(table: Table, kind: str, builder: str | None) -> dict[str, Any]:
    if kind != "lindblad":
        raise VqsError("[trajectories] needs jump operators. Set dynamics.kind to 'lindblad'.")
    options = {"trajectories": table.whole("count"), "seed": table.whole("seed", None, least=0)}
    return options if builder == "adaptive" else options | {"threshold": None}


def _duration(stated: Table, evolve: Table, builder: str | None) -> float:
    if stated.choice("kind", KINDS, "real_time") != "gibbs":
        return float(evolve.real("duration"))
    evolve.refuse({"duration"}, "on a Gibbs state, whose temperature sets it")
    if builder not in ("thermal", "adaptive"):
        raise VqsError(
            "A Gibbs state starts from Bell pairs. Set ansatz.builder to 'thermal' or 'adaptive'."
        )
    return 0.5 / positive("dynamics.temperature", stated.real("temperature"))


def _evolve_options(table: Table, duration: float) -> dict[str, Any]:
    solver = _SOLVERS[table.choice("solver", _SOLVERS, "tikhonov")]
    options = _plain(table) | {"duration": duration, "dt": table.real("dt")}
    options["solver"] = solver(table.real("regularisation", None))
    with located("evolve"):
        Options.of(options)
    return options


def _plain(table: Table) -> dict[str, Any]:
    return {key: read(table, key) for key, read in PLAIN_OPTIONS.items() if key in table}
