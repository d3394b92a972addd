"""From snapshots to a `Result`: error bars, the error bound, warnings and provenance."""

from __future__ import annotations

import importlib.metadata
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special

from vqs_cirq.backend.protocol import Backend, Observables
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.solve.checkpoints.identity import description
from vqs_cirq.solve.results.propagation import Propagation
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.results.verdict import warnings_of
from vqs_cirq.solve.stepping.motion import Motion
from vqs_cirq.solve.stepping.snapshot import Snapshot
from vqs_cirq.symbolic.generator import Generator
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.version import VERSION

# A residual is a difference of squares, so rounding hides a distance below this.
_RESOLUTION = 1e-7
# Sites share a part of their errors, such as the regulariser's bias. This correlation between two
# strings matches the scatter of the mean ⟨Z⟩ in the quench of ising(4, 2).
_SHARED = 0.2


def make_result(
    motion: Motion,
    backend: Backend,
    times: np.ndarray,
    snapshots: Sequence[Snapshot],
    metadata: dict[str, Any],
) -> Result:
    """The result, with the warnings that it earns."""
    problem, observables = motion.problem, motion.conditions.observables

    def column(name: str) -> np.ndarray:
        return np.array(list(map(operator.attrgetter(name), snapshots)))

    spread, unknown = (
        Propagation.of(problem, snapshots),
        np.full(len(times), np.nan),
    )
    distances = spread(column("tally.bound")[1:]) if motion.conditions.residuals else unknown
    distances = distances + _RESOLUTION * (times > 0)
    measured = dict(zip(observables, column("errors").T, strict=True))
    drift = _drift(problem, observables, times, column("tally.wander")[1:], spread)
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
        residuals=np.maximum(column("residual.value"), 0),
        residual_errors=column("residual.error"),
        error_bounds=distances if spread.is_bound else unknown,
        error_estimates=unknown if spread.is_bound else distances,
        success_probabilities=column("success_probability"),
        exact={},
        shots_by_use=motion.session.shots_by_use(),
        warnings=warnings_of(motion, backend, times, snapshots, spread),
        metadata={"problem": description(problem, observables)} | metadata | {"versions": versions},
        ansatz=problem.ansatz if isinstance(problem.ansatz, Ansatz) else None,
    )


def _drift(
    problem: Problem,
    observables: Observables,
    times: np.ndarray,
    noise: np.ndarray,
    spread: Propagation,
) -> dict[str, np.ndarray]:
    """How far each observable has wandered, from a random walk of the state in each direction.

    A step δ along a direction moves ⟨O⟩ by at most 2δ·ΔO, or for a mixed state δ·√Tr O². The
    strings of O are taken as weakly correlated. Dissipation erases old steps at its mean rate, and
    imaginary time as `spread` says.
    """
    if not noise.any():
        return dict.fromkeys(observables, np.zeros(len(times)))
    generator = Generator(problem.dynamics, problem.system) if problem.is_mixed else None
    wander = [0.0]
    for k, step in enumerate(np.diff(times)):
        rate = 0.0
        if generator and (IDENTITY, IDENTITY) in generator.pairs:
            rate = min(generator.weights(times[k])[generator.pairs.index((IDENTITY,) * 2)].real, 0)
        exponent = 2 * (spread.exponents[k] if problem.imaginary else rate * step)
        wander.append(wander[-1] * np.exp(exponent) + noise[k] * scipy.special.exprel(exponent))
    gain = 2 ** len(problem.system) if problem.is_mixed else 4
    found = {}
    for name, observable in observables.items():
        acts = np.array([bool(pauli.support) for pauli in observable.paulis], bool)
        weights = np.abs([observable.real_coefficients(time)[acts] for time in times])
        sizes = (1 - _SHARED) * (weights**2).sum(axis=1) + _SHARED * weights.sum(axis=1) ** 2
        found[name] = np.sqrt(gain * sizes * wander)
    return found
