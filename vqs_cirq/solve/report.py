"""From snapshots to a `Result`: error bars, the error bound, warnings and provenance."""

from __future__ import annotations

import dataclasses
import hashlib
import importlib.metadata
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics, RealTime, Superoperator
from vqs_cirq.model.operators import WiredOperator
from vqs_cirq.model.pauli import IDENTITY
from vqs_cirq.solve.motion import Snapshot
from vqs_cirq.solve.result import Result
from vqs_cirq.support.errors import AnsatzWarning
from vqs_cirq.symbolic.generator import Generator
from vqs_cirq.version import VERSION

# The ansatz is failing while this share of the squared velocity is beyond its reach, and the
# user is told once the distance that this adds up to passes the second number.
_FAILING_SHARE, _TOLERATED_DISTANCE = 0.05, 0.1


@dataclasses.dataclass(frozen=True)
class Subject:
    """What a run is about, apart from how it is solved."""

    ansatz: Ansatz | None
    names: tuple[str, ...]
    system: Sequence[cirq.Qid]
    dynamics: Dynamics
    mixed: bool
    observables: Mapping[str, WiredOperator]
    fingerprint: str

    def description(self) -> dict[str, Any]:
        """The problem in words and Pauli terms. Wire k is entry k of `system`."""
        operators = [operator.wired(self.system) for operator in self.dynamics.operators()]
        return {
            "dynamics": type(self.dynamics).__name__,
            "system": list(map(repr, self.system)),
            "operators": list(map(_operator_text, operators)),
            "observables": {name: _operator_text(o) for name, o in self.observables.items()},
        }

    def identity(self, times: np.ndarray) -> dict[str, Any]:
        """Digests for a checkpoint. A function of time is known by its values along the run."""
        probes = times[np.linspace(0, len(times) - 1, 17).astype(int)]
        probes = np.append(probes, (probes[1:] + 2 * probes[:-1]) / 3).tolist()
        operators = [operator.wired(self.system) for operator in self.dynamics.operators()]
        terms = self.dynamics.terms if isinstance(self.dynamics, Superoperator) else ()
        factors = [[f"{term[0](time):.10g}" for time in probes] for term in terms]
        equation = [
            type(self.dynamics).__name__,
            factors,
            *(_sampled(o, probes) for o in operators),
        ]
        return {
            "ansatz": self.fingerprint,
            "dynamics": digest(equation),
            "observables": digest([(n, _sampled(o, probes)) for n, o in self.observables.items()]),
        }


def digest(data: Any) -> str:
    """A short digest of nested lists of text and numbers."""
    return hashlib.sha256(repr(data).encode()).hexdigest()[:32]


def _sampled(operator: WiredOperator, times: Sequence[float]) -> list[Any]:
    values = (
        operator.coefficients(time) + 0 for time in times[: 1 if operator.is_static else None]
    )
    return [list(map(str, operator.paulis)), [f"{c:.10g}" for row in values for c in row.tolist()]]


def _operator_text(operator: WiredOperator) -> list[str]:
    """A line for each part, in the text form of operators."""
    return [
        ("f(t) times: " if envelope else "")
        + " + ".join(
            f"{c.real if not c.imag else c!r} {pauli}"
            for c, pauli in zip(row.tolist(), operator.paulis, strict=True)
            if c
        )
        for row, envelope in zip(operator.weights, operator.envelopes, strict=True)
    ]


def make_result(
    subject: Subject,
    times: np.ndarray,
    snapshots: Sequence[Snapshot],
    averaged: float,
    shots: Mapping[str, int],
    metadata: dict[str, Any],
) -> Result:
    """The result. A step's mean velocity has `averaged` times the variance of one evaluation."""

    def column(name: str) -> np.ndarray:
        return np.array([getattr(snapshot, name) for snapshot in snapshots])

    residuals, steps = column("residual"), np.diff(times)
    bounded = isinstance(subject.dynamics, RealTime) and not subject.mixed
    # The larger end of each step, so that the sum errs on the safe side.
    speeds = np.sqrt(np.maximum(residuals[1:], residuals[:-1]))
    bounds = np.append(0, np.cumsum(speeds * steps)) if bounded else np.full(len(times), np.nan)
    measured = dict(zip(subject.observables, column("errors").T, strict=True))
    drift = _drift(subject, times, averaged * column("noise"))
    notes = _warnings(times, residuals - 3 * column("residual_error"), column("flow"))
    for note in notes:
        warnings.warn(note, AnsatzWarning, stacklevel=4)
    packages = ("cirq-core", "cirq-google", "numba", "numpy", "scipy", "sympy")
    versions = {"vqs-cirq": VERSION} | {name: importlib.metadata.version(name) for name in packages}
    count = len(subject.names)
    return Result(
        times=times,
        parameters=np.array([np.pad(s.values, (0, count - len(s.values))) for s in snapshots]),
        parameter_names=subject.names,
        expectations=dict(zip(subject.observables, column("expectations").T, strict=True)),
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
        metadata={"problem": subject.description()} | metadata | {"versions": versions},
        ansatz=subject.ansatz,
    )


def _drift(subject: Subject, times: np.ndarray, noise: np.ndarray) -> dict[str, np.ndarray]:
    """How far each observable has wandered, from a random walk of the state in each direction.

    A step δ along a direction moves ⟨O⟩ by at most 2δ·ΔO, or for a mixed state δ·√Tr O². The
    strings of O are taken as uncorrelated. Dissipation erases old steps at its mean rate.
    """
    if not noise.any():
        return dict.fromkeys(subject.observables, np.zeros(len(times)))
    generator = Generator(subject.dynamics, subject.system) if subject.mixed else None
    wander = [0.0]
    for k, step in enumerate(np.diff(times)):
        rate = 0.0
        if generator and (IDENTITY, IDENTITY) in generator.pairs:
            rate = min(generator.weights(times[k])[generator.pairs.index((IDENTITY,) * 2)].real, 0)
        wander.append(wander[-1] * np.exp(2 * rate * step) + step**2 * noise[k : k + 2].mean())
    gain = 2 ** len(subject.system) if subject.mixed else 4
    found = {}
    for name, observable in subject.observables.items():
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
