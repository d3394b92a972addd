"""Thermal states are made by imaginary time from Bell pairs."""

from __future__ import annotations

import dataclasses
import math
from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.growth.growth import GrowthOptions
from vqs_cirq.algorithms.stepping.options import KeywordsButTimes, Options
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.builders import bell_pairs, thermal_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.defaults import DefaultInt, warn_of_unused
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

_LAYERS = DefaultInt(2)
_STEPS = DefaultInt(20)
# A start of up to so many qubits is simulated, and may be this trace distance from fully mixed.
_WIDEST_CHECKED = 16
_FULLY_MIXED = 0.025


@verb(Options, without=("duration",))
def gibbs_state(
    H: OperatorLike,
    temperature: float,
    *,
    layers: int = _LAYERS,
    ansatz: Ansatz | None = None,
    initial: Values | None = None,
    steps: int = _STEPS,
    dt: float | None = None,
    threshold: float | None = None,
    **options: Unpack[KeywordsButTimes],
) -> Task[GibbsState]:
    """Prepare the state exp(−H/T)/Z, with k_B = 1.

    Bell pairs evolve under H ⊗ 1 to the imaginary time τ = 1/(2T), as a pure state.

    Args:
        H: The Hamiltonian.
        temperature: T.
        layers: The depth of the default ansatz, `thermal_ansatz`.
        ansatz: One's own, with an environment. At `initial` its system must be fully mixed.
        initial: Its parameter values; by default zeros.
        steps: The number of output steps, unless `dt` is given.
        threshold: Grow the ansatz to this, as `evolve_adaptive` does, by default from bare Bell
            pairs. It then evolves as a mixed state.

    Returns:
        The circuit that prepares the state, and the run that found it.

    >>> import vqs_cirq as vqs
    >>> thermal = vqs.gibbs_state("Z0", temperature=1, observables={"z": "Z0"})
    >>> print(thermal.result.expectations["z"][-1].round(3))  # −tanh(1)
    -0.762
    """
    duration = 0.5 / positive("temperature", temperature)
    if ansatz is not None or threshold is not None:
        warn_of_unused("beside an ansatz of your own, or a threshold", layers=layers)
    if dt is not None:
        warn_of_unused("beside dt", steps=steps)
    if ansatz is None:
        ansatz = thermal_ansatz(H, layers) if threshold is None else bell_pairs(H)
    mixed = as_ansatz(ansatz)
    if not mixed.environment or mixed.postselect:
        raise VqsError("A thermal ansatz needs environment qubits, and no post-selection.")
    if not as_operator(H).is_constant:
        raise VqsError("A Gibbs state needs a Hamiltonian that does not depend on time.")
    values = np.zeros(len(mixed.names)) if initial is None else initial
    named = {"energy": H, **(options.get("observables") or {})}
    observables = named_operators(named, lambda own: own.fixed_to(mixed.system))
    cooling = ImaginaryTime(as_operator(H).fixed_to(mixed.system))
    doubts = _doubts_of_start(Problem(mixed, cooling), mixed.values(values))
    doubts = tuple(warn(doubt, AnsatzWarning) for doubt in doubts)
    step = duration / whole("steps", steps) if dt is None else dt
    settled = Options.of({**options, "duration": duration, "dt": step, "observables": observables})
    evolution: Task[Result]
    if threshold is None:
        evolution = _cooling_of_pure_state(mixed, cooling, values, settled)
    else:
        evolution = GrownEvolution(
            verb="gibbs_state",
            start=mixed,
            dynamics=cooling,
            initial=values,
            options=settled,
            growth=GrowthOptions(threshold),
        )

    def as_gibbs_state(result: Result) -> GibbsState:
        # A callback may have stopped the cooling early.
        reached = float(result.times[-1])
        temperature_reached = temperature
        if reached < duration:
            temperature_reached = 0.5 / reached if reached else math.inf
        return GibbsState(
            temperature=temperature_reached,
            circuit=result.circuit(),
            system=mixed.system,
            environment=mixed.environment,
            result=dataclasses.replace(result, warnings=(*doubts, *result.warnings)),
        )

    return evolution.then(as_gibbs_state)


def _cooling_of_pure_state(
    mixed: Ansatz, cooling: ImaginaryTime, values: Values, options: Options
) -> Evolution:
    """Return the evolution of system and environment together, as a thermofield double."""
    pure = Ansatz(mixed.circuit, parameters=mixed.parameters)
    problem_of(pure, cooling, options.principle)  # It refuses an ansatz with no parameters.
    unseen = () if program_of(pure).has_channel else mixed.environment
    problem = Problem(pure, cooling, options.principle, options.metric, unseen=unseen)
    start = Start.as_given(problem, pure.values(values))
    return Evolution(verb="gibbs_state", start=start, options=options)


def _doubts_of_start(problem: Problem, values: np.ndarray) -> tuple[str, ...]:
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
