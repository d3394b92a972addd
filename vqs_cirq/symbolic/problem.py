"""A variational problem: an ansatz, its dynamics and a principle, checked for consistency."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.model.ansatz import Ansatz, HasState, as_ansatz
from vqs_cirq.model.circuits.starts import subsystems_of_start
from vqs_cirq.model.dynamics import (
    Dynamics,
    HamiltonianDynamics,
    ImaginaryTime,
    Lindblad,
    NoJump,
    RealTime,
    Superoperator,
    check_dynamics,
)
from vqs_cirq.model.extended import ExtendedAnsatz
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.operators.subsystems import Subsystem, check_subsystems, encode_subsystems
from vqs_cirq.model.operators.sums import Envelope, WiredOperator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.support.checks import choice
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.kinds import Rotation, Trial
from vqs_cirq.symbolic.gates.program import Program, program_of
from vqs_cirq.symbolic.generator import Generator
from vqs_cirq.symbolic.principles import GRADIENT, NEEDS, PRINCIPLES, check_principle
from vqs_cirq.symbolic.product_formula import ProductFormula

METRICS = ("full", "block_diagonal", "diagonal")
_NO_CIRCUIT = "Complex parameters have no circuit, so they need the exact backend and all of M."


class Problem:
    """Everything that defines M θ̇ = V, apart from θ and the time.

    Attributes:
        system: The qubits that operators act on. Wire k is entry k.
        is_auxiliary: Whether this is another problem's `distance`, which no user stated.
        unseen: Qubits of the system whose state nobody asks for, as in a thermofield double.
        needs: The fields of `Geometry` that the principle reads.
    """

    def __init__(
        self,
        ansatz: Ansatz | TrialState,
        dynamics: Dynamics,
        principle: str = "mclachlan",
        metric: str = "full",
        *,
        is_auxiliary: bool = False,
        unseen: Collection[cirq.Qid] = (),
    ) -> None:
        self.ansatz = ansatz
        self.dynamics = dynamics
        self.principle = principle
        self.metric = metric
        self.is_auxiliary = is_auxiliary
        self.unseen = unseen
        self.system = ansatz.system
        self.imaginary = isinstance(dynamics, ImaginaryTime)
        if isinstance(ansatz, TrialState):
            if metric != "full":
                raise VqsError(_NO_CIRCUIT)
            self.is_mixed = ansatz.is_mixed
        else:
            # The energy of a purification is the energy of the mixed state, and is cheaper.
            is_traced = self.program.has_channel if principle == GRADIENT else self.program.is_mixed
            self.is_mixed = is_traced or isinstance(dynamics, Lindblad | Superoperator)
            check_principle(principle, mixed=self.is_mixed, imaginary=self.imaginary)
        self._subsystems_by_owner = subsystems_by_owner(ansatz, dynamics)
        in_real_time, in_imaginary_time = NEEDS[principle]
        needs = in_imaginary_time if self.imaginary else in_real_time
        self.needs = frozenset(needs.split())
        if self.is_damped:
            self.needs |= {"slope"}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle what the problem was made from, since what it has compiled cannot be."""
        remake = functools.partial(Problem, is_auxiliary=self.is_auxiliary, unseen=self.unseen)
        return remake, (self.ansatz, self.dynamics, self.principle, self.metric)

    def extended(self, added: Mapping[sympy.Symbol, Axis], trial: bool = False) -> Problem:
        """Return the problem with a rotation exp(−iθG/2) appended for each entry of `added`.

        All that stays the same is shared.
        A `trial` rotation must stay at θ = 0. It has its row of the equation, but is in no circuit.
        """
        assert isinstance(self.ansatz, Ansatz)
        twin = object.__new__(Problem)
        vars(twin).update(vars(self))
        if self.is_mixed:
            twin.generator = self.generator
        else:
            twin.hamiltonian = self.hamiltonian
            twin._moving_part = self._moving_part
        for cached_property in ("distance", "kept", "_product_formula"):
            vars(twin).pop(cached_property, None)
        twin.ansatz = ExtendedAnsatz(self.ansatz, added)
        kind = Trial if trial else Rotation
        gates = []
        for angle, axis in added.items():
            gates += [kind(*turn) for turn in axis.turns(angle)]
        twin.program = self.program.extended(gates, twin.ansatz.names)
        return twin

    @property
    def has_circuit(self) -> bool:
        """Whether the state is a circuit's, and not a `TrialState`."""
        return isinstance(self.ansatz, Ansatz)

    @functools.cached_property
    def program(self) -> Program:
        """The circuit, lowered to Pauli rotations, fixed gates and channels."""
        if isinstance(self.ansatz, TrialState):
            raise VqsError(_NO_CIRCUIT)
        return program_of(self.ansatz)

    @property
    def counts_phase(self) -> bool:
        """Whether the principle counts a change of global phase as a distance."""
        uncorrected = self.principle in ("mclachlan_uncorrected", "dirac_frenkel")
        return uncorrected and self.has_circuit and not self.is_mixed

    def scales(self, values: np.ndarray) -> np.ndarray:
        """Return the angle by which a unit of each parameter turns the gates, which may be 0."""
        if isinstance(self.ansatz, TrialState):
            lengths = [np.linalg.norm(row) for row in self.ansatz.with_tangents(values)]
            return np.array(lengths[1:]) / lengths[0]
        angles = self.program.angles
        _, slopes = angles(values)
        return np.sqrt(np.bincount(angles.columns, weights=slopes**2, minlength=len(values)))

    def wired(self, observables: Any) -> dict[str, WiredOperator]:
        """Return the user's observables, checked, on the system's wires."""
        wired = named_operators(observables, lambda operator: operator.wired(self.system))
        of_observables = [(operator.name, operator.subsystems) for operator in wired.values()]
        check_subsystems([*self._subsystems_by_owner, *of_observables])
        return wired

    @property
    def padded_subsystems(self) -> list[Subsystem]:
        """The subsystems of the dynamics that have spare levels."""
        padded = []
        for _, subsystems in self._subsystems_by_owner[1:]:  # The first owner is the start.
            padded += [subsystem for subsystem in subsystems if subsystem.is_padded]
        return list(dict.fromkeys(padded))

    @property
    def is_damped(self) -> bool:
        """Whether H is not Hermitian, as between the jumps of a trajectory."""
        return isinstance(self.dynamics, NoJump)

    def _operators(self) -> list[WiredOperator]:
        return [operator.as_stated().wired(self.system) for operator in self.dynamics.operators()]

    def _superoperator_factors(self) -> list[Envelope]:
        terms = self.dynamics.terms if isinstance(self.dynamics, Superoperator) else ()
        return [factor for factor, _, _ in terms]

    def functions_of_time(self, observables: Mapping[str, WiredOperator]) -> list[Envelope]:
        """Return the time-dependent coefficients of the dynamics and of these observables."""
        envelopes: list[Envelope | None] = list(self._superoperator_factors())
        for operator in [*self._operators(), *observables.values()]:
            envelopes.extend(operator.envelopes)
        return [envelope for envelope in envelopes if envelope and not envelope.is_constant]

    def describe(self, times: Sequence[float]) -> dict[str, str]:
        """Return digests of the ansatz, and of the dynamics at these times."""
        factors = []
        for factor in self._superoperator_factors():
            factors.append([f"{factor(time):.10g}" for time in times])
        operators = (operator.describe(times) for operator in self._operators())
        dynamics = digest([type(self.dynamics).__name__, factors, *operators])
        if isinstance(self.ansatz, TrialState):
            entries = [self.ansatz.names, list(map(str, self.ansatz.entries))]
            return {"ansatz": digest(entries), "dynamics": dynamics}
        return {"ansatz": self.program.fingerprint, "dynamics": dynamics}

    def in_words(self, observables: Mapping[str, WiredOperator]) -> dict[str, Any]:
        """Return what a result records of the problem. Wire k is entry k of `system`."""
        all_subsystems: set[Subsystem] = set()
        for _, subsystems in self._subsystems_by_owner:
            all_subsystems.update(subsystems)
        return {
            **encode_subsystems(all_subsystems),
            "dynamics": type(self.dynamics).__name__,
            "system": list(map(repr, self.system)),
            "operators": [operator.lines() for operator in self._operators()],
            "observables": {name: operator.lines() for name, operator in observables.items()},
        }

    @functools.cached_property
    def distance(self) -> Problem | None:
        """The problem whose M and V give the residual, or None if this one's do."""
        if not self.has_circuit or (self.metric == "full" and self.principle != "tdvp"):
            return None
        principle = "mclachlan_uncorrected" if self.counts_phase else "mclachlan"
        return Problem(self.ansatz, self.dynamics, principle, is_auxiliary=True)

    @functools.cached_property
    def hamiltonian(self) -> WiredOperator:
        """The Hamiltonian, on the program's wires."""
        assert isinstance(self.dynamics, HamiltonianDynamics)
        return self.dynamics.hamiltonian.wired(self.system)

    def weights(self, time: float) -> np.ndarray:
        """Return the coefficients of H. They are real, except between quantum jumps.

        A huge constant is left out where it has no effect but to cost the other terms their digits.
        """
        moving = self._moving_part
        return moving.coefficients(time) if self.is_damped else moving.real_coefficients(time)

    @functools.cached_property
    def _moving_part(self) -> WiredOperator:
        """The Hamiltonian, without a huge constant that would only turn the global phase."""
        is_idle = self.hamiltonian.huge_constant and self.has_circuit and not self.counts_phase
        return self.hamiltonian.without_constant() if is_idle else self.hamiltonian

    @functools.cached_property
    def generator(self) -> Generator:
        """The generator 𝓛 of the mixed state's dynamics."""
        return Generator(self.dynamics, self.system)

    @functools.cached_property
    def _product_formula(self) -> ProductFormula | None:
        # With dissipation, the formula for H alone holds back the angles that mix the state.
        is_unitary = isinstance(self.dynamics, RealTime) and not self.program.trials
        return ProductFormula(self.program, self.hamiltonian) if is_unitary else None

    @property
    def has_product_formula(self) -> bool:
        """Whether the ansatz turns about every term of H, in real time."""
        return bool(self._product_formula)

    def prior_mean(self, values: np.ndarray, time: float) -> np.ndarray:
        """Guess θ̇ with no measurement: the product formula's, or zeros if there is none."""
        formula = self._product_formula
        return formula.velocity(values, time) if formula else np.zeros(len(values))

    @functools.cached_property
    def kept(self) -> np.ndarray:
        """A mask of the entries of M that the approximation named by `metric` keeps.

        A block holds the parameters whose first rotations lie in one commuting layer.
        """
        count = len(self.ansatz.parameters)
        if self.metric == "full":
            return np.ones((count, count), bool)
        if self.metric != "block_diagonal":
            return np.eye(count, dtype=bool)
        program = self.program
        layer_of_gate: dict[int, int] = {}
        for number, layer in enumerate(program.cones.layers):
            layer_of_gate.update(dict.fromkeys(layer, number))
        first_layers = np.full(count, len(program.gates))
        for angle, parameter in zip(program.angles.rows, program.angles.columns, strict=True):
            if program.paulis[angle].support:
                layer_number = layer_of_gate[program.generators[angle]]
                first_layers[parameter] = min(first_layers[parameter], layer_number)
        return first_layers[:, None] == first_layers


def subsystems_by_owner(
    ansatz: Ansatz | TrialState, dynamics: Dynamics
) -> list[tuple[str, tuple[Subsystem, ...]]]:
    """Return the name and the subsystems of the start, and then of each operator.

    Raises:
        VqsError: If their qubits or their dimensions do not fit together.
    """
    owners = [("The start", subsystems_of_start(ansatz))]
    for operator in dynamics.operators():
        wired = operator.wired(ansatz.system)
        owners.append((wired.name, wired.subsystems))
    check_subsystems(owners)
    return owners


def problem_of(ansatz: Any, dynamics: Any, principle: str, metric: str = "full") -> Problem:
    """Return the checked problem. The same objects give the same problem, with its preparation."""
    check_dynamics(dynamics)
    if not isinstance(ansatz, Ansatz) and isinstance(ansatz, HasState):
        ansatz = ansatz.to_state().to_ansatz()
    checked = ansatz if isinstance(ansatz, TrialState) else as_ansatz(ansatz)
    if not checked.parameters:
        raise VqsError(
            "The ansatz has no parameters, so nothing can evolve. Give its gates sympy symbols, "
            "as in cirq.rx(sympy.Symbol('a'))."
        )
    if principle is not GRADIENT:
        principle = choice("principle", principle, PRINCIPLES)
    return _cached_problem(checked, dynamics, principle, choice("metric", metric, METRICS))


# A judgement: enough for a program that switches between problems, each with its compiled gates.
_cached_problem = functools.lru_cache(maxsize=16)(Problem)
