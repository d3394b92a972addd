"""What a `callback` is shown, and how it stops a run."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    """One output time of a run, as `callback=` gets it.

    A callback that returns True, or raises `StopIteration`, ends the run at that time. A run that
    goes on from a checkpoint shows its stored times first.

    Attributes:
        time: t.
        parameters: θ(t). A growing ansatz has more of them as time goes on.
        parameter_names: Their names.
        expectations: ⟨O⟩ for each observable.
        measurement_errors: Their standard errors. The drift of θ is added only in the `Result`.
        residual: The squared McLachlan distance, or NaN if it is left out.
        member: The number of the run, if there are several: the ensemble's member, the trajectory,
            the string of a correlation's operator, or the case of a scan.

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


def stops(callback: Callback, step: Step) -> bool:
    """Call the callback, and tell whether it asks to stop. A count that it returns does not."""
    try:
        answer = callback(step)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
