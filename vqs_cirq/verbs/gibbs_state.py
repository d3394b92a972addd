"""The verb `gibbs_state`: a thermal state, by imaginary time from Bell pairs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from vqs_cirq.algorithms.compression.arguments import (
    AT_A_DEPTH,
    BOND,
    EFFORT,
    fit_settings,
    options_at_a_depth,
)
from vqs_cirq.algorithms.compression.thermal import compressed_cooling, with_named_partners
from vqs_cirq.algorithms.evolution.thermal import Cooling, caution_of_start, gibbs_state_of
from vqs_cirq.algorithms.measuring import ThenMeasured
from vqs_cirq.algorithms.stepping.options import KeywordsButTimes, Options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.builders import bell_pairs, thermal_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.results.result import Result
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.defaults import DefaultInt, is_default, warn_of_unused
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The defaults of `layers` and `steps`, as values that can be told from the user's.
_LAYERS = DefaultInt(2)
_STEPS = DefaultInt(20)
# The share of the energy that cooling takes off, by which a fitted circuit may miss it. A
# judgement: while that energy goes as 1/T, the circuit's state then seems a tenth too hot.
_MISSED_ENERGY = 0.1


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
    depth: int | None = None,
    device: DeviceLike | None = None,
    bond: int = BOND,
    effort: float = EFFORT,
    **options: Unpack[KeywordsButTimes],
) -> Task[GibbsState]:
    """Prepare the state exp(−H/T)/Z, with k_B = 1.

    Bell pairs evolve under H ⊗ 1 to the imaginary time τ = 1/(2T), as a pure state. They do so by
    McLachlan's principle, which suits a few qubits. With a `depth`, they are evolved as a matrix
    product state instead, and a circuit is fitted to that, which suits a chain of any length.

    Args:
        H: The Hamiltonian.
        temperature: T.
        layers: The depth of the default ansatz, `thermal_ansatz`.
        ansatz: One's own, with an environment. At `initial` its system must be fully mixed.
        initial: Its parameter values; by default zeros.
        steps: The number of output steps, unless `dt` is given. With a `depth` the default is 1.
        threshold: Grow the ansatz to this, as `evolve_adaptive` does, by default from bare Bell
            pairs. It then evolves as a mixed state.
        depth: The most layers of CZs, or of the device's native gate, in a fitted circuit. It has
            two qubits for each site. `tolerance` is then the infidelity at which no layer is added,
            and a sampler as `backend` only measures the finished circuits.
        device: With a `depth`, as in `evolve_compressed`, like `bond` and `effort`.

    Returns:
        The circuit that prepares the state, and the run that found it. With a `depth`, that run's
        `expectations` are the circuit's, `exact` has those of the true thermal state, and its
        `fidelities` are lower bounds on the fidelity of the two.

    >>> import vqs_cirq as vqs
    >>> thermal = vqs.gibbs_state("Z0", temperature=1, observables={"z": "Z0"})
    >>> print(thermal.result.expectations["z"][-1].round(3))  # −tanh(1)
    -0.762
    """
    duration = 0.5 / positive("temperature", temperature)
    if not as_operator(H).is_constant:
        raise VqsError("A Gibbs state needs a Hamiltonian that does not depend on time.")
    if dt is not None:
        warn_of_unused("beside dt", steps=steps)
    elif depth is not None and is_default(steps):
        dt = duration
    else:
        dt = duration / whole("steps", steps)
    keywords = {**options, "duration": duration, "dt": dt}

    if depth is not None:
        if ansatz is not None or threshold is not None:
            raise VqsError(
                "depth asks for a fitted circuit, and an ansatz or a threshold for a variational "
                "one. Leave out either."
            )
        warn_of_unused(AT_A_DEPTH, layers=layers, initial=initial)
        settings = {"depth": depth, "device": device, "bond": bond, "effort": effort}
        return _by_compression(H, temperature, keywords, settings)

    warn_of_unused("without a depth", device=device, bond=bond, effort=effort)
    if ansatz is not None or threshold is not None:
        warn_of_unused("beside an ansatz of your own, or a threshold", layers=layers)
    if ansatz is None:
        ansatz = thermal_ansatz(H, layers) if threshold is None else bell_pairs(H)
    mixed = as_ansatz(ansatz)
    if not mixed.environment or mixed.postselect:
        raise VqsError("A thermal ansatz needs environment qubits, and no post-selection.")
    values = mixed.values(np.zeros(len(mixed.names)) if initial is None else initial)
    dynamics = ImaginaryTime(as_operator(H).fixed_to(mixed.system))
    cautions = caution_of_start(Problem(mixed, dynamics), values)
    return Cooling(
        ansatz=mixed,
        values=values,
        dynamics=dynamics,
        temperature=temperature,
        threshold=threshold,
        options=Options.of(_observing_energy(keywords, H, mixed)),
        start_warnings=tuple(warn(caution, AnsatzWarning) for caution in cautions),
    )


def _by_compression(
    H: OperatorLike, temperature: float, keywords: Mapping[str, Any], settings: Mapping[str, Any]
) -> Task[GibbsState]:
    pairs = with_named_partners(bell_pairs(H))
    options = options_at_a_depth(_observing_energy(keywords, H, pairs))
    dynamics = ImaginaryTime(as_operator(H).fixed_to(pairs.system))
    cooling: Task[Result]
    cooling = compressed_cooling(pairs, dynamics, options, **fit_settings(options, **settings))
    cooling = cooling.then(_with_warning_of_energy)
    backend = options.chosen_backend
    if backend.capabilities.shot_noise:
        cooling = ThenMeasured(run=cooling, observables=options.observables, backend=backend)
    as_gibbs_state = functools.partial(gibbs_state_of, purification=pairs, temperature=temperature)
    return cooling.then(as_gibbs_state)


def _with_warning_of_energy(cooled: Result) -> Result:
    """Warn of a circuit with the wrong energy, unless the run has warned already.

    The fidelity does not show that: a hot state is near to that of infinite temperature anyway.
    """
    hottest = cooled.exact["energy"][0]
    true = cooled.exact["energy"][-1]
    energy = cooled.expectations["energy"][-1]
    has_cooled = not np.isclose(true, hottest, rtol=1e-9, atol=1e-12)
    is_near = abs(energy - true) <= _MISSED_ENERGY * abs(hottest - true)
    if cooled.warnings or is_near or not has_cooled:
        return cooled
    sentence = (
        f"At the depth {cooled.metadata['depths'][-1]}, the circuit has the energy {energy:.4g}. "
        f"The thermal state has {true:.4g}, and infinite temperature {hottest:.4g}. Raise depth, "
        "or lower tolerance."
    )
    return dataclasses.replace(cooled, warnings=(warn(sentence, AnsatzWarning),))


def _observing_energy(
    keywords: Mapping[str, Any], H: OperatorLike, purification: Ansatz
) -> dict[str, Any]:
    """Return the keywords with H among the observables, and all of those on the system's qubits."""
    observables = named_operators(
        {"energy": H, **(keywords.get("observables") or {})},
        lambda operator: operator.fixed_to(purification.system),
    )
    return {**keywords, "observables": observables}
