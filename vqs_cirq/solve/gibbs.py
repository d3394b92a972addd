"""Thermal states are made by imaginary time from Bell pairs."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Unpack

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.builders import bell_pairs, thermal_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.parameters import Values
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.solve.adaptive import grown
from vqs_cirq.solve.evolve import fixed_run
from vqs_cirq.solve.growth.growth import GrowthOptions
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.run import completed
from vqs_cirq.solve.stepping.options import KeywordsButTimes, Options, takes_options
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.defaults import DefaultInt, warn_of_unused
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.program import program_of

_LAYERS = DefaultInt(2)
_STEPS = DefaultInt(20)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GibbsState(Summarised):
    """`circuit` prepares the thermal state on `system`, once `environment` is ignored.

    Attributes:
        temperature: T.
        result: The evolution in imaginary time that found the circuit.

    >>> import vqs_cirq as vqs
    >>> vqs.gibbs_state("Z0", temperature=1).density_matrix().real.diagonal().round(3)
    array([0.119, 0.881])
    """

    temperature: float
    circuit: cirq.Circuit
    system: tuple[cirq.Qid, ...]
    environment: tuple[cirq.Qid, ...]
    result: Result

    def density_matrix(self) -> np.ndarray:
        """Simulate the state that the circuit prepares, in Cirq's order on `system`."""
        program = program_of(Ansatz(self.circuit, environment=self.environment))
        ket, bra, *_ = exact_state(program, np.zeros(0))
        order = np.arange(len(ket)).reshape((2,) * len(self.system)).T.ravel()
        return ket[order] @ bra[order].conj().T

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts of the evolution."""
        title = f"Gibbs state of {len(self.system)} qubits at T = {self.temperature:g}"
        return title, self.result.summary()[1]


@takes_options(settled=("duration",))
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
) -> GibbsState:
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
    if "duration" in options:
        raise VqsError("The temperature sets the duration of a Gibbs state. Leave duration out.")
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
    step = duration / whole("steps", steps) if dt is None else dt
    settled = Options.of({**options, "duration": duration, "dt": step, "observables": observables})
    if threshold is None:
        pure = Ansatz(mixed.circuit, parameters=mixed.parameters)
        result = completed(fixed_run("gibbs_state", pure, cooling, values, settled))
    else:
        result = grown("gibbs_state", mixed, cooling, values, settled, GrowthOptions(threshold))
    reached = float(result.times[-1])
    if reached < duration:
        temperature = 0.5 / reached if reached else math.inf
    return GibbsState(temperature, result.circuit(), mixed.system, mixed.environment, result)
