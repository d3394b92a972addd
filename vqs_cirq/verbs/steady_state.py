"""The steady state of a master equation: the ρ with 𝓛(ρ) = 0."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Unpack

import cirq
import numpy as np

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.growth.growth import Growth, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.steady.liouvillian import WIDEST, Liouvillian, trace_distance
from vqs_cirq.algorithms.steady.run import PurificationFits
from vqs_cirq.algorithms.stepping.options import KeywordsButTimes, Options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike
from vqs_cirq.model.circuits.starts import partners
from vqs_cirq.model.dynamics import Lindblad, Superoperator
from vqs_cirq.model.foreign import QutipObject
from vqs_cirq.model.operators.from_qutip import is_liouvillian
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.checks import positive
from vqs_cirq.support.defaults import DefaultFloat, is_default
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.task import RoutedTask, Task
from vqs_cirq.tasks.verb import verb

_THRESHOLD = DefaultFloat(1e-4)
# The default durations, in lifetimes of the slowest mode. An evolution pays for each, and leaves a
# part in 400 of the start. A fit does not, and leaves a part in a million.
_EVOLVED_LIFETIMES = 6
_FITTED_LIFETIMES = 14
_OUTPUTS = 20
# The last state may be this trace distance from the one at rest before the user is told.
_LIMIT = 0.01
# Any other option is about the steps of an evolution, and asks for one.
_OPTIONS_OF_A_FIT = {"duration", "dt", "observables", "backend", "reference"}


@verb(Options)
def steady_state(
    lindblad: Lindblad | Superoperator | QutipObject,
    *,
    start: AnsatzLike | None = None,
    duration: float | None = None,
    dt: float | None = None,
    threshold: float = _THRESHOLD,
    device: DeviceLike | None = None,
    max_parameters: int = 1000,
    **options: Unpack[KeywordsButTimes],
) -> Task[Result]:
    """Find a circuit for the ρ with 𝓛(ρ) = 0, by following a start until it has come to rest.

    On up to five qubits, the eigenvalues of 𝓛 give the default `duration`, and tell whether the
    steady state is unique. If it is not, an `AnsatzWarning` says so, and the result is the one that
    `start` leads to. Wider systems need a `duration`, and are said to be unchecked.

    On the exact backend, such a small system's states exp(𝓛t)·ρ are computed as matrices, and a
    growing purification is fitted to them, however far apart the time scales are. Otherwise the
    purification evolves as in `evolve_adaptive`. A `threshold`, or an option of the steps such as
    `method`, asks for that too.

    Args:
        lindblad: A `Lindblad`, a `Superoperator` or QuTiP's Liouvillian, with no time dependence.
        start: Any state; by default all-zeros.
        duration: How long the start is followed. By default, several lifetimes of the slowest mode.
        dt: The spacing of the output. By default, a twentieth of the duration.
        threshold: As in `evolve_adaptive`, with a default ten times lower.
        device: As in `evolve_adaptive`.
        max_parameters: Likewise.

    Returns:
        A `Result` whose last row is the steady state's.

    >>> import vqs_cirq as vqs
    >>> driven = vqs.Lindblad("X0 / 2", ["(X0 + 1j Y0) / 2"])
    >>> print(vqs.steady_state(driven, observables={"z": "Z0"}).expectations["z"][-1].round(3))
    0.333
    """
    dynamics = _checked_dynamics(lindblad)
    begun = with_all_qubits(cirq.Circuit() if start is None else start, dynamics)
    if not begun.system:
        raise VqsError("The dynamics acts on no qubit. Give it a term.")
    begun.values(())  # It refuses a start with free parameters.
    growth = GrowthOptions(threshold, device=device, max_parameters=max_parameters)
    times = {"duration": duration, "dt": dt}
    keywords = {**options, **{name: time for name, time in times.items() if time is not None}}
    return SteadyState(start=begun, dynamics=dynamics, growth=growth, keywords=keywords)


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
        if not checked_backend(self.keywords.get("backend")).capabilities.state_vectors:
            return False
        if not is_default(self.growth.threshold) or legacy.evolves_steady_state(earlier):
            return False
        of_steps = self.keywords.keys() - _OPTIONS_OF_A_FIT
        return all(self.keywords[name] == getattr(Options, name, None) for name in of_steps)

    def _options(self, liouvillian: Liouvillian | None, lifetimes: float) -> Options:
        keywords = dict(self.keywords)
        if "duration" not in keywords:
            keywords["duration"] = float(f"{lifetimes * _lifetime(liouvillian):.3g}")
        spacing = positive("duration", keywords["duration"], or_zero=True) / _OUTPUTS
        return Options.of({"dt": spacing or 1, **keywords})


def _warn_unless_steady(
    problem: Problem, liouvillian: Liouvillian | None, result: Result
) -> Result:
    doubt = _doubt(problem, liouvillian, float(result.times[-1]))
    if not doubt:
        return result
    return dataclasses.replace(result, warnings=(warn(doubt, AnsatzWarning), *result.warnings))


def _checked_dynamics(given: Any) -> Lindblad | Superoperator:
    dynamics = Superoperator(given) if is_liouvillian(given) else given
    if not isinstance(dynamics, Lindblad | Superoperator):
        raise VqsError(
            "A steady state needs dissipation. Give Lindblad(H, jump_operators), a Superoperator "
            f"or QuTiP's Liouvillian; got {type(given).__name__}."
        )
    terms = dynamics.terms if isinstance(dynamics, Superoperator) else ()
    is_constant = all(operator.is_constant for operator in dynamics.operators())
    if not is_constant or not all(factor.is_constant for factor, _, _ in terms):
        raise VqsError("A steady state needs dynamics that does not depend on time. Give that.")
    return dynamics


def _with_environment(start: Ansatz) -> Ansatz:
    """Return the start with as many qubits in its environment as in its system, or more."""
    missing = max(len(start.system) - len(start.environment), 0)
    added = partners(start.qubits)[:missing]
    circuit = start.circuit + cirq.Circuit(cirq.I.on_each(added))
    return Ansatz(circuit, parameters=start.parameters, environment=[*start.environment, *added])


def _lifetime(liouvillian: Liouvillian | None) -> float:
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
    """Say why the true state at this time may not be the one and only steady state."""
    if liouvillian is None:
        return "Nothing has checked that this steady state is unique, or reached. Try two starts."
    if liouvillian.lasting_modes > 1:
        return (
            f"The steady state is not unique: {liouvillian.lasting_modes} modes of the Lindbladian "
            "never decay, so the result depends on the start. Choose that by start=."
        )
    ket, bra, *_ = exact_state(problem.program, np.zeros(0))
    much_later = time + 2 * _FITTED_LIFETIMES / liouvillian.gap
    distance = trace_distance(*liouvillian.states(ket @ bra.conj().T, [time, much_later]))
    if distance > _LIMIT:
        return (
            f"The state has not come to rest: an expectation may still change by "
            f"{2 * distance:.2g}. Raise duration, or leave it out."
        )
    return ""
