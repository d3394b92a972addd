"""From snapshots to a `Result`: error bars, the error bound, warnings and provenance."""

from __future__ import annotations

import importlib.metadata
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.solve.checkpoints.identity import description
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.stepping.motion import Motion, Snapshot
from vqs_cirq.support.errors import AnsatzWarning
from vqs_cirq.symbolic.generator import Generator
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.version import VERSION

# The ansatz is failing while this share of the squared velocity is beyond its reach, and the
# user is told once the distance that this adds up to passes the second number.
_FAILING_SHARE, _TOLERATED_DISTANCE = 0.05, 0.1


def make_result(
    motion: Motion,
    snapshots: Sequence[Snapshot],
    averaged: float,
    shots: Mapping[str, int],
    metadata: dict[str, Any],
) -> Result:
    """The result. A step's mean velocity has `averaged` times the variance of one evaluation."""

    problem, observables, times = motion.problem, motion.observables, motion.options.times

    def column(name: str) -> np.ndarray:
        return np.array([getattr(snapshot, name) for snapshot in snapshots])

    residuals, steps = column("residual"), np.diff(times)
    bounded = isinstance(problem.dynamics, RealTime) and not problem.is_mixed
    # The larger end of each step, so that the sum errs on the safe side.
    speeds = np.sqrt(np.maximum(residuals[1:], residuals[:-1]))
    bounds = np.append(0, np.cumsum(speeds * steps)) if bounded else np.full(len(times), np.nan)
    measured = dict(zip(observables, column("errors").T, strict=True))
    drift = _drift(problem, observables, times, averaged * column("noise"))
    notes = _warnings(times, residuals - 3 * column("residual_error"), column("flow"))
    for note in notes:
        warnings.warn(note, AnsatzWarning, stacklevel=4)
    packages = ("cirq-core", "cirq-google", "numba", "numpy", "scipy", "sympy")
    versions = {"vqs-cirq": VERSION} | {name: importlib.metadata.version(name) for name in packages}
    count = len(problem.ansatz.names)
    return Result(
        times=times,
        parameters=np.array([np.pad(s.values, (0, count - len(s.values))) for s in snapshots]),
        parameter_names=problem.ansatz.names,
        expectations=dict(zip(observables, column("expectations").T, strict=True)),
        expectation_errors={
            name: np.hypot(errors, drift[name]) for name, errors in measured.items()
        },
        measurement_errors=measured,
        residuals=residuals,
        residual_errors=column("residual_error"),
        error_bounds=bounds,
        success_probabilities=column("success_probability"),
        exact={},
        shots_by_use=dict(shots),
        warnings=notes,
        metadata={"problem": description(problem, observables)} | metadata | {"versions": versions},
        ansatz=problem.ansatz if isinstance(problem.ansatz, Ansatz) else None,
    )


def _drift(
    problem: Problem, observables: Observables, times: np.ndarray, noise: np.ndarray
) -> dict[str, np.ndarray]:
    """How far each observable has wandered, from a random walk of the state in each direction.

    A step δ along a direction moves ⟨O⟩ by at most 2δ·ΔO, or for a mixed state δ·√Tr O². The
    strings of O are taken as uncorrelated. Dissipation erases old steps at its mean rate.
    """
    if not noise.any():
        return dict.fromkeys(observables, np.zeros(len(times)))
    generator = Generator(problem.dynamics, problem.system) if problem.is_mixed else None
    wander = [0.0]
    for k, step in enumerate(np.diff(times)):
        rate = 0.0
        if generator and (IDENTITY, IDENTITY) in generator.pairs:
            rate = min(generator.weights(times[k])[generator.pairs.index((IDENTITY,) * 2)].real, 0)
        wander.append(wander[-1] * np.exp(2 * rate * step) + step**2 * noise[k : k + 2].mean())
    gain = 2 ** len(problem.system) if problem.is_mixed else 4
    found = {}
    for name, observable in observables.items():
        acts = np.array([bool(pauli.support) for pauli in observable.paulis], bool)
        sizes = [(observable.real_coefficients(time)[acts] ** 2).sum() for time in times]
        found[name] = np.sqrt(gain * np.array(sizes) * wander)
    return found


def _warnings(times: np.ndarray, residuals: np.ndarray, flows: np.ndarray) -> tuple[str, ...]:
    failing = np.where(residuals > _FAILING_SHARE * np.abs(flows), residuals, 0)
    distance = np.cumsum(np.sqrt(failing[1:]) * np.diff(times))
    if not (distance > _TOLERATED_DISTANCE).any():
        return ()
    when, worst = times[1 + np.argmax(distance > _TOLERATED_DISTANCE)], failing.argmax()
    return (
        f"The ansatz cannot follow the dynamics from about t = {when:.3g} on: the residual reaches "
        f"{failing[worst]:.3g}, against {flows[worst]:.3g} for standing still. Add layers, or let "
        "evolve_adaptive grow the ansatz.",
    )
