"""This module states what a `callback` is shown, and how it stops a run."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from vqs_cirq.backend.protocol import Observables
from vqs_cirq.solve.stepping.output import Output


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    """This is one output time of a run, as `callback=` gets it.

    A callback that returns True, or raises `StopIteration`, ends the run at that time. A run that
    goes on from a checkpoint shows its stored times first.

    Attributes:
        time: t.
        parameters: θ(t). A growing ansatz has more of them as time goes on.
        parameter_names: Their names.
        expectations: ⟨O⟩ for each observable.
        measurement_errors: Their standard errors. The drift of θ is added only in the `Result`.
        residual: The squared McLachlan distance, or NaN if it is left out.
        member: The number of the ensemble's member or of the trajectory, if there are several.

    >>> import vqs_cirq as vqs
    >>> def crossed(step):
    ...     return step.expectations["z"] < 0
    >>> options = {"duration": 5, "dt": 0.5, "observables": {"z": "Z0"}, "callback": crossed}
    >>> vqs.evolve_adaptive("0", vqs.RealTime("X0"), **options).times
    array([0. , 0.5, 1. ])
    """

    time: float
    parameters: np.ndarray
    parameter_names: tuple[str, ...]
    expectations: dict[str, Any]
    measurement_errors: dict[str, float]
    residual: float
    member: int | None = None


Callback: TypeAlias = Callable[[Step], object]


def curves_of(
    observables: Observables, times: Iterable[float], rows: Sequence[np.ndarray] | np.ndarray
) -> dict[str, np.ndarray]:
    """Return each observable's column of the rows. That of a Hermitian one is real."""
    listed, found = list(times), {}
    for (name, observable), curve in zip(observables.items(), np.array(rows).T, strict=True):
        is_real = all(map(observable.is_hermitian, listed[:1] if observable.is_static else listed))
        found[name] = curve.real if is_real else curve.astype(complex)
    return found


def step_of(time: float, seen: Output, names: Sequence[str], observables: Observables) -> Step:
    """Return what a callback is shown, which shares no array with the run."""
    keys = list(observables)
    return Step(
        time,
        seen.values.copy(),
        tuple(names[: len(seen.values)]),
        {
            k: curve.item()
            for k, curve in curves_of(observables, [time], [seen.expectations]).items()
        },
        dict(zip(keys, seen.errors.tolist(), strict=True)),
        float(np.maximum(seen.residual.value, 0)),
    )


def stops(callback: Callback, step: Step) -> bool:
    """Call it. Only True stops, so that a callback which happens to return a count does not."""
    try:
        answer = callback(step)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
