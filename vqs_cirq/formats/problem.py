"""Problem files, and the call of a verb that each stands for. See docs/file-formats.md."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.formats import compositions
from vqs_cirq.formats.analyses import read_states
from vqs_cirq.formats.backend import BackendSpec
from vqs_cirq.formats.call import Call, keywords_of, taken_by
from vqs_cirq.formats.executors import ExecutorSpec
from vqs_cirq.formats.general import general_call, read_file_arguments, read_general_form
from vqs_cirq.formats.overrides import Settings, plain_key
from vqs_cirq.formats.schema import (
    TIMING_KEYS,
    cases_of,
    override,
    refuse_scanned_flags,
    section,
    top_table,
    verb_of,
)
from vqs_cirq.formats.scope import Scope
from vqs_cirq.formats.short_forms import read_short_form
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.text.tables import Table, locate_errors
from vqs_cirq.tasks.context import Controls, without_controls
from vqs_cirq.verbs.evolve import evolve
from vqs_cirq.verbs.evolve_adaptive import evolve_adaptive
from vqs_cirq.verbs.evolve_trajectories import evolve_trajectories
from vqs_cirq.verbs.gibbs_state import gibbs_state
from vqs_cirq.verbs.ground_state import ground_state
from vqs_cirq.verbs.scan import scan
from vqs_cirq.verbs.steady_state import steady_state

# The tolerance of the energy, or the threshold of growth, to which a correlation's start is found.
# A judgement: a correlation errs by the root of its start's infidelity, so this is far below the
# verbs' defaults, at the price of a longer circuit.
_START_TOLERANCE = 1e-5
# The verbs that give no `Result`, but a state or a list of levels that [states] can describe.
_VERBS_OF_ONE_STATE = ("ground_state", "lowest_states", "gibbs_state")


@dataclasses.dataclass(frozen=True)
class ProblemFile:
    """What a problem file asks for, from `load_problem`.

    Attributes:
        title: The file's, or else its name.
        ansatz: The ansatz, or what an adaptive run starts from. A file that names its verb may have
            none, and then this is None.
        dynamics: The equation of motion, likewise.
        initial: θ at time 0.
        options: The keywords of `evolve`, observables included.
        growth: The further ones of an adaptive run, if it is one.
        backend: `with backend.opened() as opened:` gives the file's `Exact` or `Sampled`.
        trajectories: The keywords of quantum jumps, if it asks for those.
        scheduler: A Dask address for them, or for the cases of a scan.
        search: The keywords of `ground_state`, if the file asks for that.
        compression: Those of `evolve_compressed`, likewise.
        steady: Those of `steady_state`, likewise.
        correlation: What its table of that name asks for, if it has one, as `states` is.
        verb: The name of the verb, if the file gives one.
        arguments: The keywords of its table [arguments], which prevail over the others. With a
            `verb` they are all but the backend, and `options` is empty.
        cases: For a scan, the problem of each case by its label. The other attributes then only
            describe the first case.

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
    verb: str | None = None
    arguments: dict[str, Any] = dataclasses.field(default_factory=dict)
    cases: dict[Any, ProblemFile] | None = None

    def run(self, **options: Any) -> Any:
        """Do what the file says, with these keywords of its verb in place of the file's.

        A file that names its verb gives what that verb gives, and a scan what `scan` does. Any
        other gives a `Result`, which for a ground state has the rounds of the search. With an
        option of an evolution, such as `duration`, that search becomes one in imaginary time.
        """
        with call_of(self, **options).opened() as call:
            return call.run()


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


# From a file to a ProblemFile


def read_problem(
    path: PathLike, flags: Mapping[str, Any] | None = None, settings: Settings | None = None
) -> ProblemFile:
    """Return the problem in a TOML file.

    Args:
        path: The file.
        flags: What the command line's flags put in place of its times and its backend's keys.
        settings: What --set puts in place of any keys.
    """
    with top_table(path, settings) as top:
        return problem_in(top, Path(path), flags or {})


def problem_in(top: Table, path: Path, flags: Mapping[str, Any]) -> ProblemFile:
    """Return the problem in the top table of the file at `path`."""
    if "scan" not in top:
        return _read_case(top, path, flags)
    flags = dict(flags)
    scheduler = flags.pop("scheduler", section(top, "scan").text("scheduler", None))
    refuse_scanned_flags(top, flags)
    cases = {}
    backends: dict[str, BackendSpec] = {}
    for label, case_table in cases_of(top).items():
        with locate_errors(f"case {label}"):
            case = _read_case(case_table, path, flags)
        # Cases with the same table share one backend, and so its budgets.
        backend = backends.setdefault(repr(case_table.get("backend", None)), case.backend)
        cases[label] = dataclasses.replace(case, backend=backend)
    first = next(iter(cases.values()))
    return dataclasses.replace(first, cases=cases, scheduler=scheduler or first.scheduler)


def _read_case(top: Table, path: Path, flags: Mapping[str, Any]) -> ProblemFile:
    folder = path.parent
    verb = verb_of(top)
    timing = {key: flags[key] for key in TIMING_KEYS if key in flags}
    backend_flags = {key: flags[key] for key in flags if key not in timing}
    backend = BackendSpec.read(section(top, "backend"), folder, backend_flags)
    shared = {"title": top.text("title", path.stem), "backend": backend}

    # A flag prevails over [arguments] too.
    arguments = set(map(plain_key, top.mapping("arguments")))
    top = override(top, {key: timing[key] for key in timing if verb or key in arguments})
    if verb is not None:
        problem = ProblemFile(**shared, **read_general_form(top, verb, backend, folder))
    else:
        scope = Scope(top, folder)
        problem = ProblemFile(**shared, **read_short_form(scope, timing))
        keywords = read_file_arguments(top, _plain_call(problem, {}).verb, scope)
        problem = dataclasses.replace(problem, arguments=keywords)
    if "states" not in top:
        return problem
    outcome = inspect.signature(_plain_call(problem, {}).verb).return_annotation
    if outcome != "Result" and verb not in _VERBS_OF_ONE_STATE:
        raise VqsError(f"[states] has no effect on {verb}, which gives no Result. Remove it.")
    states = read_states(section(top, "states"))
    if states["overlap"] and verb in _VERBS_OF_ONE_STATE:
        raise VqsError(
            f"states.overlap is that with the first state of a run, and {verb} has none. Remove it."
        )
    return dataclasses.replace(problem, states=states)


# From a ProblemFile to a Call


def call_of(problem: ProblemFile, /, **options: Any) -> Call:
    """Return the verb and the arguments that the problem stands for, with `options` on top."""
    if problem.cases is not None:
        return _scan_call(problem.cases, problem.scheduler, options)
    call = _plain_call(problem, options)
    if problem.verb is None:
        # A search has no true curves, and a compression no steps, so those options are passed over.
        idle = keywords_of(Options).keys() - keywords_of(call.verb).keys()
        options = {name: value for name, value in options.items() if name not in idle}
    call = call.with_arguments(**{**problem.arguments, **options})
    if not problem.states:
        return call
    verb = compositions.then_analyse_states(call.verb)
    return Call(verb, {**call.arguments, "states": problem.states})


def _scan_call(
    cases: Mapping[Any, ProblemFile], scheduler: str | None, options: Mapping[str, Any]
) -> Call:
    """Return the call of `scan`. The controls are its, and so is what all cases have in common."""
    calls = {label: call_of(case, **without_controls(options)) for label, case in cases.items()}
    first = next(iter(calls.values()))
    if any(call.verb is not first.verb for call in calls.values()):
        raise VqsError("The cases of the scan ask for different verbs. Use a file for each.")
    shared = taken_by(Controls, first.arguments)
    if "backend" in first.arguments:
        backend = first.arguments["backend"]
        if all(call.arguments["backend"] is backend for call in calls.values()):
            shared["backend"] = backend
    if scheduler is not None:
        shared["executor"] = ExecutorSpec(scheduler)
    differing = {
        label: {name: value for name, value in call.arguments.items() if name not in shared}
        for label, call in calls.items()
    }
    arguments = {"verb": first.verb, "cases": differing, **shared, **taken_by(Controls, options)}
    return Call(scan, arguments)


def _plain_call(problem: ProblemFile, options: Mapping[str, Any]) -> Call:
    """Return the call that the file's form makes, before [arguments], [states] and `options`."""
    if problem.verb is not None:
        return general_call(problem.verb, problem.arguments, problem.backend)
    fields = [field for field in _CALLS_BY_FIELD if getattr(problem, field) is not None]
    if "search" in fields and _asks_for_evolution(options):
        fields.remove("search")
    make_call = _CALLS_BY_FIELD[fields[0]] if fields else _fixed_call
    return make_call(problem).with_arguments(backend=problem.backend)


def _asks_for_evolution(options: Mapping[str, Any]) -> bool:
    """Return whether there is an option of the steps, or a wish for the true curves."""
    of_evolutions = keywords_of(Options).keys() - {"observables", "backend", "reference"}
    return bool(options.get("reference") or options.keys() & of_evolutions)


def _evolution_arguments(problem: ProblemFile) -> dict[str, Any]:
    return {
        "ansatz": problem.ansatz,
        "dynamics": problem.dynamics,
        "initial": problem.initial,
        **problem.options,
        **(problem.growth or {}),
    }


def _fit_arguments(problem: ProblemFile) -> dict[str, Any]:
    """Return the keywords of the compressed builder that the file has given."""
    stated = problem.compression or {}
    return {name: value for name, value in stated.items() if value is not None}


def _fixed_call(problem: ProblemFile) -> Call:
    return Call(evolve, _evolution_arguments(problem))


def _growth_call(problem: ProblemFile) -> Call:
    return Call(evolve_adaptive, _evolution_arguments(problem))


def _trajectories_call(problem: ProblemFile) -> Call:
    arguments = {
        **(problem.trajectories or {}),
        **_evolution_arguments(problem),
        **_fit_arguments(problem),
    }
    if problem.scheduler is not None:
        arguments["executor"] = ExecutorSpec(problem.scheduler)
    return Call(evolve_trajectories, arguments)


def _compression_call(problem: ProblemFile) -> Call:
    arguments = {"start": problem.ansatz, "dynamics": problem.dynamics}
    call = Call(compositions.compress_then_measure, {**arguments, **(problem.compression or {})})
    return call.offering(**problem.options)


def _search_call(problem: ProblemFile) -> Call:
    arguments = {
        "H": problem.dynamics.operators()[0],
        "observables": problem.options["observables"],
        "cooling": _growth_call(problem),
        **(problem.search or {}),
    }
    count = arguments.pop("levels", None)
    if count:
        return Call(compositions.search_levels, {**arguments, "count": count})
    return Call(compositions.search_rounds, arguments)


def _steady_call(problem: ProblemFile) -> Call:
    arguments = {"lindblad": problem.dynamics, "observables": problem.options["observables"]}
    return Call(steady_state, {**arguments, **(problem.steady or {})})


def _correlation_call(problem: ProblemFile) -> Call:
    asked = problem.correlation or {}
    hamiltonian = problem.dynamics.operators()[0]
    of_gibbs_state = {"temperature": asked["temperature"], "threshold": _START_TOLERANCE}
    starts = {
        "prepare": problem.ansatz,
        "ground_state": Call(ground_state, {"H": hamiltonian, "tolerance": _START_TOLERANCE}),
        "steady_state": Call(steady_state, {"lindblad": problem.dynamics}),
        "gibbs": Call(gibbs_state, {"H": hamiltonian, **of_gibbs_state}),
    }
    arguments = {
        "start": starts[asked["start"]],
        "dynamics": problem.dynamics,
        "operator": asked["operator"],
        "layers": asked["layers"],
        "window": asked["window"],
        **problem.options,
        **(problem.growth or {}),
        **_fit_arguments(problem),
    }
    return Call(compositions.find_start_then_correlate, arguments)


# The fields of a ProblemFile that choose its verb. The first that is set prevails.
_CALLS_BY_FIELD: dict[str, Callable[[ProblemFile], Call]] = {
    "steady": _steady_call,
    "correlation": _correlation_call,
    "search": _search_call,
    "trajectories": _trajectories_call,
    "compression": _compression_call,
    "growth": _growth_call,
}
