"""Two-time correlations by the Hadamard test: one evolution with an ancilla for each string of B.

For a Pauli string P, the state (|0⟩|ψ⟩ + |1⟩P|ψ⟩)/√2 evolves, and then ⟨A ⊗ (X + iY)⟩ = ⟨A(t)·P⟩
(Somma et al., quant-ph/0108146). Under a Lindbladian, that holds by the quantum regression theorem.
"""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.growth.growth import GrowthOptions
from vqs_cirq.algorithms.measuring import ThenMeasured
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.builders import hamiltonian_ansatz
from vqs_cirq.model.circuits.starts import partners
from vqs_cirq.model.dynamics import Dynamics, Lindblad, RealTime
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.operators.pauli import GATES, Pauli
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.results.curves import CURVES, total_shots, weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, TaskList
from vqs_cirq.tasks.task import Task

# The angle by which a site turns in one layer of the default ansatz, in radians. A judgement: a
# smaller one would follow better, and gather more of a device's noise.
_LAYER_ANGLE = 1.25


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Correlation(TaskList[Result]):
    """The task of `correlation`: one evolution for each Pauli string of B.

    Attributes:
        strings: Those strings, with their coefficients.
        layers: The depth of a fixed ansatz, or None for `growth`.
        evolved_on: The backend that finds the circuits, if it is not the one that measures them.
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
            run = self._run_of(state, options)
            members.append(Member(run, folder=f"string{number}", share=1 / count))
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


def default_layers(time_scale: TimeScale) -> int:
    """Return the depth of the ansatz for a sampler.

    Under shot noise a fixed ansatz, which leans on its product formula, errs less than growth does.
    """
    return 1 + math.ceil(time_scale.angle(0) / _LAYER_ANGLE)


def strings_of(operator: OperatorLike, system: Sequence[cirq.Qid]) -> dict[Pauli, complex]:
    """Return the Pauli strings of B, with their coefficients."""
    wired = as_operator(operator, "The operator B").wired(system)
    terms = zip(wired.paulis, wired.coefficients(0), strict=True)
    strings = {string: complex(weight) for string, weight in terms if weight}
    if not strings:
        raise VqsError("The operator B is zero. Give it a term.")
    return strings


def fix_qubits(dynamics: RealTime | Lindblad, system: Sequence[cirq.Qid]) -> RealTime | Lindblad:
    """Settle the qubits that the operators mean, before further ones join the system.

    They count as plain qubits from here on, since one string of B may well lead to a spare level.
    """
    fixed = (operator.fixed_to(system) for operator in dynamics.operators())
    hamiltonian, *jumps = (operator.without_subsystems() for operator in fixed)
    return Lindblad(hamiltonian, jumps) if isinstance(dynamics, Lindblad) else RealTime(hamiltonian)


def _with_ancilla(observable: Operator, system: Sequence[cirq.Qid], ancilla: cirq.Qid) -> Operator:
    """Return A ⊗ (X + iY)."""
    ancilla_bit = 1 << len(system)
    parts = []
    for part in observable.fixed_to(system).parts:
        terms = {}
        for (x, z), weight in part.terms.items():
            terms[Pauli(x | ancilla_bit, z)] = complex(weight)
            terms[Pauli(x | ancilla_bit, z | ancilla_bit)] = 1j * weight
        parts.append(Part(terms, (*system, ancilla), part.envelope))
    return Operator(tuple(parts), observable.name)


def _controlled_start(
    start: Ansatz, string: Pauli, ancilla: cirq.Qid, dynamics: Dynamics
) -> Ansatz:
    """Return (|0⟩ + P|1⟩)/√2 on the start. Under H alone, a purification stays a pure state."""
    controlled_gates = [
        GATES[letter].controlled()(ancilla, start.system[wire])
        for wire, letter in string.letters.items()
    ]
    circuit = start.circuit + cirq.Circuit(cirq.H(ancilla), controlled_gates)
    environment = start.environment
    if not (isinstance(dynamics, Lindblad) and environment):
        return Ansatz(circuit)
    # The ancilla has joined the system, so the environment needs one more qubit.
    partner = partners([*start.qubits, ancilla])[0]
    return Ansatz(circuit + cirq.Circuit(cirq.I(partner)), environment=[*environment, partner])


def _sum_runs(weights: Sequence[complex], runs: Sequence[Result]) -> Result:
    """Add up the strings' runs, which are measured independently."""
    count = min(len(run.times) for run in runs)

    def worst(field: str) -> np.ndarray:
        return np.max([getattr(run, field)[:count] for run in runs], axis=0)

    curves = {field: weighted_sum(weights, runs, field) for field in CURVES}
    return Result.of(
        runs[0].times[:count],
        runs[0].metadata | {"strings": len(runs)},
        **curves,
        residuals=worst("residuals"),
        residual_errors=worst("residual_errors"),
        error_bounds=worst("error_bounds"),
        shots_by_use=total_shots(run.shots_by_use for run in runs),
        warnings=tuple(dict.fromkeys(sentence for run in runs for sentence in run.warnings)),
    )
