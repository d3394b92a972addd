"""Gibbs states by imaginary time: the thermofield double of exp(−H/T)/Z.

Bell pairs |Φ⟩ between the system and an environment leave the system fully mixed. After
exp(−τ·H ⊗ 1)|Φ⟩, with τ = 1/(2T), it is in the state exp(−H/T)/Z (Yuan et al., Quantum 3, 191).
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.growth.growth import GrowthOptions
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.task import RoutedTask, Task

# The most qubits of a start that is simulated to check it, so that its matrices stay small.
_WIDEST_CHECKED = 16
# The trace distance that a start may be from fully mixed. A judgement: it is the distance at which
# an evolution warns.
_FULLY_MIXED = 0.025


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Cooling(RoutedTask[GibbsState]):
    """The task of `gibbs_state`.

    Attributes:
        ansatz: A purification, whose system is fully mixed at `values`.
        threshold: The threshold of growth, or None if the ansatz stays fixed.
        options: Their duration is 1/(2·`temperature`).
        start_warnings: What the user was told before the run.
    """

    ansatz: Ansatz
    values: np.ndarray
    dynamics: ImaginaryTime
    temperature: float
    threshold: float | None
    options: Options
    start_warnings: tuple[str, ...]

    def route(self, earlier: Checkpoint) -> Task[GibbsState]:
        if self.threshold is None:
            return self._pure_evolution().then(self._as_gibbs_state)
        grown = GrownEvolution(
            verb="gibbs_state",
            start=self.ansatz,
            dynamics=self.dynamics,
            initial=self.values,
            options=self.options,
            growth=GrowthOptions(threshold=self.threshold),
        )
        return grown.then(self._as_gibbs_state)

    def _pure_evolution(self) -> Evolution:
        """Return the evolution of system and environment together, as a thermofield double."""
        options = self.options
        pure = Ansatz(self.ansatz.circuit, parameters=self.ansatz.parameters)
        problem_of(pure, self.dynamics, options.principle)  # It refuses one with no parameters.
        unseen = () if program_of(pure).has_channel else self.ansatz.environment
        problem = Problem(pure, self.dynamics, options.principle, options.metric, unseen=unseen)
        start = Start.as_given(problem, self.values)
        return Evolution(verb="gibbs_state", start=start, options=options)

    def _as_gibbs_state(self, result: Result) -> GibbsState:
        warned = dataclasses.replace(result, warnings=(*self.start_warnings, *result.warnings))
        return gibbs_state_of(warned, purification=self.ansatz, temperature=self.temperature)


def gibbs_state_of(result: Result, *, purification: Ansatz, temperature: float) -> GibbsState:
    """Return the last state of a cooling that was to reach this temperature."""
    reached = float(result.times[-1])
    if reached < 0.5 / temperature:  # A callback has stopped the cooling early.
        temperature = 0.5 / reached if reached else math.inf
    return GibbsState(
        temperature=temperature,
        circuit=result.circuit(),
        system=purification.system,
        environment=purification.environment,
        result=result,
    )


def caution_of_start(problem: Problem, values: np.ndarray) -> tuple[str, ...]:
    """Return a warning if the start is not the state of infinite temperature."""
    program = problem.program
    if program.width * (2 if program.has_channel else 1) > _WIDEST_CHECKED:
        return ()
    ket, bra, *_ = exact_state(program, values)
    is_true = true_level_mask(problem.padded_subsystems, len(problem.system))
    difference = ket @ bra.conj().T - np.diag(is_true / is_true.sum())
    distance = np.linalg.norm(difference, "nuc") / 2
    if distance <= _FULLY_MIXED:
        return ()
    return (
        f"The ansatz does not begin fully mixed, but at the trace distance {distance:.2g} from "
        "that, so it cools to no thermal state. Begin it with Bell pairs, as thermal_ansatz does.",
    )
