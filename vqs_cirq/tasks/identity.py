"""The identity of a task: all that decides its result, as a checkpoint records it."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Estimator, Observables
from vqs_cirq.support.digests import digest
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.fingerprints import fingerprint

# A function of time is known by its values at this many output times and between them, and by
# those of a fine scan. More would tell narrower pulses apart, and take longer. Both counts are
# part of the stored format.
_PROBES = 17
_SCAN = 2001


@dataclasses.dataclass(frozen=True)
class Identity:
    """What tells one call of a verb from every other that may give another result.

    Attributes:
        arguments: The verb's arguments, as plain data.
        duration: That of an evolution, whose checkpoint a longer one may go on from.
        repeats: How many trajectories there are, which may rise too.
        choices: What an argument that was left open came to stand for, such as a drawn seed.
    """

    verb: str
    backend: Description
    arguments: Mapping[str, Any]
    problem: Problem | None = None
    observables: Observables = dataclasses.field(default_factory=dict)
    times: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))
    duration: float | None = None
    repeats: int = 1
    choices: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of_arguments(cls, verb: str, arguments: Mapping[str, Any]) -> Identity:
        """Return the identity that follows from any arguments, among them a `backend`."""
        others = dict(arguments)
        has_backend = isinstance(others.get("backend"), Estimator)
        backend = description_of(others.pop("backend")) if has_backend else Description()
        marks = {name: digest(fingerprint(value)) for name, value in others.items()}
        return cls(verb=verb, backend=backend, arguments=marks)

    def marks(self, times: np.ndarray) -> dict[str, Any]:
        """Return what a checkpoint must match, if its run had these output times."""
        marks = {**self.arguments, **self.backend.source, "backend": dict(self.backend.settings)}
        if self.problem is not None:
            probes = times[np.linspace(0, len(times) - 1, _PROBES).astype(int)]
            probes = np.append(probes, (probes[1:] + 2 * probes[:-1]) / 3).tolist()
            observed = [
                (name, operator.describe(probes)) for name, operator in self.observables.items()
            ]
            marks |= self.problem.describe(probes) | {"observables": digest(observed)}
            functions = self.problem.functions_of_time(self.observables)
            scan = np.linspace(times[0], times[-1], _SCAN)[1:].tolist()
            marks["functions of time"] = digest([f"{f(t):.10g}" for f in functions for t in scan])
            marks["times"] = digest(times.tolist())
        return json.loads(json.dumps(marks))

    def shortened(self, duration: float) -> np.ndarray:
        """Return the output times of the same evolution, had it ended after this duration."""
        return np.append(self.times[self.times < duration * (1 - 1e-9)], duration)


def description_of(backend: Estimator) -> Description:
    """Return a backend's description with its class, which a subclass cannot hide."""
    kind = next(k for k in type(backend).__mro__ if not _is_private_variant(k)).__name__
    return backend.describe().joined(Description(source={"kind of backend": kind}))


def _is_private_variant(kind: type) -> bool:
    return kind.__module__.startswith("vqs_cirq.") and kind.__name__.startswith("_")
