"""The result of `correlation` at a given depth: curves that keep the circuits they are sums of."""

from __future__ import annotations

import dataclasses

import cirq

from vqs_cirq.model.state import State
from vqs_cirq.results.combined import CombinedResult
from vqs_cirq.results.stored_curves import decode_curves, encode_curves
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import Content, decode_value, encode_value, register

_ADDED_FIELDS = ("members", "weights", "fit_errors", "system", "zs")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FittedCorrelation(CombinedResult):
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

    weights: tuple[complex, ...] = ()
    system: tuple[cirq.Qid, ...] = ()
    zs: tuple[cirq.Qid, ...] = ()

    def state_of_row(self, row: int) -> State:
        """Refuse, since a correlation is no state."""
        raise VqsError(
            "A correlation is a weighted sum over several circuits, and no one state. measure "
            "takes it whole. For anything else, use one of its .members, as in "
            "result.members[0].circuit()."
        )


def _encode(correlation: FittedCorrelation) -> Content:
    added = {name: encode_value(getattr(correlation, name)) for name in _ADDED_FIELDS}
    return encode_curves(correlation) | added


def _decode(content: Content) -> FittedCorrelation:
    added = {name: decode_value(content[name]) for name in _ADDED_FIELDS}
    found = FittedCorrelation(**decode_curves(content), **added)
    if not found.has_whole_members or len(found.members) != len(found.weights):
        raise ValueError("a superposition is missing")
    if found.fit_errors.keys() != found.expectations.keys():
        raise ValueError("an observable lacks its errors")
    return found


register("fitted correlation", FittedCorrelation, _encode, _decode)
