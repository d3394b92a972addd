"""Unitary evolution of a mixture ρ = Σ pₖ|φₖ⟩⟨φₖ|, as one variational evolution for each |φₖ⟩.

The von Neumann equation keeps the weights, so ⟨O⟩(t) = Σ pₖ⟨φₖ(t)|O|φₖ(t)⟩.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.backend.description import Description
from vqs_cirq.results.ensemble import EnsembleResult
from vqs_cirq.results.result import Result
from vqs_cirq.tasks.callback import Callback, Step, stops
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, TaskList


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble(TaskList[EnsembleResult]):
    """The task of `evolve_ensemble`: one evolution for each of the `weights`."""

    always_forks = False

    weights: np.ndarray
    evolutions: Sequence[Evolution]

    def identity(self) -> Identity:
        # Each member has a checkpoint within this one, which knows the rest.
        return Identity(verb="evolve_ensemble", backend=Description(), arguments={})

    def members(self, forks: bool) -> list[Member]:
        share = 1 / len(self.evolutions)
        members = []
        for number, evolution in enumerate(self.evolutions):
            task = _with_forked_backend(evolution) if forks else evolution
            members.append(Member(task, folder=f"member{number}", share=share))
        return members

    def combine(self, outcomes: list[Result]) -> EnsembleResult:
        return EnsembleResult(self.weights, outcomes)

    def execute(self, context: Context) -> EnsembleResult:
        if context.controls.callback is not None:
            callback = _stopping_all_members(context.controls.callback)
            context.controls = dataclasses.replace(context.controls, callback=callback)
        return super().execute(context)


def _with_forked_backend(evolution: Evolution) -> Evolution:
    options = evolution.options
    seed = options.chosen_backend.describe().settings.get("seed")
    return dataclasses.replace(evolution, options=options.forked(seed))


def _stopping_all_members(callback: Callback) -> Callback:
    """Return a callback under which no member goes on beyond the time at which one was stopped."""
    end = math.inf

    def watch(step: Step) -> bool:
        nonlocal end
        if stops(callback, step):
            end = min(end, step.time)
        return step.time >= end

    return watch
