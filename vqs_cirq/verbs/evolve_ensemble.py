"""The verb `evolve_ensemble`: unitary evolution of a mixture, one pure state at a time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.backend.description import Description
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, RealTime
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.ensemble import EnsembleResult
from vqs_cirq.results.result import Result
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.callback import Callback, Step, stops
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, TaskList
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(Options)
def evolve_ensemble(
    members: Iterable[tuple[float, AnsatzLike, Values]],
    dynamics: Dynamics,
    **options: Unpack[Keywords],
) -> Task[EnsembleResult]:
    """Evolve ρ = Σ pₖ|φₖ⟩⟨φₖ| from `(p, ansatz, initial)` triples, each by its own equation.

    The weights stay fixed, which is right only in real time. A backend's budget is for all the
    members together, in equal shares.

    Args:
        members: The triples. Their probabilities add up to 1.
        dynamics: A `RealTime`.

    Returns:
        The weighted curves, and each member's own result.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> members = [(0.75, ansatz, [0]), (0.25, ansatz, [3.14159])]
    >>> mixed = vqs.evolve_ensemble(members, dynamics, duration=1, dt=1, observables={"z": "Z0"})
    >>> mixed.expectations["z"].round(3)  # cos(2t) / 2
    array([ 0.5  , -0.208])
    """
    if not isinstance(dynamics, RealTime):
        raise VqsError(
            "An ensemble keeps its weights, so it follows unitary evolution only. Use RealTime, or "
            "a purified Ansatz(environment=...) for other dynamics."
        )
    listed = list(members)
    if not all(isinstance(member, tuple | list) and len(member) == 3 for member in listed):
        raise VqsError("Each member of an ensemble must be (probability, ansatz, initial values).")
    weights = np.array([positive("A probability", member[0], or_zero=True) for member in listed])
    if abs(weights.sum() - 1) > 1e-9:
        raise VqsError(f"The ensemble's probabilities add up to {weights.sum():g}. Make that 1.")
    shared = Options.of(options)
    evolutions = [
        Evolution.of_fixed_ansatz("evolve", ansatz, dynamics, initial, shared)
        for _, ansatz, initial in listed
    ]
    return Ensemble(weights=weights, evolutions=evolutions)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble(TaskList[EnsembleResult]):
    """The task of `evolve_ensemble`."""

    always_forks = False

    weights: np.ndarray
    evolutions: Sequence[Evolution]

    def identity(self) -> Identity:
        # Each member has a checkpoint within this one, which knows the rest.
        return Identity(verb="evolve_ensemble", backend=Description(), arguments={})

    def members(self, forks: bool) -> list[Member]:
        members = []
        for number, evolution in enumerate(self.evolutions):
            if forks:
                options = evolution.options
                seed = options.chosen_backend.describe().settings.get("seed")
                evolution = dataclasses.replace(evolution, options=options.forked(seed))
            members.append(Member(evolution, f"member{number}", share=1 / len(self.evolutions)))
        return members

    def combine(self, outcomes: list[Result]) -> EnsembleResult:
        return EnsembleResult(self.weights, outcomes)

    def execute(self, context: Context) -> EnsembleResult:
        if context.controls.callback is not None:
            callback = _stopping_all_members(context.controls.callback)
            context.controls = dataclasses.replace(context.controls, callback=callback)
        return super().execute(context)


def _stopping_all_members(callback: Callback) -> Callback:
    """Return a callback under which no member goes on beyond the time at which one was stopped."""
    end = math.inf

    def watch(step: Step) -> bool:
        nonlocal end
        if stops(callback, step):
            end = min(end, step.time)
        return step.time >= end

    return watch
