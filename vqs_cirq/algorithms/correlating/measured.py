"""The measurement of a fitted correlation: all its circuits in one layout, and their sums."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from vqs_cirq.algorithms.correlating.environment import times_zs
from vqs_cirq.algorithms.correlating.sums import error_from_distances, sum_curves, sum_steps
from vqs_cirq.algorithms.measuring import Measurement
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Estimator, Observables
from vqs_cirq.model.operators.forms import OperatorLike, named_operators
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.state import State
from vqs_cirq.results.correlation import FittedCorrelation
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.estimator import MpsEstimator
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

_Curves = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredCorrelation(Task[Result]):
    """The task of `measure` on a correlation. Each observable A gives ⟨A(t)·B(0)⟩.

    Attributes:
        observables: On the qubits of the circuits.
        circuits_file: As for a `Measurement`, like `may_grow`.
    """

    correlation: FittedCorrelation
    observables: Mapping[str, Operator]
    backend: Estimator
    may_grow: bool = False
    circuits_file: PathLike | None = None

    @classmethod
    def of_run(
        cls,
        run: FittedCorrelation,
        observables: Mapping[str, OperatorLike] | None,
        backend: Estimator,
        numbers: Sequence[int] | None = None,
        may_grow: bool = False,
    ) -> MeasuredCorrelation:
        """Return the measurement of these rows of the correlation; by default of all."""
        on_chain = functools.partial(times_zs, system=run.system, zs=run.zs)
        return cls(
            correlation=run if numbers is None else run.select(numbers),
            observables=named_operators(observables, on_chain),
            backend=backend,
            may_grow=may_grow,
        )

    @functools.cached_property
    def _of_circuits(self) -> Measurement:
        """The measurement of the members' states, time after time."""
        run = self.correlation
        count = len(run.members)
        states = [m.state_of_row(row) for row in range(len(run.times)) for m in run.members]
        rows = Result.of(
            np.repeat(run.times, count),
            run.metadata,
            expectations={},
            states=tuple(states),
            residuals=np.repeat(1 - run.fidelities, count),
        )
        task = Measurement.of_run(rows, self.observables, self.backend, may_grow=self.may_grow)
        return dataclasses.replace(task, circuits_file=self.circuits_file)

    def resolve(self, earlier: Checkpoint) -> Task[Result]:
        self._of_circuits.resolve(earlier)  # It warns if a budget is divided anew.
        return self

    def identity(self) -> Identity:
        return self._of_circuits.identity()

    def cost(self, share: float) -> DryRun:
        return self._of_circuits.cost(share)

    def execute(self, context: Context) -> Result:
        weights = self.correlation.weights
        steps: list[Step] = []

        def show_each_time(step: Step) -> bool:
            steps.append(step)
            is_complete = len(steps) % len(weights) == 0
            return is_complete and context.show(sum_steps(weights, steps[-len(weights) :]))

        callback = show_each_time if context.is_watched else None
        controls = dataclasses.replace(context.controls, callback=callback)
        inner = dataclasses.replace(context, controls=controls)
        measured = self._of_circuits.execute(inner)
        context.is_executor_used = inner.is_executor_used
        return self._combine(measured)

    def _combine(self, measured: Result) -> Result:
        count = len(self.correlation.members)
        run = self.correlation.select(range(len(measured.times) // count))
        members = [
            _with_curves(member, measured.select(range(number, len(measured.times), count)), count)
            for number, member in enumerate(run.members)
        ]
        exact, fit_errors = self._assess(run)
        return dataclasses.replace(
            run,
            **sum_curves(run.weights, members, fit_errors),
            exact=exact,
            shots_by_use=measured.shots_by_use,
            warnings=tuple(dict.fromkeys([*run.warnings, *measured.warnings])),
            metadata=measured.metadata,
        )

    def _assess(self, run: FittedCorrelation) -> tuple[_Curves, _Curves]:
        """Return the true curves that can be known, and what the fits add to each curve's error."""
        observables = run.members[0].state_of_row(0).wired(self.observables)
        stated = run.metadata["problem"]["observables"]
        new = {name: o for name, o in observables.items() if stated.get(name) != o.lines()}
        exact = {
            name: run.exact[name] for name in run.exact.keys() & observables.keys() - new.keys()
        }
        fit_errors = {name: run.fit_errors[name] for name in observables if name not in new}
        states = [list(map(m.state_of_row, range(len(run.times)))) for m in run.members]
        is_held = all(s.true_state and s.true_state.mps for row in states for s in row)
        if new and is_held:
            pairs = np.array([[_observe(state, new) for state in row] for row in states])
            # The axes of both are (member, time, observable).
            values, true = np.moveaxis(pairs, 2, 0)
            distances = [[_true_distance(state) for state in row] for row in states]
            true_curves = np.tensordot(run.weights, true, 1).T
            shifts = abs(np.tensordot(run.weights, values, 1).T - true_curves)
            exact |= zip(new, true_curves, strict=True)
        else:
            distances = [np.sqrt(1 - member.fidelities).tolist() for member in run.members]
            shifts = np.zeros((len(new), len(run.times)))
        for (name, observable), shift in zip(new.items(), shifts, strict=True):
            doubt = error_from_distances(run.weights, distances, observable, run.times)
            fit_errors[name] = shift + doubt
        return exact, fit_errors


def _with_curves(member: Result, measured: Result, count: int) -> Result:
    """Return one of so many members with its measured curves, and its share of the shots."""
    return dataclasses.replace(
        measured,
        circuits=member.circuits,
        fidelities=member.fidelities,
        error_estimates=member.error_estimates,
        residuals=member.residuals,
        shots_by_use={use: shots // count for use, shots in measured.shots_by_use.items()},
    )


def _observe(state: State, observables: Observables) -> tuple[np.ndarray, np.ndarray]:
    """Return the observables in the circuit's state, and in the true one."""
    true = state.true_state
    site_of = {wire: true.order.index(qubit) for wire, qubit in enumerate(state.qubits)}
    on_chain = {name: observable.relabelled(site_of) for name, observable in observables.items()}
    with threads.single_blas:
        true_values = MpsEstimator.observe(true.mps, on_chain, state.time).values
    return MpsEstimator().estimate(state, observables).values, true_values


def _true_distance(state: State) -> float:
    return math.sqrt(-math.expm1(-state.true_state.loss))
