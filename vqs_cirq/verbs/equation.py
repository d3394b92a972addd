"""The verb `equation`: M and V at one point."""

from __future__ import annotations

import dataclasses
from typing import Unpack

import numpy as np

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.protocol import Backend, Workload
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.context import Context, ControlKeywords
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

_WORKLOAD = Workload(evaluations=1, observations=0)


@verb(without=("progress", "callback"))
def equation(
    ansatz: AnsatzLike | TrialState,
    dynamics: Dynamics,
    values: Values,
    *,
    time: float = 0.0,
    principle: str = "mclachlan",
    backend: Backend | None = None,
    metric: str = "full",
    **controls: Unpack[ControlKeywords],
) -> Task[Equation]:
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
        ansatz: An `Ansatz`, a bare circuit or a `TrialState`. A result stands for its ansatz.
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
    return Evaluation(
        problem=problem, values=problem.ansatz.values(values), time=time, backend=backend
    )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Task[Equation]):
    """The task of `equation`."""

    problem: Problem
    values: np.ndarray
    time: float
    backend: Backend

    def identity(self) -> Identity:
        arguments = {
            "values": digest(self.values.tolist()),
            "principle": self.problem.principle,
            "metric": self.problem.metric,
        }
        return Identity(
            verb="equation",
            backend=description_of(self.backend),
            arguments=arguments,
            problem=self.problem,
            times=np.array([float(self.time)]),
        )

    def cost(self, share: float) -> DryRun:
        session = self.backend.session(_WORKLOAD._replace(share=share))
        session.evaluator(self.problem)
        return DryRun(session.budget.forecast())

    def execute(self, context: Context) -> Equation:
        controls = context.controls
        if controls.checkpoint is None and controls.executor is None and context.share == 1:
            # Single calls on one backend share its calibration.
            evaluator = self.backend.prepare(self.problem)
        else:
            evaluator = context.session(self.backend, _WORKLOAD).evaluator(self.problem)
        return evaluator.equation(self.values, self.time).dense()
