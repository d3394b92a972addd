"""The result of `correlation` at a given depth: curves that keep the circuits they are sums of."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Self

import cirq
import numpy as np

from vqs_cirq.model.state import State
from vqs_cirq.results.result import Result
from vqs_cirq.results.stored_curves import decode_curves, encode_curves
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import Content, decode_value, encode_value, register

_OWN_FIELDS = ("members", "weights", "fit_errors", "system", "zs")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FittedCorrelation(Result):
    """⟨A(t)·B(0)⟩ = Σₖ weights[k]·⟨A⟩ₖ(t), from the circuits of a few superpositions of ψ and Bψ.

    `measure` takes it whole, and gives the correlation of any observable A with the same B. Its
    `fidelities` are the least among the members.

    Attributes:
        members: A `Result` for each superposition, as `evolve_compressed` gives one.
        fit_errors: Each curve's distance from `exact` with no noise, plus the error of `exact`
            itself. They are a part of `expectation_errors`.
        system: The qubits that the observables are stated on.
        zs: Qubits of a mixed start's environment. In the members, each observable has a Z on them.
    """

    members: tuple[Result, ...] = ()
    weights: tuple[complex, ...] = ()
    fit_errors: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    system: tuple[cirq.Qid, ...] = ()
    zs: tuple[cirq.Qid, ...] = ()

    def select(self, rows: Iterable[int]) -> Self:
        """Return the result with just these rows, in each member too."""
        rows = list(rows)
        return dataclasses.replace(
            super().select(rows),
            members=tuple(member.select(rows) for member in self.members),
            fit_errors={name: errors[rows] for name, errors in self.fit_errors.items()},
        )

    def state_of_row(self, row: int) -> State:
        """Refuse, since a correlation is no state."""
        raise VqsError(
            "A correlation is a weighted sum over several circuits, and no one state. measure "
            "takes it whole. For anything else, use one of its .members, as in "
            "result.members[0].circuit()."
        )


def _encode(correlation: FittedCorrelation) -> Content:
    own = {name: encode_value(getattr(correlation, name)) for name in _OWN_FIELDS}
    return encode_curves(correlation) | own


def _decode(content: Content) -> FittedCorrelation:
    own = {name: decode_value(content[name]) for name in _OWN_FIELDS}
    found = FittedCorrelation(**decode_curves(content), **own)
    has_all_times = (
        isinstance(member, Result) and np.array_equal(member.times, found.times)
        for member in found.members
    )
    if not 0 < len(found.members) == len(found.weights) or not all(has_all_times):
        raise ValueError("a superposition is missing")
    if found.fit_errors.keys() != found.expectations.keys():
        raise ValueError("an observable lacks its errors")
    return found


register("fitted correlation", FittedCorrelation, _encode, _decode)
