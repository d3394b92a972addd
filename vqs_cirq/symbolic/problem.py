"""A problem is an ansatz, its dynamics and a principle, checked against each other."""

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
from vqs_cirq.model.operators.subsystems import Subsystem, check_subsystems, encoded_subsystems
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
    """A problem is everything that defines M θ̇ = V, apart from θ and the time.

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
            traced = self.program.has_channel if principle == GRADIENT else self.program.is_mixed
            self.is_mixed = traced or isinstance(dynamics, Lindblad | Superoperator)
            check_principle(principle, mixed=self.is_mixed, imaginary=self.imaginary)
        self._dims = subsystems_by_owner(ansatz, dynamics)
        in_real_time, in_imaginary_time = NEEDS[principle]
        self.needs = frozenset((in_imaginary_time if self.imaginary else in_real_time).split())
        if self.is_damped:
            self.needs |= {"slope"}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle what the problem was made from, since what it has compiled cannot be."""
        remake = functools.partial(Problem, is_auxiliary=self.is_auxiliary, unseen=self.unseen)
        return remake, (self.ansatz, self.dynamics, self.principle, self.metric)

    def extended(self, added: Mapping[sympy.Symbol, Axis], trial: bool = False) -> Problem:
        """Append a rotation exp(−iθG/2) for each entry. All that stays the same is shared.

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
        for name in ("distance", "kept", "_product_formula"):
            vars(twin).pop(name, None)
        twin.ansatz = ExtendedAnsatz(self.ansatz, added)
        kind = Trial if trial else Rotation
        gates = [kind(*turn) for angle, axis in added.items() for turn in axis.turns(angle)]
        twin.program = self.program.extended(gates, twin.ansatz.names)
        return twin

    @property
    def has_circuit(self) -> bool:
        """This tells whether the state is a circuit's, and not a `TrialState`."""
        return isinstance(self.ansatz, Ansatz)

    @functools.cached_property
    def program(self) -> Program:
        """This has the circuit's gates."""
        if isinstance(self.ansatz, TrialState):
            raise VqsError(_NO_CIRCUIT)
        return program_of(self.ansatz)

    @property
    def counts_phase(self) -> bool:
        """This tells whether the principle takes a global phase for a distance."""
        uncorrected = self.principle in ("mclachlan_uncorrected", "dirac_frenkel")
        return uncorrected and self.has_circuit and not self.is_mixed

    def scales(self, values: np.ndarray) -> np.ndarray:
        """Return the angle by which a unit of each parameter turns the gates, which may be 0."""
        if isinstance(self.ansatz, TrialState):
            lengths = [np.linalg.norm(row) for row in self.ansatz.with_tangents(values)]
            return np.array(lengths[1:]) / lengths[0]
        angles = self.program.angles
        return np.sqrt(np.bincount(angles.columns, angles(values)[1] ** 2, len(values)))

    def wired(self, observables: Any) -> dict[str, WiredOperator]:
        """Return the user's observables, checked, on the system's wires."""
        wired = named_operators(observables, lambda operator: operator.wired(self.system))
        check_subsystems([*self._dims, *((o.name, o.subsystems) for o in wired.values())])
        return wired

    @property
    def padded_subsystems(self) -> list[Subsystem]:
        """The subsystems of the dynamics that have spare levels."""
        found = (subsystem for _, subsystems in self._dims[1:] for subsystem in subsystems)
        return [subsystem for subsystem in dict.fromkeys(found) if subsystem.is_padded]

    @property
    def is_damped(self) -> bool:
        """This tells whether H is not Hermitian, as between the jumps of a trajectory."""
        return isinstance(self.dynamics, NoJump)

    def _operators(self) -> list[WiredOperator]:
        return [operator.as_stated().wired(self.system) for operator in self.dynamics.operators()]

    def _factors(self) -> list[Envelope]:
        terms = self.dynamics.terms if isinstance(self.dynamics, Superoperator) else ()
        return [factor for factor, _, _ in terms]

    def functions_of_time(self, observables: Mapping[str, WiredOperator]) -> list[Envelope]:
        """Return each one that the dynamics or these observables have, constants aside."""
        operators = [*self._operators(), *observables.values()]
        found = [*self._factors(), *(f for operator in operators for f in operator.envelopes)]
        return [f for f in found if f and not f.is_constant]

    def described(self, times: Sequence[float]) -> dict[str, str]:
        """Return digests of the ansatz, and of the dynamics at these times."""
        factors = [[f"{factor(time):.10g}" for time in times] for factor in self._factors()]
        operators = (operator.described(times) for operator in self._operators())
        dynamics = digest([type(self.dynamics).__name__, factors, *operators])
        if isinstance(self.ansatz, TrialState):
            entries = [self.ansatz.names, list(map(str, self.ansatz.entries))]
            return {"ansatz": digest(entries), "dynamics": dynamics}
        return {"ansatz": self.program.fingerprint, "dynamics": dynamics}

    def in_words(self, observables: Mapping[str, WiredOperator]) -> dict[str, Any]:
        """Return what a result records of the problem. Wire k is entry k of `system`."""
        subsystems = {subsystem for _, found in self._dims for subsystem in found}
        return encoded_subsystems(subsystems) | {
            "dynamics": type(self.dynamics).__name__,
            "system": list(map(repr, self.system)),
            "operators": [operator.lines() for operator in self._operators()],
            "observables": {name: operator.lines() for name, operator in observables.items()},
        }

    @functools.cached_property
    def distance(self) -> Problem | None:
        """This is the problem whose M and V give the residual, unless this one's do."""
        if not self.has_circuit or (self.metric == "full" and self.principle != "tdvp"):
            return None
        principle = "mclachlan_uncorrected" if self.counts_phase else "mclachlan"
        return Problem(self.ansatz, self.dynamics, principle, is_auxiliary=True)

    @functools.cached_property
    def hamiltonian(self) -> WiredOperator:
        """This is H on the program's wires."""
        assert isinstance(self.dynamics, HamiltonianDynamics)
        return self.dynamics.hamiltonian.wired(self.system)

    def weights(self, time: float) -> np.ndarray:
        """Return the coefficients of H. They are real, but between the jumps of a trajectory.

        A huge constant is left out where it has no effect but to cost the other terms their digits.
        """
        moving = self._moving_part
        return moving.coefficients(time) if self.is_damped else moving.real_coefficients(time)

    @functools.cached_property
    def _moving_part(self) -> WiredOperator:
        is_idle = self.hamiltonian.huge_constant and self.has_circuit and not self.counts_phase
        return self.hamiltonian.without_constant() if is_idle else self.hamiltonian

    @functools.cached_property
    def generator(self) -> Generator:
        """This is the generator of the mixed state's dynamics."""
        return Generator(self.dynamics, self.system)

    @functools.cached_property
    def _product_formula(self) -> ProductFormula | None:
        # With dissipation, the formula for H alone holds back the angles that mix the state.
        is_unitary = isinstance(self.dynamics, RealTime) and not self.program.trials
        return ProductFormula(self.program, self.hamiltonian) if is_unitary else None

    @property
    def has_product_formula(self) -> bool:
        """This tells whether the ansatz turns about every term of H, in real time."""
        return bool(self._product_formula)

    def prior_mean(self, values: np.ndarray, time: float) -> np.ndarray:
        """Guess θ̇ with no measurement: the product formula's, or zeros if there is none."""
        formula = self._product_formula
        return formula.velocity(values, time) if formula else np.zeros(len(values))

    @functools.cached_property
    def kept(self) -> np.ndarray:
        """This says which entries of the matrix the approximation keeps.

        A block holds the parameters whose first rotations lie in one commuting layer.
        """
        count = len(self.ansatz.parameters)
        if self.metric != "block_diagonal":
            return np.ones((count, count), bool) if self.metric == "full" else np.eye(count) > 0
        program = self.program
        layer_of = {gate: k for k, layer in enumerate(program.cones.layers) for gate in layer}
        blocks = np.full(count, len(program.gates))
        for row, column in zip(program.angles.rows, program.angles.columns, strict=True):
            if program.paulis[row].support:
                blocks[column] = min(blocks[column], layer_of[program.generators[row]])
        return blocks[:, None] == blocks


def subsystems_by_owner(
    ansatz: Ansatz | TrialState, dynamics: Dynamics
) -> list[tuple[str, tuple[Subsystem, ...]]]:
    """Return those of the start and then of each operator, once the qubits and the dims fit."""
    wired = (operator.wired(ansatz.system) for operator in dynamics.operators())
    found = [("The start", subsystems_of_start(ansatz))]
    found += [(operator.name, operator.subsystems) for operator in wired]
    check_subsystems(found)
    return found


def problem_of(ansatz: Any, dynamics: Any, principle: str, metric: str = "full") -> Problem:
    """Return the checked problem. The same objects give the same problem, with its preparation."""
    check_dynamics(dynamics)
    if isinstance(ansatz, HasState):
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


_cached_problem = functools.lru_cache(maxsize=16)(Problem)
