"""This module reads the operators and the dynamics of a problem file."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from vqs_cirq.formats.hamiltonians.files import load_operator
from vqs_cirq.formats.schema import (
    FILE_KEYS,
    KINDS,
    MODELS,
    OPERATOR_KEYS,
    OPERATOR_SOURCES,
    kind_of,
)
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, Lindblad, RealTime, Superoperator
from vqs_cirq.model.operators import fermions, spin_models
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
from vqs_cirq.support.text.tables import Table, as_real, located

_MAKERS: dict[str, Callable[..., Any]] = {
    "ising": spin_models.ising,
    "heisenberg": spin_models.heisenberg,
    "hubbard": fermions.fermi_hubbard,
}


def read_operator(data: Any, name: str, folder: Path, *, rated: bool = False) -> Operator:
    """Read text, a table that names its source, or a list of those, which are added."""
    # A jump operator is an entry of a list already, so a pair there has its factor.
    entries = data if isinstance(data, list) and not (rated and _as_pair(data)) else [data]
    if len(entries) == 2 and _as_pair(entries) and _is_factor(entries[1]):
        warn_of_constant(name, entries[1], "put the two in a list of their own")
    if not entries:
        raise VqsError(f"{name} is an empty list. Give it a term.")
    keys = (*OPERATOR_KEYS, "rate") if rated else OPERATOR_KEYS
    summands = []
    for entry in entries:
        source, factor = _as_pair(entry) or (entry, None)
        table = Table(source if isinstance(source, dict) else {"terms": source}, keys, name)
        operator = _with_factors(_source(table, folder), table)
        with located(name):
            summands.append(operator if factor is None else _weighted(operator, factor))
    return Operator.sum_of(summands, name)


def _with_factors(source: Any, table: Table) -> Operator:
    with located(table.name):
        operator = as_operator(source)
    factors = [_of_time(table, "envelope")] if "envelope" in table else []
    if "rate" in table:
        rate = _of_time(table, "rate")
        if isinstance(rate, str) or rate.is_negative:
            raise VqsError(
                f"{table.path('rate')} must be a plain expression, and not negative. Use envelope, "
                "or kind = 'superoperator'."
            )
        factors.append(sympy.sqrt(rate))
    if factors and not isinstance(factors[0], str):
        factors = [sympy.Mul(*factors)]
    return functools.reduce(with_factor, factors, operator)


def _is_number(entry: Any) -> bool:
    return isinstance(entry, int | float) and not isinstance(entry, bool)


def _is_factor(entry: Any) -> bool:
    return _is_number(entry) or is_coefficient_text(entry)


def _as_pair(entry: Any) -> tuple[Any, Any] | None:
    """Return an operator and its coefficient, if the entry lists those in either order."""
    if not isinstance(entry, list) or len(entry) != 2:
        return None
    for term, factor in (entry, entry[::-1]):
        if isinstance(term, str | dict) and _is_factor(factor) and not _is_factor(term):
            return term, factor
    return None


def _weighted(operator: Operator, factor: Any) -> Operator:
    envelope = Factor(factor if isinstance(factor, str) else repr(as_real(factor)))
    if not envelope.is_constant:
        return with_factor(operator, envelope)
    value = envelope(0)
    parts = (
        dataclasses.replace(part, terms={p: value * c for p, c in part.terms.items() if value})
        for part in operator.parts
    )
    return dataclasses.replace(operator, parts=tuple(parts))


def _of_time(table: Table, key: str) -> Any:
    """Return a sympy expression, or the checked text if it is in QuTiP's syntax."""
    value = table.get(key)
    with located(table.path(key)):
        return Factor(value if isinstance(value, str) else repr(as_real(value))).source


def _source(table: Table, folder: Path) -> Any:
    source = table.one_of(OPERATOR_SOURCES)
    if source == "model":
        return _model(table)
    own = {"file": (*FILE_KEYS, "key", "qubit_zero"), "terms": ("qubit_zero",)}.get(source, ())
    table.only([source, "envelope", "rate", *own], f"with {source}")
    end = table.choice("qubit_zero", ENDS, None)
    if source == "file":
        options = table.given(FILE_KEYS, table.items)
        path, key = beside(folder, table.text("file")), table.text("key", None)
        return load_operator(path, qubit_zero=end, key=key, **options)
    with located(table.path(source)):
        if source == "matrix":
            rows = table.items("matrix")
            if not all(isinstance(row, list) and len(row) == len(rows) for row in rows):
                raise VqsError("It must be a square list of lists.")
            return np.array([[as_complex(entry) for entry in row] for row in rows])
        terms = table.get("terms")
        lines = terms if isinstance(terms, list) else [terms]
        return operator_of_text("\n".join(map(_line, lines)), end)


def _line(entry: Any) -> str:
    if isinstance(entry, str) and re.match(r"(?i)\s*[xyz]_?[0-9][^,;]*\Z", entry):
        return f"+ {entry}"  # An entry is never the rest of the one before.
    if (pair := _as_pair(entry)) and isinstance(pair[0], str):
        term, factor = pair
        return f"({factor if isinstance(factor, str) else as_real(factor)}) * ({term})"
    return entry if isinstance(entry, str) else repr(as_real(entry))


def as_complex(entry: Any) -> complex:
    """Read a number, or text such as `0.5j`."""
    return parse_number(entry) if isinstance(entry, str) else as_real(entry)


def _model(table: Table) -> Any:
    model = table.choice("model", MODELS)
    make, keys = _MAKERS[model], MODELS[model]
    table.only(
        ["model", "size", "lattice", "envelope", "rate", *keys], f"in the {model.title()} model"
    )
    numbers = table.given(keys, table.real)
    with located(table.name):
        return make(*lattice_of(table), **numbers)


def lattice_of(table: Table) -> tuple[Any, str]:
    """Return the size and the kind of a model's lattice."""
    size = table.get("size")
    is_grid = isinstance(size, list)
    lattice = table.choice("lattice", spin_models.LATTICES, "grid" if is_grid else "chain")
    sides = [
        as_real(side) if isinstance(side, str) else side for side in (size if is_grid else [size])
    ]
    return sides if is_grid else sides[0], lattice


def read_dynamics(top: Table, table: Table, folder: Path) -> tuple[Dynamics, Operator | None]:
    """Return the dynamics, and the Hamiltonian if there is one."""
    kind = kind_of(top)
    table.only(["kind", *KINDS[kind]], f"with kind = {kind!r}")
    hamiltonian = None
    if "hamiltonian" in top or kind not in ("lindblad", "steady_state", "superoperator"):
        hamiltonian = read_operator(top.get("hamiltonian"), "hamiltonian", folder)
    if kind in ("lindblad", "steady_state"):
        jumps = [
            read_operator(entry, f"dynamics.jumps[{k}]", folder, rated=True)
            for k, entry in enumerate(table.items("jumps"))
        ]
        return Lindblad(hamiltonian, jumps), hamiltonian
    if kind != "superoperator":
        return (RealTime if kind == "real_time" else ImaginaryTime)(hamiltonian), hamiltonian
    terms: list[tuple[Any, Any, Any]] = []
    if hamiltonian:
        terms += [(-1j, hamiltonian.hermitian(), 1), (1j, 1, hamiltonian)]
    for k, entry in enumerate(table.items("terms")):
        term = Table(entry, ("g", "s", "t"), f"dynamics.terms[{k}]")
        left, right = (read_operator(term.get(key, "I"), term.path(key), folder) for key in "st")
        terms.append((_of_time(term, "g"), left, right))
    return Superoperator(terms), hamiltonian
