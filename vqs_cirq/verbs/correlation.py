"""Two-time correlations come from one evolution with an ancilla, for each Pauli string of B."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Unpack

import cirq
import numpy as np

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.evolution.size import in_spare_levels
from vqs_cirq.algorithms.growth.growth import MAX_PARAMETERS, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.measuring import ThenMeasured
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike
from vqs_cirq.model.builders import hamiltonian_ansatz
from vqs_cirq.model.circuits.starts import partners
from vqs_cirq.model.dynamics import Dynamics, Lindblad, RealTime, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.operators.pauli import GATES, Pauli
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.results.curves import CURVES, total_shots, weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.defaults import DefaultFloat, warn_of_unused
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, TaskList
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

_THRESHOLD = DefaultFloat(1e-4)
# Under shot noise a fixed ansatz, which leans on its product formula, errs less than growth does. A
# layer covers this angle. A smaller one would follow better, and gather more of a device's noise.
_LAYER_ANGLE = 1.25


@verb(Options)
def correlation(
    start: AnsatzLike,
    dynamics: Dynamics,
    operator: OperatorLike,
    *,
    threshold: float | None = None,
    layers: int | None = None,
    evolved_on: Backend | None = None,
    device: DeviceLike | None = None,
    max_parameters: int = MAX_PARAMETERS,
    **options: Unpack[Keywords],
) -> Task[Result]:
    """Return ⟨A(t)·B(0)⟩ = Tr[A·exp(𝓛t)(B·ρ)], for B = `operator` and each observable A.

    For each string P of B, an ancilla in |+⟩ controls P on the start. That state evolves, and
    ⟨A ⊗ (X + iY)⟩ is then ⟨A(t)·P⟩ with its phase (Somma et al., quant-ph/0108146). Under a
    Lindbladian this is the regression theorem. Fermions' ladder operators give Green's functions.

    Args:
        start: Any state: a circuit, a vector, a density matrix, an `Ansatz` with an environment,
            a `Result`, a `Minimum` or a `GibbsState`.
        dynamics: `RealTime` or `Lindblad`.
        operator: B. Neither it nor an observable need be Hermitian.
        threshold: The ansatz grows to this, as in `evolve_adaptive`, with a default ten times
            lower.
        layers: Takes so many layers of `hamiltonian_ansatz` in place of growth. On a sampler that
            is the default under H: one, and another for each 1.25 radians that a site turns.
        evolved_on: A backend that finds the circuits, such as `Exact()`. `backend` then only
            measures them, as in `measure`, which reaches far longer times on a noisy device.
        device: As in `evolve_adaptive`.
        max_parameters: Likewise.
        executor: Runs the strings of B at once; by default the backend's.

    Returns:
        A `Result` with complex `expectations`, and their `spectrum`. Budgets are for all strings
        together, and a `callback` sees the run of each as a `member`.

    >>> import vqs_cirq as vqs
    >>> options = {"observables": {"x": "X0"}, "duration": 1, "dt": 1}
    >>> vqs.correlation("0", vqs.RealTime("Z0 / 2"), "X0", **options).expectations["x"].round(2)
    array([1.  +0.j  , 0.54+0.84j])
    """
    shared = Options.of(options)
    dynamics = at_output_times(dynamics, shared.times)
    if not isinstance(dynamics, RealTime | Lindblad) or (layers and isinstance(dynamics, Lindblad)):
        raise VqsError("A correlation needs RealTime, or a Lindblad with no layers. Give one.")
    if not isinstance(shared.observables, Mapping) or not shared.observables:
        raise VqsError("Name each A of ⟨A(t)·B(0)⟩, as in observables={'z': 'Z0'}.")
    state = with_all_qubits(start, dynamics)
    if state.parameters:
        raise VqsError("The start has free parameters. Resolve them.")
    stated = Problem(state, dynamics)
    stated.wired({**shared.observables, "B": operator})  # It refuses dims that differ.
    for note in in_spare_levels(stated, np.zeros(0), "The start"):
        warn(note, InputWarning)

    is_noisy = checked_backend(evolved_on or shared.backend).capabilities.shot_noise
    if is_noisy and isinstance(dynamics, RealTime) and threshold is None and layers is None:
        layers = 1 + math.ceil(shared.time_scale(stated).angle(0) / _LAYER_ANGLE)
    if layers is not None:
        warn_of_unused(
            "on an ansatz of fixed layers (ask for growth by threshold alone)",
            threshold=threshold,
            device=device,
            max_parameters=max_parameters,
        )
    growth = GrowthOptions(
        threshold=_THRESHOLD if threshold is None else threshold,
        device=device,
        max_parameters=max_parameters,
    )
    return Correlation(
        start=state,
        dynamics=_fix_qubits(dynamics, state.system),
        strings=_strings_of(operator, state.system),
        options=shared,
        growth=growth,
        layers=layers,
        evolved_on=evolved_on,
    )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Correlation(TaskList[Result]):
    """The task of `correlation`: one evolution for each Pauli string of B.

    Attributes:
        strings: Those strings, with their coefficients.
        layers: The depth of a fixed ansatz, or None for `growth`.
    """

    start: Ansatz
    dynamics: RealTime | Lindblad
    strings: Mapping[Pauli, complex]
    options: Options
    growth: GrowthOptions
    layers: int | None
    evolved_on: Backend | None

    def identity(self) -> Identity:
        # Each string has a checkpoint within this one, which knows the rest.
        arguments = {"operator": digest(list(map(str, self.strings)))}
        return Identity(verb="correlation", backend=Description(), arguments=arguments)

    def default_executor(self) -> concurrent.futures.Executor | None:
        return self.options.chosen_backend.capabilities.executor if len(self.strings) > 1 else None

    def members(self, forks: bool) -> list[Member]:
        ancilla = partners(self.start.qubits)[0]
        read_out = functools.partial(_with_ancilla, system=self.start.system, ancilla=ancilla)
        observables = named_operators(self.options.observables, read_out)
        shared = dataclasses.replace(self.options, observables=observables)
        seed = shared.chosen_backend.describe().settings.get("seed") or 0
        count = len(self.strings)
        members = []
        for number, string in enumerate(self.strings):
            options = shared.forked(seed * count + number) if forks and count > 1 else shared
            state = _controlled_start(self.start, string, ancilla, self.dynamics)
            members.append(Member(self._run_of(state, options), f"string{number}", share=1 / count))
        return members

    def _run_of(self, state: Ansatz, options: Options) -> Task[Result]:
        if self.evolved_on is None:
            return self._evolution_of(state, options)
        return ThenMeasured(
            run=self._evolution_of(state, dataclasses.replace(options, backend=self.evolved_on)),
            observables=options.observables,
            backend=options.chosen_backend,
        )

    def _evolution_of(self, state: Ansatz, options: Options) -> Task[Result]:
        if self.layers is None:
            return GrownEvolution(
                verb="correlation",
                start=state,
                dynamics=self.dynamics,
                options=options,
                growth=self.growth,
            )
        ansatz = hamiltonian_ansatz(self.dynamics.hamiltonian, self.layers, prepare=state.circuit)
        zeros = np.zeros(len(ansatz.parameters))
        return Evolution.of_fixed_ansatz("correlation", ansatz, self.dynamics, zeros, options)

    def combine(self, outcomes: list[Result]) -> Result:
        return _sum_runs(list(self.strings.values()), outcomes)


def _strings_of(operator: OperatorLike, system: Sequence[cirq.Qid]) -> dict[Pauli, complex]:
    wired = as_operator(operator, "The operator B").wired(system)
    terms = zip(wired.paulis, wired.coefficients(0), strict=True)
    strings = {string: complex(weight) for string, weight in terms if weight}
    if not strings:
        raise VqsError("The operator B is zero. Give it a term.")
    return strings


def _fix_qubits(dynamics: RealTime | Lindblad, system: Sequence[cirq.Qid]) -> RealTime | Lindblad:
    """Settle the qubits that the operators mean, before further ones join the system.

    They count as plain qubits from here on, since one string of B may well lead to a spare level.
    """
    fixed = (operator.fixed_to(system) for operator in dynamics.operators())
    hamiltonian, *jumps = (operator.without_subsystems() for operator in fixed)
    return Lindblad(hamiltonian, jumps) if isinstance(dynamics, Lindblad) else RealTime(hamiltonian)


def _with_ancilla(observable: Operator, system: Sequence[cirq.Qid], ancilla: cirq.Qid) -> Operator:
    """Return A ⊗ (X + iY)."""
    bit, parts = 1 << len(system), []
    for part in observable.fixed_to(system).parts:
        given = part.terms.items()
        terms = {Pauli(x | bit, z | y * bit): 1j**y * c for (x, z), c in given for y in (0, 1)}
        parts.append(Part(terms, (*system, ancilla), part.envelope))
    return Operator(tuple(parts), observable.name)


def _controlled_start(
    start: Ansatz, string: Pauli, ancilla: cirq.Qid, dynamics: Dynamics
) -> Ansatz:
    """Return (|0⟩ + P|1⟩)/√2 on the start. Under H alone, a purification stays a pure state."""
    gates = (GATES[p].controlled()(ancilla, start.system[w]) for w, p in string.letters.items())
    circuit, environment = start.circuit + cirq.Circuit(cirq.H(ancilla), gates), start.environment
    if not (isinstance(dynamics, Lindblad) and environment):
        return Ansatz(circuit)
    (further, *_) = partners([*start.qubits, ancilla])
    return Ansatz(circuit + cirq.Circuit(cirq.I(further)), environment=[*environment, further])


def _sum_runs(weights: Sequence[complex], runs: Sequence[Result]) -> Result:
    """Add up the strings' runs, which are measured independently."""
    count = min(len(run.times) for run in runs)

    def worst(field: str) -> np.ndarray:
        return np.max([getattr(run, field)[:count] for run in runs], axis=0)

    curves = {field: weighted_sum(weights, runs, field) for field in CURVES}
    return Result.of(
        runs[0].times[:count],
        runs[0].metadata | {"strings": len(runs)},
        **curves | {name: worst(name) for name in ("residuals", "residual_errors", "error_bounds")},
        shots_by_use=total_shots(run.shots_by_use for run in runs),
        warnings=tuple(dict.fromkeys(sentence for run in runs for sentence in run.warnings)),
    )
