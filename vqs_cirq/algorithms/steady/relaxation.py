"""The steady state 𝓛(ρ) = 0 by relaxation: ρ = exp(𝓛t)·ρ₀, for a t of several lifetimes 1/gap.

A small system's states are computed as matrices, and circuits are fitted to them. Otherwise a
growing purification evolves by McLachlan's principle.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.growth.growth import Growth, GrowthOptions
from vqs_cirq.algorithms.steady.liouvillian import WIDEST, Liouvillian, trace_distance
from vqs_cirq.algorithms.steady.run import PurificationFits
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.starts import partners
from vqs_cirq.model.dynamics import Lindblad, Superoperator
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.checks import positive
from vqs_cirq.support.defaults import is_default
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.task import RoutedTask, Task

# The default duration of an evolution, in lifetimes of the slowest mode. It pays for each of them,
# and leaves exp(−6), a part in 400, of the start.
_EVOLVED_LIFETIMES = 6
# The same for a fit, whose cost does not depend on it. It leaves a part in a million.
_FITTED_LIFETIMES = 14
# The default number of intervals of the output. A judgement: enough to draw the approach.
_OUTPUTS = 20
# The trace distance that the last state may be from the one at rest, before the user is told. A
# judgement: four times what the default evolution leaves.
_LIMIT = 0.01
# Any other option is about the steps of an evolution, and asks for one.
_OPTIONS_OF_A_FIT = {"duration", "dt", "observables", "backend", "reference"}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SteadyState(RoutedTask[Result]):
    """The task of `steady_state`, which goes on as a fit or as an evolution.

    Attributes:
        keywords: The user's options of an evolution. Those that are left out follow from the route.
    """

    start: Ansatz
    dynamics: Lindblad | Superoperator
    growth: GrowthOptions
    keywords: Mapping[str, Any]

    def route(self, earlier: Checkpoint) -> Task[Result]:
        problem = Problem(_with_environment(self.start), self.dynamics)
        liouvillian = Liouvillian(problem) if len(self.start.system) <= WIDEST else None
        task: Task[Result]
        if liouvillian is not None and self._allows_fit(earlier):
            options = self._options(liouvillian, _FITTED_LIFETIMES)
            growth = Growth.of(problem, np.zeros(0), self.growth, options, earlier)
            task = PurificationFits(
                problem=problem, liouvillian=liouvillian, options=options, growth=growth
            )
        else:
            task = GrownEvolution(
                verb="steady_state",
                start=self.start,
                dynamics=self.dynamics,
                options=self._options(liouvillian, _EVOLVED_LIFETIMES),
                growth=self.growth,
            )
        return task.then(functools.partial(_warn_unless_steady, problem, liouvillian))

    def _allows_fit(self, earlier: Checkpoint) -> bool:
        """Return whether the backend holds whole states, and nothing asks for an evolution."""
        if not checked_backend(self.keywords.get("backend")).capabilities.state_vectors:
            return False
        if not is_default(self.growth.threshold) or legacy.evolves_steady_state(earlier):
            return False
        step_options = self.keywords.keys() - _OPTIONS_OF_A_FIT
        return all(self.keywords[name] == getattr(Options, name, None) for name in step_options)

    def _options(self, liouvillian: Liouvillian | None, lifetimes: float) -> Options:
        """Return the options, with so many lifetimes for a duration that was left out."""
        keywords = dict(self.keywords)
        if "duration" not in keywords:
            keywords["duration"] = float(f"{lifetimes * _lifetime(liouvillian):.3g}")
        spacing = positive("duration", keywords["duration"], or_zero=True) / _OUTPUTS
        keywords.setdefault("dt", spacing or 1)
        return Options.of(keywords)


def _warn_unless_steady(
    problem: Problem, liouvillian: Liouvillian | None, result: Result
) -> Result:
    doubt = _doubt(problem, liouvillian, float(result.times[-1]))
    if not doubt:
        return result
    return dataclasses.replace(result, warnings=(warn(doubt, AnsatzWarning), *result.warnings))


def _with_environment(start: Ansatz) -> Ansatz:
    """Return the start with as many qubits in its environment as in its system, or more."""
    missing = max(len(start.system) - len(start.environment), 0)
    added = partners(start.qubits)[:missing]
    circuit = start.circuit + cirq.Circuit(cirq.I.on_each(added))
    return Ansatz(circuit, parameters=start.parameters, environment=[*start.environment, *added])


def _lifetime(liouvillian: Liouvillian | None) -> float:
    """Return the lifetime of the slowest mode that decays."""
    if liouvillian is None:
        raise VqsError(
            f"On more than {WIDEST} qubits the slowest decay is not computed. Give a duration of "
            "several of its lifetimes."
        )
    if not liouvillian.gap:
        raise VqsError(
            "Nothing decays under this dynamics, so no state comes to rest. Give it jump operators "
            "with a rate above zero; or for the lowest state of H, use ground_state."
        )
    return 1 / liouvillian.gap


def _doubt(problem: Problem, liouvillian: Liouvillian | None, time: float) -> str:
    """Return why the true state at this time may not be the one and only steady state."""
    if liouvillian is None:
        return "Nothing has checked that this steady state is unique, or reached. Try two starts."
    if liouvillian.lasting_modes > 1:
        return (
            f"The steady state is not unique: {liouvillian.lasting_modes} modes of the Lindbladian "
            "never decay, so the result depends on the start. Choose that by start=."
        )
    ket, bra, *_ = exact_state(problem.program, np.zeros(0))
    much_later = time + 2 * _FITTED_LIFETIMES / liouvillian.gap
    reached, at_rest = liouvillian.states(ket @ bra.conj().T, [time, much_later])
    distance = trace_distance(reached, at_rest)
    if distance > _LIMIT:
        return (
            f"The state has not come to rest: an expectation may still change by "
            f"{2 * distance:.2g}. Raise duration, or leave it out."
        )
    return ""
