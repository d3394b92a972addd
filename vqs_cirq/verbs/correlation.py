"""Two-time correlations come from one evolution with an ancilla, for each Pauli string of B."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import cirq
import numpy as np

from vqs_cirq.algorithms.evolution.run import completed
from vqs_cirq.algorithms.evolution.size import in_spare_levels
from vqs_cirq.algorithms.growth.growth import MAX_PARAMETERS, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.stepping.options import Keywords, Options, checked_backend, takes_options
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.executors import as_finished
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike
from vqs_cirq.model.builders import hamiltonian_ansatz
from vqs_cirq.model.circuits.starts import partners
from vqs_cirq.model.dynamics import Dynamics, Lindblad, RealTime, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.operators.pauli import GATES, Pauli
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.results.curves import CURVES, total_shots, weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.support.defaults import DefaultFloat, warn_of_unused
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.checkpoint import open_checkpoint
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.verbs.evolve import fixed_run
from vqs_cirq.verbs.evolve_adaptive import grown
from vqs_cirq.verbs.gibbs_state import GibbsState
from vqs_cirq.verbs.measure import measured

_THRESHOLD = DefaultFloat(1e-4)
# Under shot noise a fixed ansatz, which leans on its product formula, errs less than growth does. A
# layer covers this angle. A smaller one would follow better, and gather more of a device's noise.
_LAYER_ANGLE = 1.25


@takes_options()
def correlation(
    start: AnsatzLike | GibbsState,
    dynamics: Dynamics,
    operator: OperatorLike,
    *,
    threshold: float | None = None,
    layers: int | None = None,
    evolved_on: Backend | None = None,
    device: DeviceLike | None = None,
    max_parameters: int = MAX_PARAMETERS,
    executor: concurrent.futures.Executor | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Return ⟨A(t)·B(0)⟩ = Tr[A·exp(𝓛t)(B·ρ)], for B = `operator` and each observable A.

    For each string P of B, an ancilla in |+⟩ controls P on the start. That state evolves, and
    ⟨A ⊗ (X + iY)⟩ is then ⟨A(t)·P⟩ with its phase (Somma et al., quant-ph/0108146). Under a
    Lindbladian this is the regression theorem. Fermions' ladder operators give Green's functions.

    Args:
        start: A circuit, a state, a density matrix, an `Ansatz` with an environment, or a
            `GibbsState`.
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
    if not isinstance(dynamics, RealTime | Lindblad) or (layers and isinstance(dynamics, Lindblad)):
        raise VqsError("A correlation needs RealTime, or a Lindblad with no layers. Give one.")
    if not isinstance(shared.observables, Mapping) or not shared.observables:
        raise VqsError("Name each A of ⟨A(t)·B(0)⟩, as in observables={'z': 'Z0'}.")
    if isinstance(start, GibbsState):
        start = Ansatz(start.circuit, environment=start.environment)
    begun = with_all_qubits(start, dynamics)
    if begun.parameters:
        raise VqsError("The start has free parameters. Resolve them.")
    system, (ancilla, *_) = begun.system, partners(begun.qubits)
    source = as_operator(operator, "The operator B").wired(system)
    stated = Problem(begun, dynamics)
    stated.wired({**shared.observables, "B": operator})  # It refuses dims that differ.
    for note in in_spare_levels(stated, np.zeros(0), "The start"):
        warn(note, InputWarning)
    terms = {p: complex(c) for p, c in zip(source.paulis, source.coefficients(0), strict=True) if c}
    if not terms:
        raise VqsError("The operator B is zero. Give it a term.")
    named = named_operators(shared.observables, lambda own: _read(own, system, ancilla))
    fixed, backend = _fixed(dynamics, system), shared.chosen_backend
    executor = (executor or backend.capabilities.executor) if len(terms) > 1 else None
    is_noisy = checked_backend(evolved_on or backend).capabilities.shot_noise
    if is_noisy and isinstance(fixed, RealTime) and threshold is None and layers is None:
        layers = 1 + math.ceil(shared.time_scale(stated).angle(0) / _LAYER_ANGLE)
    if layers is not None:
        warn_of_unused(
            "on an ansatz of fixed layers (ask for growth by threshold alone)",
            threshold=threshold,
            device=device,
            max_parameters=max_parameters,
        )
    threshold = _THRESHOLD if threshold is None else threshold
    way = GrowthOptions(threshold, None, device, max_parameters) if layers is None else layers
    tasks = {}
    for number, string in enumerate(terms):
        own = dataclasses.replace(shared.member(number, "string"), observables=named)
        if len(terms) > 1:
            seed = (backend.describe().settings.get("seed") or 0) * len(terms) + number
            own = dataclasses.replace(own, backend=backend.forked(seed))
        own = dataclasses.replace(own, progress=None, callback=None) if executor else own
        state, share = _controlled(begun, string, ancilla, dynamics), 1 / len(terms)
        tasks[number] = functools.partial(_evolved, state, fixed, own, way, evolved_on, share)
    with open_checkpoint(shared.checkpoint) as checkpoint:
        # Each string has a checkpoint of its own within this one, and knows the rest.
        strings = {"operator": digest(list(map(str, terms)))}
        checkpoint.claim(Identity("correlation", Description(), strings))
        done = dict(as_finished(tasks, executor))
    return _summed(list(terms.values()), [done[number] for number in tasks])


def _fixed(dynamics: RealTime | Lindblad, system: Sequence[cirq.Qid]) -> Dynamics:
    """Settle the qubits that the operators mean, before further ones join the system.

    They count as plain qubits from here on, since one string of B may well lead to a spare level.
    """
    fixed = (operator.fixed_to(system) for operator in dynamics.operators())
    hamiltonian, *jumps = (operator.without_subsystems() for operator in fixed)
    return Lindblad(hamiltonian, jumps) if isinstance(dynamics, Lindblad) else RealTime(hamiltonian)


def _read(observable: Operator, system: Sequence[cirq.Qid], ancilla: cirq.Qid) -> Operator:
    """Return A ⊗ (X + iY)."""
    bit, parts = 1 << len(system), []
    for part in observable.fixed_to(system).parts:
        given = part.terms.items()
        terms = {Pauli(x | bit, z | y * bit): 1j**y * c for (x, z), c in given for y in (0, 1)}
        parts.append(Part(terms, (*system, ancilla), part.envelope))
    return Operator(tuple(parts), observable.name)


def _controlled(start: Ansatz, string: Pauli, ancilla: cirq.Qid, dynamics: Dynamics) -> Ansatz:
    """Return (|0⟩ + P|1⟩)/√2 on the start. Under H alone, a purification stays a pure state."""
    gates = (GATES[p].controlled()(ancilla, start.system[w]) for w, p in string.letters.items())
    circuit, environment = start.circuit + cirq.Circuit(cirq.H(ancilla), gates), start.environment
    if not (isinstance(dynamics, Lindblad) and environment):
        return Ansatz(circuit)
    (further, *_) = partners([*start.qubits, ancilla])
    return Ansatz(circuit + cirq.Circuit(cirq.I(further)), environment=[*environment, further])


def _evolved(
    start: Ansatz,
    dynamics: Any,
    options: Options,
    way: GrowthOptions | int,
    evolved_on: Backend | None,
    share: float,
) -> Result:
    """Evolve one string's state, by growth or in so many layers."""
    own = dataclasses.replace(options, backend=evolved_on or options.backend)
    if isinstance(way, GrowthOptions):
        found = grown("correlation", start, dynamics, (), own, way, share=share)
    else:
        ansatz = hamiltonian_ansatz(dynamics.hamiltonian, way, prepare=start.circuit)
        zeros = np.zeros(len(ansatz.parameters))
        found = completed(fixed_run("correlation", ansatz, dynamics, zeros, own, share))
    if evolved_on is None:
        return found
    jobs = options.checkpoint and Path(options.checkpoint, "jobs", f"to-{found.times[-1]:g}")
    return measured(found, options.observables, options.backend, None, jobs, None, None, share)


def _summed(weights: Sequence[complex], runs: Sequence[Result]) -> Result:
    """Add up the strings' runs, which are measured independently."""
    count = min(len(run.times) for run in runs)

    def worst(field: str) -> np.ndarray:
        return np.max([getattr(run, field)[:count] for run in runs], axis=0)

    curves = {field: weighted_sum(weights, runs, field) for field in CURVES}
    return Result.of(
        runs[0].times[:count],
        runs[0].metadata | {"strings": len(runs)},
        **curves | {name: worst(name) for name in ("residuals", "residual_errors", "error_bounds")},
        shots_by_use=total_shots(run.shots_by_use for run in runs),
        warnings=tuple(dict.fromkeys(sentence for run in runs for sentence in run.warnings)),
    )
