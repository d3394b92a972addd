"""The verb `evolve`: variational time evolution of a fixed ansatz."""

from __future__ import annotations

from typing import Unpack

from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.results.result import Result
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(Options)
def evolve(
    ansatz: AnsatzLike | TrialState,
    dynamics: Dynamics,
    initial: Values | None = None,
    **options: Unpack[Keywords],
) -> Task[Result]:
    """Integrate M θ̇ = V, the system of `equation`, from time 0 to `duration`.

    `Result.error_bounds` says how far the state can be from the true one. Where that may show in a
    curve, an `AnsatzWarning` names the cause and the remedy.

    Args:
        ansatz: An `Ansatz`, a bare circuit or a `TrialState`. A result stands for its ansatz.
        dynamics: `RealTime`, `ImaginaryTime`, `Lindblad` or `Superoperator`.
        initial: θ at time 0, as a sequence or as a mapping by symbol or name. For a result, it is
            by default the last θ.

    Returns:
        θ, the observables, their errors and the error bound at each output time.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q))
    >>> evolve(circuit, vqs.RealTime(cirq.X(q)), [0], duration=1, dt=0.5).parameters.round(4).T
    array([[0., 1., 2.]])
    """
    return Evolution.of_fixed_ansatz("evolve", ansatz, dynamics, initial, Options.of(options))
