"""The operators and the dynamics of a problem file."""

from __future__ import annotations

import dataclasses
import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from vqs_cirq.formats.hamiltonians.files import load_operator
from vqs_cirq.formats.models import read_model
from vqs_cirq.formats.schema import KINDS, OPERATOR_KEYS, OPERATOR_SOURCES, ORBITAL_KEYS
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, Lindblad, RealTime, Superoperator
from vqs_cirq.model.operators.envelopes import Factor, is_coefficient_text
from vqs_cirq.model.operators.forms import (
    as_operator,
    operator_of_text,
    warn_of_constant,
    with_factor,
)
from vqs_cirq.model.operators.notations.letters import ENDS
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.text.expressions import parse_number
from vqs_cirq.support.text.tables import Table, as_real, locate_errors

# The further keys of each source of an operator, but for a model.
_SOURCE_KEYS = {
    "file": (*ORBITAL_KEYS, "key", "qubit_zero"),
    "terms": ("qubit_zero",),
    "matrix": (),
}


def read_operator(data: Any, name: str, folder: Path, *, rated: bool = False) -> Operator:
    """Read text, a table that names its source, or a list of those, which are added.

    Args:
        data: The value in the file.
        name: Its key, for messages.
        folder: Where paths start from.
        rated: Whether it is a jump operator, which may have a `rate`.
    """
    # A jump operator is an entry of a list already, so a pair there has its factor.
    is_sum = isinstance(data, list) and not (rated and _as_pair(data))
    entries = data if is_sum else [data]
    if _as_pair(entries) and _is_factor(entries[1]):
        warn_of_constant(name, entries[1], "put the two in a list of their own")
    if not entries:
        raise VqsError(f"{name} is an empty list. Give it a term.")
    keys = (*OPERATOR_KEYS, "rate") if rated else OPERATOR_KEYS
    summands = []
    for entry in entries:
        source, factor = _as_pair(entry) or (entry, None)
        table = Table(source if isinstance(source, dict) else {"terms": source}, keys, name)
        operator = _apply_envelope_and_rate(_read_source(table, folder), table)
        with locate_errors(name):
            summands.append(operator if factor is None else _multiply(operator, factor))
    return Operator.sum_of(summands, name)


def names_hamiltonian(data: Any) -> bool:
    """Return whether a value is the word that stands for the file's Hamiltonian."""
    return str(data).strip().lower() in ("h", "hamiltonian")


def _apply_envelope_and_rate(source: Any, table: Table) -> Operator:
    with locate_errors(table.name):
        operator = as_operator(source)
    factors = []
    if "envelope" in table:
        factors.append(_function_of_time(table, "envelope"))
    if "rate" in table:
        rate = _function_of_time(table, "rate")
        if isinstance(rate, str) or rate.is_negative:
            raise VqsError(
                f"{table.path('rate')} must be a plain expression, and not negative. Use envelope, "
                "or kind = 'superoperator'."
            )
        factors.append(sympy.sqrt(rate))
    if factors and not isinstance(factors[0], str):
        factors = [sympy.Mul(*factors)]
    return functools.reduce(with_factor, factors, operator)


def _is_factor(entry: Any) -> bool:
    is_number = isinstance(entry, int | float) and not isinstance(entry, bool)
    return is_number or is_coefficient_text(entry)


def _as_pair(entry: Any) -> tuple[Any, Any] | None:
    """Return an operator and its coefficient, if the entry lists those in either order."""
    if not isinstance(entry, list) or len(entry) != 2:
        return None
    for term, factor in (entry, entry[::-1]):
        if isinstance(term, str | dict) and _is_factor(factor) and not _is_factor(term):
            return term, factor
    return None


def _as_text(value: Any) -> str:
    """Return text as it is, and a number with all its digits."""
    return value if isinstance(value, str) else repr(as_real(value))


def _multiply(operator: Operator, factor: Any) -> Operator:
    envelope = Factor(_as_text(factor))
    if not envelope.is_constant:
        return with_factor(operator, envelope)
    constant = envelope(0)
    parts = []
    for part in operator.parts:
        terms = {pauli: constant * weight for pauli, weight in part.terms.items()}
        parts.append(dataclasses.replace(part, terms=terms if constant else {}))
    return dataclasses.replace(operator, parts=tuple(parts))


def _function_of_time(table: Table, key: str) -> Any:
    """Return a sympy expression, or the checked text if it is in QuTiP's syntax."""
    value = table.get(key)
    with locate_errors(table.path(key)):
        return Factor(_as_text(value)).source


def _read_source(table: Table, folder: Path) -> Any:
    source = table.one_of(OPERATOR_SOURCES)
    if source == "model":
        return read_model(table, folder)
    table.only([source, "envelope", "rate", *_SOURCE_KEYS[source]], f"with {source}")
    qubit_zero = table.choice("qubit_zero", ENDS, None)
    if source == "file":
        return load_operator(
            beside(folder, table.text("file")),
            qubit_zero=qubit_zero,
            key=table.text("key", None),
            **table.given(ORBITAL_KEYS, table.items),
        )
    with locate_errors(table.path(source)):
        if source == "matrix":
            return _read_matrix(table.items("matrix"))
        terms = table.get("terms")
        entries = terms if isinstance(terms, list) else [terms]
        return operator_of_text("\n".join(map(_as_line, entries)), qubit_zero)


def _read_matrix(rows: list[Any]) -> np.ndarray:
    if not all(isinstance(row, list) and len(row) == len(rows) for row in rows):
        raise VqsError("It must be a square list of lists.")
    return np.array([list(map(as_complex, row)) for row in rows])


def _as_line(entry: Any) -> str:
    """Return an entry of a list of terms as one line of operator text."""
    if isinstance(entry, str) and re.match(r"(?i)\s*[xyz]_?[0-9][^,;]*\Z", entry):
        return f"+ {entry}"  # An entry is never the rest of the one before.
    pair = _as_pair(entry)
    if pair and isinstance(pair[0], str):
        term, factor = pair
        return f"({_as_text(factor)}) * ({term})"
    return _as_text(entry)


def as_complex(entry: Any) -> complex:
    """Read a number, or text such as `0.5j`."""
    return parse_number(entry) if isinstance(entry, str) else as_real(entry)


def read_hamiltonian(top: Table, folder: Path) -> Operator | None:
    """Return the file's Hamiltonian, if it has one."""
    if "hamiltonian" not in top:
        return None
    return read_operator(top.get("hamiltonian"), "hamiltonian", folder)


def read_dynamics(table: Table, kind: str, hamiltonian: Operator | None, folder: Path) -> Dynamics:
    """Return the equation of motion of this kind. A ground or a Gibbs state's is imaginary time."""
    table.only(["kind", *KINDS[kind]], f"with kind = {kind!r}")
    if kind in ("lindblad", "steady_state"):
        jumps = [
            read_operator(entry, f"{table.path('jumps')}[{number}]", folder, rated=True)
            for number, entry in enumerate(table.items("jumps"))
        ]
        return Lindblad(hamiltonian, jumps)
    if kind == "superoperator":
        return _read_superoperator(table, hamiltonian, folder)
    if hamiltonian is None:
        raise VqsError("The key 'hamiltonian' is missing. Add it.")
    return RealTime(hamiltonian) if kind == "real_time" else ImaginaryTime(hamiltonian)


def _read_superoperator(table: Table, hamiltonian: Operator | None, folder: Path) -> Superoperator:
    """Return the sum of the terms g·SρT†, with −i[H, ρ] if there is a Hamiltonian."""
    terms: list[tuple[Any, Any, Any]] = []
    if hamiltonian:
        terms.append((-1j, hamiltonian.hermitian(), 1))
        terms.append((1j, 1, hamiltonian))
    for number, entry in enumerate(table.items("terms")):
        term = Table(entry, ("g", "s", "t"), f"{table.path('terms')}[{number}]")
        left = read_operator(term.get("s", "I"), term.path("s"), folder)
        right = read_operator(term.get("t", "I"), term.path("t"), folder)
        terms.append((_function_of_time(term, "g"), left, right))
    return Superoperator(terms)
