"""The verbs that only problem files have, each a composition of the public ones.

A composition takes the arguments of the verb that it is built on, and a few more. It makes one
task, so it has a checkpoint and a dry run, and can be a case of a scan.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from vqs_cirq.algorithms.measuring import ThenMeasured
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.formats.analyses import add_facts_to_outcome, tabulate_levels
from vqs_cirq.formats.call import Call, keywords_of
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_estimator
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context, ControlKeywords, Controls
from vqs_cirq.tasks.driver import run_task
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import RoutedTask, Task
from vqs_cirq.tasks.verb import verb
from vqs_cirq.verbs.correlation import correlation
from vqs_cirq.verbs.evolve_compressed import evolve_compressed
from vqs_cirq.verbs.ground_state import ground_state
from vqs_cirq.verbs.lowest_states import lowest_states

Verb = Callable[..., Any]
_COST_OF_STATE_FACTS = "The measurements that [states] asks for come on top."


def _built_on(base: Verb, *added: str) -> Callable[[Callable[..., Task[Any]]], Verb]:
    """Make a verb with the name and the arguments of `base`, every control, and `added` keywords.

    The added ones have no annotation, and so are out of the reach of a file's [arguments].
    """

    def decorate(make_task: Callable[..., Task[Any]]) -> Verb:
        parameters = {
            name: parameter
            for name, parameter in keywords_of(base).items()
            if name not in ControlKeywords.__annotations__
        }
        for name in added:
            keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            parameters.setdefault(name, keyword)
        signature = inspect.Signature(list(parameters.values()), return_annotation="Result")
        vars(make_task)["__signature__"] = signature
        make_task.__name__ = base.__name__
        return verb()(make_task)

    return decorate


# Compress, then measure


@_built_on(evolve_compressed, "backend")
def compress_then_measure(backend: Estimator | None = None, **arguments: Any) -> Task[Result]:
    """Fit the circuits, for the backend's device by default, and measure them unless on Exact."""
    estimator = checked_estimator(backend)
    arguments["device"] = arguments.get("device") or estimator.capabilities.device
    fitting = Call(evolve_compressed, arguments).task()
    if isinstance(estimator, Exact):
        return fitting
    return ThenMeasured(run=fitting, observables=arguments.get("observables"), backend=estimator)


# Find a start, then correlate


@_built_on(correlation, "window")
def find_start_then_correlate(start: Any, window: str, **arguments: Any) -> Task[Result]:
    """Correlate from a state, or from what a `Call` finds, and record the spectrum's window."""
    task: Task[Result]
    if isinstance(start, Call):
        if arguments.get("depth") is not None:
            start = _at_the_same_depth(start, arguments)
        task = _CorrelationFromFoundStart(finding=start.task(), arguments=arguments)
    else:
        task = Call(correlation, {"start": start, **arguments}).task()
    return task.then(functools.partial(_record_window, window))


def _at_the_same_depth(finding: Call, arguments: Mapping[str, Any]) -> Call:
    """Return the search for a start by compression, without the settings of growth."""
    of_growth = ("threshold", "tolerance")
    stated = {name: value for name, value in finding.arguments.items() if name not in of_growth}
    of_fit = {name: arguments[name] for name in ("depth", "bond", "effort") if name in arguments}
    return Call(finding.verb, stated).offering(**of_fit)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _CorrelationFromFoundStart(RoutedTask[Result]):
    """A correlation whose start is first found on the exact backend, which costs no shots.

    Attributes:
        arguments: Those of `correlation`, but for the start.
    """

    finding: Task[Any]
    arguments: Mapping[str, Any]

    def route(self, earlier: Checkpoint) -> Task[Result]:
        start = run_task(self.finding, Controls())
        if isinstance(start, Minimum) and self.arguments.get("depth") is None:
            start = start.circuit
        elif isinstance(start, Result):
            start = start.state()
        return Call(correlation, {"start": start, **self.arguments}).task()


def _record_window(window: str, result: Result) -> Result:
    return dataclasses.replace(result, metadata={**result.metadata, "window": window})


# Search, then tabulate


@_built_on(ground_state, "cooling")
def search_rounds(cooling: Call, **arguments: Any) -> Task[Result]:
    """Search for the ground state, and give a row for each round."""
    search = Call(ground_state, arguments).task().then(_rounds_of)
    return _search_unless_cooled(search, cooling, arguments)


@_built_on(lowest_states, "cooling")
def search_levels(cooling: Call, **arguments: Any) -> Task[Result]:
    """Search for the lowest levels, and give a row for each."""
    search = Call(lowest_states, arguments).task().then(tabulate_levels)
    return _search_unless_cooled(search, cooling, arguments)


def _rounds_of(minimum: Minimum) -> Result:
    assert minimum.result is not None
    return minimum.result


def _search_unless_cooled(
    search: Task[Result], cooling: Call, arguments: Mapping[str, Any]
) -> Task[Result]:
    on_same_backend = cooling.with_arguments(backend=arguments.get("backend"))
    return _SearchUnlessCooled(search=search, cooling=on_same_backend)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _SearchUnlessCooled(RoutedTask[Result]):
    """A search, unless the checkpoint holds the evolution in imaginary time that `cooling` is."""

    search: Task[Result]
    cooling: Call

    def route(self, earlier: Checkpoint) -> Task[Result]:
        return self.cooling.task() if legacy.cools_to_ground_state(earlier) else self.search


# Run, then analyse the states


@functools.cache
def then_analyse_states(base: Verb) -> Verb:
    """Return a verb that adds the facts that `states` asks for to the outcome of `base`."""

    @_built_on(base, "states")
    def run_then_analyse(states: Mapping[str, Any], **arguments: Any) -> Task[Any]:
        return _ThenAnalysed(
            run=Call(base, arguments).task(),
            facts=states,
            backend=checked_estimator(arguments.get("backend")),
        )

    return run_then_analyse


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _ThenAnalysed(Task[Any]):
    """A run, followed by the entropies, overlaps and density matrices of its states."""

    run: Task[Any]
    facts: Mapping[str, Any]
    backend: Estimator

    def resolve(self, earlier: Checkpoint) -> Task[Any]:
        return dataclasses.replace(self, run=self.run.resolve(earlier))

    def identity(self) -> Identity:
        return self.run.identity()

    def cost(self, share: float) -> DryRun:
        cost = self.run.cost(share)
        is_measured = self.backend.capabilities.shot_noise
        return cost.with_note(_COST_OF_STATE_FACTS) if is_measured else cost

    def execute(self, context: Context) -> Any:
        return add_facts_to_outcome(self.run.execute(context), self.facts, self.backend)
