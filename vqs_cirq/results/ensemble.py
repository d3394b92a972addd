"""The result of `evolve_ensemble`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vqs_cirq.results.curves import frame_of, weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.saving import Saveable, record


@record("ensemble")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EnsembleResult(Summarised, Saveable):
    """The weighted curves of an ensemble, and the `Result` of each member.

    Attributes:
        weights: The probabilities pₖ.
        members: A `Result` for each.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> members = [(0.75, ansatz, [0]), (0.25, ansatz, [3.14159])]
    >>> mixed = vqs.evolve_ensemble(members, dynamics, duration=1, dt=1, observables={"z": "Z0"})
    >>> len(mixed.members), mixed.times
    (2, array([0., 1.]))
    """

    weights: np.ndarray
    members: Sequence[Result]

    where_states_are = "Give one of its .members, and weigh the outcomes by its .weights."

    @property
    def times(self) -> np.ndarray:
        """The output times that every member reached."""
        return min((member.times for member in self.members), key=len)

    @property
    def expectations(self) -> dict[str, np.ndarray]:
        """The weighted curves Σ pₖ⟨O⟩ₖ."""
        return weighted_sum(self.weights, self.members, "expectations")

    @property
    def expectation_errors(self) -> dict[str, np.ndarray]:
        """The standard errors of those curves. The members are measured independently."""
        return weighted_sum(self.weights, self.members, "expectation_errors")

    @property
    def unmitigated(self) -> dict[str, np.ndarray]:
        """The weighted curves as the sampler gave them, before any correction."""
        return weighted_sum(self.weights, self.members, "unmitigated")

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all members, each once."""
        return tuple(dict.fromkeys(text for member in self.members for text in member.warnings))

    def _check_loaded(self) -> None:
        if not self.members or self.weights.shape != (len(self.members),):
            raise ValueError("a member or its weight is missing")

    def to_frame(self) -> pd.DataFrame:
        """Return a table by time of the weighted curves and their errors."""
        errors = [(f"{name}_error", curve) for name, curve in self.expectation_errors.items()]
        return frame_of([("time", self.times), *self.expectations.items(), *errors])

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the final expectations."""
        finals = {f"final {name}": f"{curve[-1]:.6g}" for name, curve in self.expectations.items()}
        return f"Ensemble of {len(self.members)} states to t = {self.times[-1]:g}", finals
