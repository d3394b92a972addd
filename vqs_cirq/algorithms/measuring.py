"""The measurement of observables in given states: ⟨O⟩ = Tr ρO, with no equation of motion."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Estimator, Query, Workload
from vqs_cirq.model.circuits.waits import describe_waits
from vqs_cirq.model.operators.forms import OperatorLike, named_operators
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.state import State
from vqs_cirq.model.state_lists import as_states
from vqs_cirq.results.curves import observed_curves, values_at
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_estimator
from vqs_cirq.simulators.tensors.truth import TrueStateEstimator
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, warn
from vqs_cirq.support.files import PathLike, write_atomically
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context, Controls
from vqs_cirq.tasks.driver import price_task, run_task
from vqs_cirq.tasks.fingerprints import fingerprint
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.task import Task

# The checkpoint of a run's measurement, within that of the run.
_MEASUREMENT_FOLDER = "jobs/measured"
# The choice under which that checkpoint records how many states it began with.
_FIRST_COUNT = "first number of states"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Measurement(Task[Result]):
    """The task of `measure`.

    Attributes:
        rows: A result with a row for each state. All but its curves is kept in the outcome.
        states: The state of each row, as the backend is to prepare it.
        around: Parameter values that a sampler's calibration should keep near, if there are any.
        circuits_file: Where the native circuits are written, if anywhere.
        earlier_identity: The identity under which a checkpoint of an earlier format knows this.
        may_grow: Whether its checkpoint lies within that of the run, which vouches for the states.
            A later call may then have more of them.
    """

    rows: Result
    states: Sequence[State]
    observables: Mapping[str, Operator]
    backend: Estimator
    around: Mapping[str, float] | None = None
    circuits_file: PathLike | None = None
    earlier_identity: Identity | None = None
    may_grow: bool = False

    @classmethod
    def of_states(
        cls,
        sources: Any,
        observables: Mapping[str, OperatorLike],
        backend: Estimator | None,
        values: Any = None,
    ) -> Measurement:
        """Return the measurement of any state, of a list of them, or of rows of `values`."""
        operators = named_operators(observables)
        states, doubts = as_states(sources, values, list(operators.values()))
        rows = Result.of_states(states, warnings=doubts)
        if values is None:
            # Rows of values keep all their parameters, so that one plan serves them all.
            states = [state.without_idle_parameters() for state in states]
        return cls(
            rows=rows, states=states, observables=operators, backend=checked_estimator(backend)
        )

    @classmethod
    def of_run(
        cls,
        run: Result,
        observables: Mapping[str, OperatorLike] | None,
        backend: Estimator,
        numbers: Sequence[int] | None = None,
        may_grow: bool = False,
    ) -> Measurement:
        """Return the measurement of these rows of a finished run; by default of all."""
        rows = run if numbers is None else run.select(numbers)
        # The whole run knows the true states that a few of its rows could not find again.
        states = list(map(run.state_of_row, range(len(run.times)) if numbers is None else numbers))
        around = None
        if "given_parameters" in run.metadata:
            around = dict(zip(run.parameter_names, run.parameters[0].tolist(), strict=True))
        return cls(
            rows=rows,
            states=[state.without_idle_parameters(drops_grown=may_grow) for state in states],
            observables=named_operators(observables),
            backend=backend,
            around=around,
            may_grow=may_grow,
        )

    @functools.cached_property
    def queries(self) -> list[Query]:
        """Each state with the observables on its wires. Equal circuits share those."""
        wired = {}
        queries = []
        for state in self.states:
            encoding = (state.ansatz.system, state.taper, state.subsystems)
            if encoding not in wired:
                wired[encoding] = state.wired(self.observables)
            queries.append(Query(state, wired[encoding]))
        return queries

    def resolve(self, earlier: Checkpoint) -> Task[Result]:
        if earlier.choice(_FIRST_COUNT) not in (None, len(self.states)):
            self._warn_of_divided_budget()
        if not legacy.measured_problems(earlier):
            return self
        states = [self.rows.state_of_row(row) for row in range(len(self.states))]
        return dataclasses.replace(
            self,
            states=legacy.states_with_a_parameter(states),
            earlier_identity=legacy.measurement_identity(states, self.observables, self.backend),
        )

    def _warn_of_divided_budget(self) -> None:
        limits = self.backend.describe().adjustable
        if limits.get("budget") or limits.get("time_budget"):
            warn(
                "The budget is now divided among another number of times than when this checkpoint "
                "was begun, so earlier times may be paid for again. Give only shots to avoid it.",
                InputWarning,
            )

    def identity(self) -> Identity:
        if self.earlier_identity is not None:
            return self.earlier_identity
        if self.may_grow:
            return Identity(
                verb="measure",
                backend=description_of(self.backend),
                arguments={"observables": list(self.observables)},
                repeats=len(self.states),
                choices={_FIRST_COUNT: len(self.states)},
            )
        observables = [
            (name, observable.describe([query.state.time]))
            for query in self.queries
            for name, observable in query.observables.items()
        ]
        arguments = {"states": digest(fingerprint(self.states)), "observables": digest(observables)}
        ansatze = dict.fromkeys(state.ansatz for state in self.states)
        waits = [describe_waits(ansatz.written) for ansatz in ansatze]
        arguments["barriers and delays"] = digest(waits)
        return Identity(verb="measure", backend=description_of(self.backend), arguments=arguments)

    def cost(self, share: float) -> DryRun:
        session = self.backend.session(self._workload._replace(share=share))
        return DryRun(session.cost_of_measuring(self.queries))

    def execute(self, context: Context) -> Result:
        queries = self.queries
        session = context.session(self.backend, self._workload)
        if self.circuits_file is not None:
            session.expect(queries)
            natives = [session.circuits(query) for query in queries]
            write_atomically(self.circuits_file, cirq.to_json(natives, indent=None))
        observations: list[Observation] = []
        for observation in session.measure(queries):
            observations.append(observation)
            context.report(len(observations), len(queries))
            if context.is_watched and context.show(self._step(len(observations) - 1, observation)):
                break
        result = self._result(observations, session.shots_by_use())
        backend = {**self.backend.describe().settings, **session.provenance()}
        return dataclasses.replace(
            result,
            warnings=(*result.warnings, *session.warnings()),
            metadata=_with_backend(result.metadata, backend),
        )

    @property
    def _workload(self) -> Workload:
        return Workload(
            evaluations=1,
            observations=len(self.states),
            around=self.around,
            # A checkpoint of an earlier format has paid for other jobs.
            plans_states=self.earlier_identity is None,
            keeps_layout=self.may_grow,
        )

    def _step(self, row: int, observation: Observation) -> Step:
        state, observables = self.queries[row]
        return Step(
            time=float(self.rows.times[row]),
            parameters=self.rows.parameters[row].copy(),
            parameter_names=self.rows.parameter_names,
            expectations=values_at(observables, state.time, observation.values),
            measurement_errors=dict(zip(observables, observation.errors.tolist(), strict=True)),
            residual=float(self.rows.residuals[row]),
        )

    def _result(self, observations: Sequence[Observation], shots: Mapping[str, int]) -> Result:
        """Return the rows that were measured, with the new curves in place of their own."""
        rows = self.rows.select(range(len(observations)))
        stated = rows.metadata.get("problem", {})
        # On the user's qubits, as the run has recorded its observables.
        wired = {name: o.wired(self.states[0].qubits) for name, o in self.observables.items()}
        texts = {name: observable.lines() for name, observable in wired.items()}
        # A true curve stays if it is that of the same operator.
        exact = {
            name: curve
            for name, curve in rows.exact.items()
            if name in texts and stated.get("observables", {}).get(name) == texts[name]
        }
        metadata = rows.metadata | {"problem": stated | {"observables": texts}}
        metadata.pop("of", None)
        if isinstance(self.backend, TrueStateEstimator):
            metadata["of"] = "true"
        metadata.setdefault("evolved_on", rows.metadata.get("backend"))
        times = [state.time for state in self.states]
        successes = [observation.success_probability for observation in observations]
        return dataclasses.replace(
            rows,
            **observed_curves(wired, times, observations),
            success_probabilities=np.array(successes),
            exact=exact,
            shots_by_use=shots,
            metadata=metadata,
        )


def _with_backend(metadata: dict[str, Any], backend: dict[str, Any]) -> dict[str, Any]:
    """Return the metadata with the backend's record, and the layout in which it has measured."""
    if not (backend.get("device") and backend.get("layout")):
        return metadata | {"backend": backend}
    # A compressed run lists its qubits in the order of its chain, which stays.
    order = {str(qubit): rank for rank, (qubit, _) in enumerate(metadata.get("layout") or ())}
    layout = sorted(backend["layout"], key=lambda pair: order.get(str(pair[0]), len(order)))
    return metadata | {"backend": backend, "layout": layout}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ThenMeasured(Task[Result]):
    """A run that finds circuits, followed by their measurement on another backend.

    The measurement has one checkpoint within the run's, however far the run gets. A longer run
    finds the jobs of the earlier times there, and keeps their layout. A budget is another matter:
    it is divided among all times, so more times get other jobs.

    Attributes:
        measurement_of: Makes the measurement of the run's result, as `Measurement.of_run` does.
    """

    run: Task[Result]
    observables: Mapping[str, OperatorLike] | None
    backend: Estimator
    measurement_of: Callable[..., Task[Result]] = Measurement.of_run

    def resolve(self, earlier: Checkpoint) -> Task[Result]:
        return dataclasses.replace(self, run=self.run.resolve(earlier))

    def identity(self) -> Identity:
        return self.run.identity()

    def cost(self, share: float) -> DryRun:
        finding = self.run.cost(share)
        if finding.total.shots:
            return finding.with_note("The measurement of the circuits that it finds comes on top.")
        # The circuits cost no shots to find, and their measurement cannot be priced without them.
        return price_task(self._measurement(self.run.execute(Context())), share)

    def execute(self, context: Context) -> Result:
        run = self.run.execute(context)
        folder = context.subfolder(legacy.folder_of_measurement(run.times[-1]))
        is_earlier = Checkpoint.peek(folder).verb is not None
        if not is_earlier:
            folder = context.subfolder(_MEASUREMENT_FOLDER)
        controls = Controls(checkpoint=folder, executor=context.take_executor())
        return run_task(self._measurement(run, may_grow=not is_earlier), controls, context.share)

    def _measurement(self, run: Result, may_grow: bool = True) -> Task[Result]:
        return self.measurement_of(run, self.observables, self.backend, may_grow=may_grow)
