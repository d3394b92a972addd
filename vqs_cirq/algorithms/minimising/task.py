"""The variational quantum eigensolver on a fixed ansatz (Peruzzo et al., arXiv 1304.3061).

By the Rayleigh-Ritz principle, E(θ) = ⟨φ(θ)|H|φ(θ)⟩ is never below the ground state's energy. Its
gradient is ∂ᵢE = 2·Re⟨∂ᵢφ|H|φ⟩, which is −2V for the V of imaginary time.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.evolution.size import in_spare_levels
from vqs_cirq.algorithms.minimising.by_scipy import WITHOUT_GRADIENT
from vqs_cirq.algorithms.minimising.landscape import BackendLandscape
from vqs_cirq.algorithms.minimising.minimiser import minimise
from vqs_cirq.algorithms.minimising.natural import MOST_STEPS, NATURAL, WINDOW
from vqs_cirq.algorithms.minimising.optimiser import STOPPED, Iteration
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Backend, Evaluator, Workload
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.task import Task

# The evaluations for each parameter over which a method of SciPy's spreads a sampler's budget. A
# judgement: with more each is noisier, and with fewer the budget may run out early.
_EVALUATIONS = 50

_UNCONVERGED = "The optimiser has not converged, so the energy may lie above the minimum."
_COST_OF_NATURAL_GRADIENT = (
    "The number of steps is not known beforehand. This is the most: the cost of all {} that "
    "options['maxiter'] allows."
)
_COST_OF_SCIPY = (
    "The number of steps is not known beforehand. This is the cost of the {} evaluations that are "
    "planned, and SciPy may take fewer or more."
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class EnergyMinimisation(Task[Minimum]):
    """The task of `minimize_energy`.

    Attributes:
        problem: The user's ansatz under H in imaginary time, with the gradient for its principle.
        stated_hamiltonian: H as the user gave it, by which a checkpoint knows it.
        method: "natural", or the name of a method of SciPy's in lower case.
    """

    problem: Problem
    stated_hamiltonian: WiredOperator
    initial: np.ndarray
    method: str
    options: Mapping[str, Any]
    backend: Backend

    def identity(self) -> Identity:
        return Identity(
            verb="minimize_energy",
            backend=description_of(self.backend),
            arguments={
                "initial values": digest(self.initial.tolist()),
                "method": self.method,
                "options": repr(sorted(self.options.items())),
            },
            problem=self.problem,
            observables={"energy": self.stated_hamiltonian},
        )

    def cost(self, share: float) -> DryRun:
        workload = self._workload._replace(share=share)
        if self.method == NATURAL:
            note = _COST_OF_NATURAL_GRADIENT.format(workload.evaluations - 1)
        else:
            note = _COST_OF_SCIPY.format(workload.evaluations)
        session = self.backend.session(workload)
        session.check(self._solved_problem, {"energy": self._hamiltonian}, False)
        parts = dict(session.budget.forecast())
        if self.method in WITHOUT_GRADIENT:
            parts.pop("equation", None)
        return DryRun(parts, notes=(note,) if parts else ())

    def execute(self, context: Context) -> Minimum:
        ansatz = self.problem.ansatz
        assert isinstance(ansatz, Ansatz)
        problem = self._solved_problem
        session = context.session(self.backend, self._workload)
        evaluator = session.evaluator(problem)
        report = minimise(
            self._landscape(evaluator),
            self.initial,
            method=self.method,
            options=self.options,
            leaves_saddles=True,
            progress=context.report,
            watcher=functools.partial(self._show, context) if context.is_watched else None,
        )
        report.fun += self._constant

        # The energy is measured afresh, since the lowest of several noisy ones is biased low.
        has_variance = self.backend.capabilities.free_evaluations and not problem.is_mixed
        final = evaluator.observe(report.x, 0.0, {"energy": self._hamiltonian}, has_variance)
        doubts = in_spare_levels(problem, report.x, "The minimum")
        if not report.success:
            doubts.append(self._why_unconverged(report))
        return Minimum(
            energy=float(final.values[0]),
            energy_error=float(final.errors[0]),
            parameters=report.x,
            circuit=ansatz.resolved(report.x),
            shots=sum(session.shots_by_use().values()),
            optimizer=report,
            converged=not doubts,
            variance=final.squared_speed if has_variance else math.nan,
            warnings=tuple(warn(doubt, AnsatzWarning) for doubt in doubts),
            ansatz=ansatz,
        )

    def _why_unconverged(self, report: OptimizeResult) -> str:
        cause = str(report.message).rstrip(".")
        if report.message == STOPPED:
            remedy = "Let it run to its end, or go on from this result."
        elif self.method == NATURAL:
            remedy = "Or go on from this result."
        elif self.backend.capabilities.shot_noise:
            remedy = "Shot noise can mislead SciPy's methods: use method='natural'."
        else:
            remedy = "Go on from this result, with other options or another method."
        return f"{_UNCONVERGED} {cause}. {remedy}"

    @property
    def _workload(self) -> Workload:
        """The evaluations and observations over which a budget is spread."""
        if self.method == NATURAL:
            most_steps = int(self.options.get("maxiter", MOST_STEPS))
            # The energy is measured after each descent, and once more at the end.
            return Workload(evaluations=most_steps + 1, observations=most_steps // WINDOW + 2)
        count = _EVALUATIONS * len(self.initial)
        return Workload(evaluations=count, observations=count)

    @functools.cached_property
    def _solved_problem(self) -> Problem:
        """The problem that the backend evaluates. The natural gradient needs its metric too."""
        return _with_metric(self.problem) if self.method == NATURAL else self.problem

    @functools.cached_property
    def _wired_hamiltonian(self) -> WiredOperator:
        assert isinstance(self.problem.dynamics, ImaginaryTime)
        return self.problem.wired({"energy": self.problem.dynamics.hamiltonian})["energy"]

    @property
    def _hamiltonian(self) -> WiredOperator:
        """H on the wires of the problem that is solved."""
        if self.method == NATURAL:
            return self._solved_problem.hamiltonian
        return self._wired_hamiltonian

    @property
    def _constant(self) -> float:
        """The constant of H, if it is so large that the optimiser must do without it; or else 0."""
        return self._wired_hamiltonian.huge_constant

    def _landscape(self, evaluator: Evaluator) -> BackendLandscape:
        hamiltonian = self._hamiltonian
        return BackendLandscape(
            evaluator=evaluator,
            problem=self._solved_problem,
            hamiltonian=hamiltonian.without_constant() if self._constant else hamiltonian,
            scale=TimeScale(self.problem, 0, 1).rate(0) or 1.0,
            is_free=self.backend.capabilities.free_evaluations,
        )

    def _show(self, context: Context, iteration: Iteration) -> bool:
        """Show an iteration to the user's callback, and return whether that asks to stop."""
        step = Step(
            time=float(iteration.number),
            parameters=iteration.values,
            parameter_names=self.problem.ansatz.names,
            expectations={"energy": iteration.energy.value + self._constant},
            measurement_errors={"energy": iteration.energy.error},
            residual=math.nan,
        )
        return context.show(step)


def _with_metric(problem: Problem) -> Problem:
    """Return the problem in imaginary time, whose V is −∇E/2, with any purification taken whole."""
    ansatz = problem.ansatz
    assert isinstance(ansatz, Ansatz) and isinstance(problem.dynamics, ImaginaryTime)
    if problem.program.has_channel:
        raise VqsError("A natural gradient needs an ansatz with no channel. Use method='BFGS'.")
    if not ansatz.environment:
        return problem_of(ansatz, problem.dynamics, "mclachlan")
    whole_state = Ansatz(ansatz.circuit, parameters=ansatz.parameters, postselect=ansatz.postselect)
    hamiltonian = problem.dynamics.hamiltonian.fixed_to(ansatz.system)
    return problem_of(whole_state, ImaginaryTime(hamiltonian), "mclachlan")
