"""The two main verbs give one equation, and a whole evolution."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.run import Run, completed
from vqs_cirq.algorithms.stepping.options import Keywords, Options, checked_backend, takes_options
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, at_output_times
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import problem_of


def equation(
    ansatz: AnsatzLike | TrialState,
    dynamics: Dynamics,
    values: Values,
    *,
    time: float = 0.0,
    principle: str = "mclachlan",
    backend: Backend | None = None,
    metric: str = "full",
) -> Equation:
    """Return the system `matrix @ θ̇ = vector` at one point.

    With A = ⟨∂ᵢφ|∂ⱼφ⟩, C = ⟨∂ᵢφ|H|φ⟩, b = ⟨∂ᵢφ|φ⟩ and E = ⟨H⟩, a pure state has

        principle                 matrix        real time     imaginary time
        "mclachlan"               Re(A − bb†)   Im(C − bE)    −Re C
        "mclachlan_uncorrected"   Re A          Im C          −Re C
        "dirac_frenkel"           A             −iC           −(C − bE)
        "tdvp"                    Im A          −Re C         refused

    and a mixed state has Tr(∂ᵢρ ∂ⱼρ) and Tr(∂ᵢρ 𝓛(ρ)). `metric` may ask for the approximation
    `"block_diagonal"` or `"diagonal"` of the matrix.

    The equations are those of Yuan et al., arXiv 1812.08767.

    Args:
        ansatz: An `Ansatz`, a bare circuit or a `TrialState`.
        dynamics: The equation of motion.
        values: θ, as a sequence or as a mapping by symbol or name.
        time: Where a time-dependent operator is taken.
        principle: A row of the table.
        backend: `Exact()` by default, or `Sampled(...)`.
        metric: `"full"`, or one of the approximations.

    Returns:
        M and V, with their standard errors.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> system = equation(cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q)), vqs.RealTime(cirq.X(q)), [0])
    >>> system.matrix, system.vector
    (array([[0.25]]), array([0.5]))
    """
    backend = checked_backend(backend)
    if not isinstance(time, int | float | np.number) or not np.isfinite(time):
        raise VqsError(f"time must be a finite number; got {time!r}.")
    problem = problem_of(ansatz, dynamics, principle, metric)
    array = problem.ansatz.values(values)
    return backend.prepare(problem).equation(array, time).dense()


@takes_options()
def evolve(
    ansatz: AnsatzLike | TrialState,
    dynamics: Dynamics,
    initial: Values,
    **options: Unpack[Keywords],
) -> Result:
    """Integrate M θ̇ = V, the system of `equation`, from time 0 to `duration`.

    `Result.error_bounds` says how far the state can be from the true one. Where that may show in a
    curve, an `AnsatzWarning` names the cause and the remedy.

    Args:
        ansatz: An `Ansatz`, a bare circuit or a `TrialState`.
        dynamics: `RealTime`, `ImaginaryTime`, `Lindblad` or `Superoperator`.
        initial: θ at time 0, as a sequence or as a mapping by symbol or name.

    Returns:
        θ, the observables, their errors and the error bound at each output time.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q))
    >>> evolve(circuit, vqs.RealTime(cirq.X(q)), [0], duration=1, dt=0.5).parameters.round(4).T
    array([[0., 1., 2.]])
    """
    return completed(fixed_run("evolve", ansatz, dynamics, initial, Options.of(options)))


def fixed_run(
    verb: str,
    ansatz: AnsatzLike | TrialState,
    dynamics: Dynamics,
    initial: Values,
    options: Options,
    share: float = 1.0,
) -> Run:
    """Make the run of an ansatz that does not grow."""
    dynamics = at_output_times(dynamics, options.times)
    problem = problem_of(ansatz, dynamics, options.principle, options.metric)
    return Run(verb, problem, problem.ansatz.values(initial), options, share=share)
