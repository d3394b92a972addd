"""The verb `gibbs_state`: a thermal state, by imaginary time from Bell pairs."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.thermal import Cooling, caution_of_start
from vqs_cirq.algorithms.stepping.options import KeywordsButTimes, Options
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.builders import bell_pairs, thermal_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.defaults import DefaultInt, warn_of_unused
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The defaults of `layers` and `steps`, as values that can be told from the user's.
_LAYERS = DefaultInt(2)
_STEPS = DefaultInt(20)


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
    values = mixed.values(np.zeros(len(mixed.names)) if initial is None else initial)
    observables = named_operators(
        {"energy": H, **(options.get("observables") or {})},
        lambda operator: operator.fixed_to(mixed.system),
    )
    dynamics = ImaginaryTime(as_operator(H).fixed_to(mixed.system))
    cautions = caution_of_start(Problem(mixed, dynamics), values)
    start_warnings = tuple(warn(caution, AnsatzWarning) for caution in cautions)
    if dt is None:
        dt = duration / whole("steps", steps)
    return Cooling(
        ansatz=mixed,
        values=values,
        dynamics=dynamics,
        temperature=temperature,
        threshold=threshold,
        options=Options.of({**options, "duration": duration, "dt": dt, "observables": observables}),
        start_warnings=start_warnings,
    )
