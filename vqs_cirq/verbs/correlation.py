"""The verb `correlation`: two-time correlations ⟨A(t)·B(0)⟩, such as Green's functions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.cautions import in_spare_levels
from vqs_cirq.algorithms.evolution.correlation import (
    Correlation,
    default_layers,
    fix_qubits,
    strings_of,
)
from vqs_cirq.algorithms.growth.growth import MAX_PARAMETERS, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, Lindblad, RealTime, at_output_times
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
    has_open_layers = bool(layers) and isinstance(dynamics, Lindblad)
    if not isinstance(dynamics, RealTime | Lindblad) or has_open_layers:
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
