"""A mixture of pure states evolves unitarily here, each state with its own parameters."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.run import completed
from vqs_cirq.algorithms.stepping.options import Keywords, Options, takes_options
from vqs_cirq.backend.description import Description
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, RealTime
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.curves import weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.support.checks import positive
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError, together
from vqs_cirq.tasks.callback import Step, stops
from vqs_cirq.tasks.checkpoint import open_checkpoint
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.verbs.evolve import fixed_run


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EnsembleResult(Summarised):
    """This holds the weighted curves of an ensemble, and each member's own `Result`.

    Attributes:
        weights: The probabilities pₖ.
        members: A `Result` for each.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> members = [(0.75, ansatz, [0]), (0.25, ansatz, [3.14159])]
    >>> mixed = vqs.evolve_ensemble(members, dynamics, duration=1, dt=1, observables={"z": "Z0"})
    >>> len(mixed.members), mixed.times
    (2, array([0., 1.]))
    """

    weights: np.ndarray
    members: Sequence[Result]

    @property
    def times(self) -> np.ndarray:
        """These are the output times that every member reached."""
        return min((member.times for member in self.members), key=len)

    @property
    def expectations(self) -> dict[str, np.ndarray]:
        """These are the weighted curves Σ pₖ⟨O⟩ₖ."""
        return weighted_sum(self.weights, self.members, "expectations")

    @property
    def expectation_errors(self) -> dict[str, np.ndarray]:
        """These are the standard errors. The members are measured independently."""
        return weighted_sum(self.weights, self.members, "expectation_errors")

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the final expectations."""
        finals = {f"final {name}": f"{curve[-1]:.6g}" for name, curve in self.expectations.items()}
        return f"Ensemble of {len(self.members)} states to t = {self.times[-1]:g}", finals


@takes_options()
def evolve_ensemble(
    members: Iterable[tuple[float, AnsatzLike, Values]],
    dynamics: Dynamics,
    **options: Unpack[Keywords],
) -> EnsembleResult:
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
    shared, runs, end = Options.of(options), [], math.inf

    def watch(step: Step) -> bool:
        nonlocal end
        if shared.callback and stops(shared.callback, step):
            end = min(end, step.time)
        return step.time >= end

    for number, (_, ansatz, initial) in enumerate(listed):
        own = dataclasses.replace(shared, callback=watch).member(number, "member")
        runs.append(fixed_run("evolve", ansatz, dynamics, initial, own, share=1 / len(listed)))
    with open_checkpoint(shared.checkpoint) as checkpoint:
        # Each member has a checkpoint of its own within this one, and knows the rest.
        checkpoint.claim(Identity("evolve_ensemble", Description(), {}))
        return EnsembleResult(weights, together(functools.partial(completed, run) for run in runs))
