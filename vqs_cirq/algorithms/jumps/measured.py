"""The measurement of a mixture of trajectories, circuit by circuit.

Each trajectory is measured in a session of its own, with its own calibration. Their errors are
then independent, and the scatter of the trajectories' values holds all of them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

from vqs_cirq.algorithms.jumps.mean import mean_of_members
from vqs_cirq.algorithms.jumps.sample import seed_of_fork
from vqs_cirq.algorithms.measuring import Measurement
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.operators.forms import OperatorLike, named_operators
from vqs_cirq.results.result import Result
from vqs_cirq.results.trajectories import TrajectoryMean
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.lists import Member, TaskList


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredTrajectories(TaskList[Result]):
    """The task of `measure` on a mean over trajectories. They share the budgets equally."""

    mean: TrajectoryMean
    observables: Mapping[str, OperatorLike] | None
    backend: Estimator
    may_grow: bool

    @classmethod
    def of_run(
        cls,
        run: TrajectoryMean,
        observables: Mapping[str, OperatorLike] | None,
        backend: Estimator,
        numbers: Sequence[int] | None = None,
        may_grow: bool = False,
    ) -> MeasuredTrajectories:
        """Return the measurement of these rows of the mean; by default of all."""
        mean = run if numbers is None else run.select(numbers)
        return cls(mean=mean, observables=observables, backend=backend, may_grow=may_grow)

    def identity(self) -> Identity:
        # Each trajectory has a checkpoint within this one, which knows the rest.
        return Identity(
            verb="measure",
            backend=description_of(self.backend),
            arguments={"mixture": "trajectories"},
            repeats=len(self.mean.members),
        )

    def members(self, forks: bool) -> list[Member]:
        seed = self.backend.describe().settings.get("seed")
        share = 1 / len(self.mean.members)
        members = []
        for number, trajectory in enumerate(self.mean.members):
            backend = self.backend
            if forks:
                backend = backend.forked(None if seed is None else seed_of_fork(seed, number))
            task = Measurement.of_run(trajectory, self.observables, backend, may_grow=self.may_grow)
            members.append(Member(task, folder=f"member{number}", share=share))
        return members

    def combine(self, outcomes: list[Result]) -> Result:
        # A callback may have stopped some before their last time.
        rows = range(min(len(outcome.times) for outcome in outcomes))
        members = [outcome.select(rows) for outcome in outcomes]
        first = members[0]
        system = first.to_state().qubits
        known = self.mean.select(rows).fit_errors
        measured = {key: first.metadata[key] for key in ("problem", "backend", "layout")}
        return mean_of_members(
            members,
            named_operators(self.observables, lambda operator: operator.wired(system)),
            fit_errors={name: known[name] for name in first.exact if name in known},
            metadata=self.mean.metadata | measured,
            warnings=(*self.mean.warnings, *self._new_warnings(members)),
        )

    def _new_warnings(self, members: Sequence[Result]) -> list[str]:
        """Return one sentence for all that the measurements have warned of."""
        pairs = zip(members, self.mean.members, strict=True)
        new = [measured.warnings[len(fitted.warnings) :] for measured, fitted in pairs]
        warned = [sentences for sentences in new if sentences]
        if not warned:
            return []
        return [
            f"The measurement of {len(warned)} of {len(members)} trajectories warns: {warned[0][0]}"
        ]
