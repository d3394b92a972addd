"""Lists of states, from the forms in which a user gives several: a list, or rows of values."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz, HasState, as_ansatz
from vqs_cirq.model.circuits.starts import is_state
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.parameters import Values, read_labels
from vqs_cirq.model.state import State, as_state, on_users_qubits
from vqs_cirq.support.errors import VqsError


def as_states(
    sources: Any, values: Any, observables: Sequence[Operator]
) -> tuple[list[State], tuple[str, ...]]:
    """Return the states, and the warnings of the results that they come from.

    Args:
        sources: One state, or a list of states.
        values: Rows of parameter values: any number for one state, and one for each of a list.
        observables: The operators to be measured, whose qubits a bit string belongs to.
    """
    qubits = qubits_of_bit_strings(observables)
    is_list = _is_list_of_states(sources)
    listed = list(sources) if is_list else [sources]
    if not listed:
        raise VqsError("The list of states is empty. Give at least one.")
    if values is None:
        states = [as_state(source, qubits=qubits) for source in listed]
        doubts = (doubt for source in listed for doubt in getattr(source, "warnings", ()))
        return states, tuple(dict.fromkeys(doubts))
    # Each source is read once, so that its rows share one ansatz and one plan.
    templates = [_template(source, qubits) for source in listed]
    rows = _rows(values, count=len(_ansatz_of(templates[0]).parameters))
    if not is_list:
        templates *= len(rows)
    elif len(rows) != len(templates):
        raise VqsError(
            f"There are {len(templates)} states and {len(rows)} rows of values. Give each a row."
        )
    return [as_state(template, row) for template, row in zip(templates, rows, strict=True)], ()


def qubits_of_bit_strings(observables: Iterable[Operator]) -> list[cirq.Qid]:
    """Return the observables' qubits, unless they are `LineQubit`s, where bit k is qubit k."""
    qubits = sorted({qubit for observable in observables for qubit in observable.qubits()})
    return [] if all(isinstance(qubit, cirq.LineQubit) for qubit in qubits) else qubits


def _is_list_of_states(sources: Any) -> bool:
    if isinstance(sources, HasState | cirq.AbstractCircuit | Mapping) or is_state(sources):
        return False
    return isinstance(sources, list | tuple | Iterator | ValuesView)


def _template(source: Any, qubits: Sequence[cirq.Qid]) -> State | Ansatz:
    if isinstance(source, HasState):
        return source.to_state()
    return on_users_qubits(as_ansatz(source, qubits))


def _ansatz_of(template: State | Ansatz) -> Ansatz:
    return template.ansatz if isinstance(template, State) else template


def _rows(values: Any, count: int) -> list[Values]:
    """Return the rows of values for a circuit of `count` parameters. One row may stand alone."""
    values = read_labels(values)
    if isinstance(values, Mapping):
        return _rows_of_columns(values)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise VqsError(f"values must have a row of numbers for each state; got {values!r:.60}.")
    rows = list(values)
    if not rows and count:
        raise VqsError("values is empty. Give a row of parameter values for each state.")
    if not all(isinstance(entry, numbers.Number) for entry in rows):
        return rows
    return [[entry] for entry in rows] if count == 1 else [rows]


def _rows_of_columns(columns: Mapping[Any, Any]) -> list[Values]:
    """Return the rows of a mapping from each parameter to one value, or to a value for each row."""
    try:
        table = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    except ValueError as error:
        raise VqsError("The columns of values differ in length. Give each row a value.") from error
    return [dict(zip(columns, row, strict=True)) for row in zip(*table, strict=True)] or [{}]
