"""The verb `correlation`: two-time correlations ⟨A(t)·B(0)⟩, such as Green's functions."""

from __future__ import annotations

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
from vqs_cirq.algorithms.compression.sources import SourceLike
from vqs_cirq.algorithms.correlating.fitting import CompressedCorrelation
from vqs_cirq.algorithms.correlating.measured import MeasuredCorrelation
from vqs_cirq.algorithms.correlating.start import ChainStart
from vqs_cirq.algorithms.evolution.cautions import in_spare_levels
from vqs_cirq.algorithms.evolution.correlation import (
    Correlation,
    default_layers,
    fix_qubits,
    strings_of,
)
from vqs_cirq.algorithms.growth.growth import MAX_PARAMETERS, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.measuring import ThenMeasured
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.dynamics import Dynamics, Lindblad, RealTime, at_output_times
from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.defaults import DefaultFloat, warn_of_unused
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The default threshold of growth, a tenth of that of `evolve_adaptive`. A judgement: a lower one
# follows more closely, with more gates.
_THRESHOLD = DefaultFloat(1e-4)


@verb(Options)
def correlation(
    start: SourceLike,
    dynamics: Dynamics,
    operator: OperatorLike,
    *,
    threshold: float | None = None,
    layers: int | None = None,
    evolved_on: Backend | None = None,
    device: DeviceLike | None = None,
    max_parameters: int = MAX_PARAMETERS,
    depth: int | None = None,
    bond: int = BOND,
    effort: float = EFFORT,
    **options: Unpack[Keywords],
) -> Task[Result]:
    """Return ⟨A(t)·B(0)⟩ = Tr[A·exp(𝓛t)(B·ρ)], for B = `operator` and each observable A.

    For each string P of B, an ancilla in |+⟩ controls P on the start. That state evolves, and
    ⟨A ⊗ (X + iY)⟩ is then ⟨A(t)·P⟩ with its phase (Somma et al., quant-ph/0108146). Under a
    Lindbladian this is the regression theorem. Fermions' ladder operators give Green's functions.

    With a `depth`, which suits a chain of any length, there is no ancilla. Three superpositions of
    ψ and Bψ evolve as matrix product states, a circuit is fitted to each at every time, and the
    correlation is a weighted sum of their ⟨A⟩.

    Args:
        start: Any state: a circuit, a vector, a density matrix, an `Ansatz` with an environment,
            a `Result`, a `Minimum` or a `GibbsState`. With a `depth`, also quimb's or TeNPy's; and
            a result that was itself found at a depth stands for its true state.
        dynamics: `RealTime`, or with no `depth` a `Lindblad`.
        operator: B. Neither it nor an observable need be Hermitian.
        threshold: The ansatz grows to this, as in `evolve_adaptive`, with a default ten times
            lower.
        layers: Takes so many layers of `hamiltonian_ansatz` in place of growth. On a sampler that
            is the default under H: one, and another for each 1.25 radians that a site turns.
        evolved_on: A backend that finds the circuits, such as `Exact()`. `backend` then only
            measures them, as in `measure`, which reaches far longer times on a noisy device.
        device: As in `evolve_adaptive`, or with a `depth` as in `evolve_compressed`.
        max_parameters: As in `evolve_adaptive`.
        depth: The most layers of CZs, or of the device's native gate, in a fitted circuit.
            `tolerance` is then the infidelity at which no layer is added, and a sampler as
            `backend` only measures the finished circuits.
        bond: With a `depth`, as in `evolve_compressed`, like `effort`.
        executor: Runs the strings of B, or the superpositions, at once. For the strings the default
            is the backend's.

    Returns:
        A `Result` with complex `expectations`, and their `spectrum`. Budgets are for all strings
        together, and a `callback` sees the run of each as a `member`.

        With a `depth`, the `expectations` are the circuits', `exact` has the true state's, and
        `expectation_errors` include the difference. `measure` takes this result, and gives the
        correlation on a device. Its `members` hold the circuits. A `callback` sees the correlation.

    >>> import vqs_cirq as vqs
    >>> options = {"observables": {"x": "X0"}, "duration": 1, "dt": 1}
    >>> vqs.correlation("0", vqs.RealTime("Z0 / 2"), "X0", **options).expectations["x"].round(2)
    array([1.  +0.j  , 0.54+0.84j])
    """
    observables = options.get("observables")
    if not isinstance(observables, Mapping) or not observables:
        raise VqsError("Name each A of ⟨A(t)·B(0)⟩, as in observables={'z': 'Z0'}.")
    if depth is not None:
        if threshold is not None or layers is not None:
            raise VqsError(
                "depth asks for fitted circuits, and a threshold or layers for variational ones. "
                "Leave out either."
            )
        warn_of_unused(AT_A_DEPTH, evolved_on=evolved_on, max_parameters=max_parameters)
        settings = {"depth": depth, "device": device, "bond": bond, "effort": effort}
        return _by_compression(start, dynamics, operator, options_at_a_depth(options), settings)

    warn_of_unused("without a depth", bond=bond, effort=effort)
    if is_from("quimb", start, "TensorNetwork") or is_from("tenpy", start, "MPS"):
        raise VqsError("A start of quimb or TeNPy needs fitted circuits. Give a depth, such as 20.")
    shared = Options.of(options)
    dynamics = at_output_times(dynamics, shared.times)
    has_open_layers = bool(layers) and isinstance(dynamics, Lindblad)
    if not isinstance(dynamics, RealTime | Lindblad) or has_open_layers:
        raise VqsError("A correlation needs RealTime, or a Lindblad with no layers. Give one.")
    state = with_all_qubits(start, dynamics)  # type: ignore[arg-type]
    if state.parameters:
        raise VqsError("The start has free parameters. Resolve them.")
    stated = Problem(state, dynamics)
    stated.wired({**observables, "B": operator})  # It refuses dims that differ.
    for note in in_spare_levels(stated, np.zeros(0), "The start"):
        warn(note, InputWarning)

    is_noisy = checked_backend(evolved_on or shared.backend).capabilities.shot_noise
    if is_noisy and isinstance(dynamics, RealTime) and threshold is None and layers is None:
        layers = default_layers(shared.time_scale(stated))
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
        dynamics=fix_qubits(dynamics, state.system),
        strings=strings_of(operator, state.system),
        options=shared,
        growth=growth,
        layers=layers,
        evolved_on=evolved_on,
    )


def _by_compression(
    start: SourceLike,
    dynamics: Dynamics,
    operator: OperatorLike,
    options: Options,
    settings: Mapping[str, Any],
) -> Task[Result]:
    dynamics = at_output_times(dynamics, options.times)
    if not isinstance(dynamics, RealTime):
        raise VqsError(
            "A correlation at a given depth needs RealTime. For a Lindblad of a few qubits, leave "
            "depth out."
        )
    on_chain = ChainStart.of(start, dynamics, **fit_settings(options, **settings))
    fitting = CompressedCorrelation.of(on_chain, dynamics, operator, options)
    if not options.chosen_backend.capabilities.shot_noise:
        return fitting
    return ThenMeasured(
        run=fitting,
        observables=options.observables,
        backend=options.chosen_backend,
        measurement_of=MeasuredCorrelation.of_run,
    )
