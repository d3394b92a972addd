"""The verb `evolve_ensemble`: unitary evolution of a mixture, one pure state at a time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.ensemble import Ensemble
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, RealTime
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.ensemble import EnsembleResult
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# By how much rounding may keep the probabilities from adding up to 1.
_ROUNDING = 1e-9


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
    triples = list(members)
    if not all(isinstance(member, tuple | list) and len(member) == 3 for member in triples):
        raise VqsError("Each member of an ensemble must be (probability, ansatz, initial values).")
    weights = np.array([positive("A probability", member[0], or_zero=True) for member in triples])
    if abs(weights.sum() - 1) > _ROUNDING:
        raise VqsError(f"The ensemble's probabilities add up to {weights.sum():g}. Make that 1.")
    shared = Options.of(options)
    evolutions = [
        Evolution.of_fixed_ansatz("evolve", ansatz, dynamics, initial, shared)
        for _, ansatz, initial in triples
    ]
    return Ensemble(weights=weights, evolutions=evolutions)
