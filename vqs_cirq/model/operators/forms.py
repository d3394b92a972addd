"""Operators and functions of time, from every form in which a user may give them."""

from __future__ import annotations

import cmath
import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import scipy.sparse
import sympy

from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, expand_in_paulis
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.support.errors import InputWarning, VqsError, warn

_MAX_DENSE_QUBITS = 8


class Factor:
    """A checked function of time, from a number, a callable or a sympy expression in `t`."""

    def __init__(self, source: Any) -> None:
        self.source = source
        if isinstance(source, sympy.Expr):
            symbols = list(source.free_symbols)
            if len(symbols) > 1 or any(str(symbol) != "t" for symbol in symbols):
                raise VqsError(f"The time dependence {source} may have no symbol but t.")
            arguments = symbols or [sympy.Symbol("t")]
            self._function = sympy.lambdify(arguments, source, ["scipy", "numpy"])
        elif isinstance(source, numbers.Complex):
            self._function = np.poly1d([complex(source)])
        elif callable(source):
            self._function = source
        else:
            raise VqsError(
                f"{source!r} is no time dependence. Give a callable of time, or a sympy expression "
                "in t."
            )

    def __call__(self, time: float) -> complex:
        try:
            with np.errstate(all="ignore"):
                value = complex(self._function(time))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise VqsError(
                f"The time dependence {self.source} fails at t = {time}: {error}"
            ) from error
        if not cmath.isfinite(value):
            raise VqsError(f"The time dependence {self.source} is not finite at t = {time}.")
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        # What sympy has compiled cannot travel to another process.
        return Factor, (self.source,)


def as_operator(source: Any, name: str = "The operator") -> Operator:
    """Accept any form of operator that the package documents."""
    if isinstance(source, Operator):
        return dataclasses.replace(source, name=name)
    if fermions.is_fermionic(source) and hasattr(source, "n_electrons"):
        electrons = int(source.get_n_alpha_electrons()), int(source.get_n_beta_electrons())
        return Operator((_part(source, name),), name, electrons)
    if is_weighted(source):
        source = [source]
    if not isinstance(source, list | tuple) or _is_nested_matrix(source):
        return Operator((_part(source, name),), name)
    if (
        len(source) == 2
        and _is_number(source[1])
        and not _is_number(source[0])
        and not _is_pair(source[0])
    ):
        warn_of_constant(name, source[1], "write them in round brackets")
    parts = [_weighted_part(item, name) if _is_pair(item) else _part(item, name) for item in source]
    return Operator(tuple(parts) or (Part({}, ()),), name)


def is_weighted(source: Any) -> bool:
    """Whether this is a tuple of an operator and its factor: a number or a function of time."""
    if not isinstance(source, tuple) or len(source) != 2:
        return False
    first, factor = source
    is_function = callable(factor) and not isinstance(factor, cirq.Gate | cirq.PauliSum)
    return isinstance(factor, sympy.Expr) or is_function or _is_number(factor) != _is_number(first)


def is_one_operator(source: Any) -> bool:
    """Whether this is a single operator, although it may iterate over its terms or rows."""
    kinds = {kind.__name__ for kind in type(source).__mro__}
    if isinstance(source, list | tuple):
        return _is_nested_matrix(source)
    is_matrix = scipy.sparse.issparse(source) or getattr(source, "ndim", 0) == 2
    return (
        is_matrix
        or hasattr(source, "qubits")
        or fermions.is_fermionic(source)
        or bool(kinds & {"str", "QubitOperator", "SparsePauliOp"})
    )


def warn_of_constant(name: str, number: Any, remedy: str) -> None:
    """A number after an operator in a list is added, but may have been meant as its factor."""
    warn(
        f"{name} is a list of an operator and {number}, and is read as their sum. If the number is "
        f"a factor, {remedy}.",
        InputWarning,
    )


def _is_number(item: Any) -> bool:
    return isinstance(item, numbers.Complex)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and not _is_nested_matrix(item)


def _weighted_part(pair: Sequence[Any], name: str) -> Part:
    source, factor = pair
    if _is_number(source) and not (_is_number(factor) or is_weighted(("I", factor))):
        source, factor = factor, source
    return dataclasses.replace(_part(source, name), envelope=Factor(factor))


def _is_nested_matrix(source: Sequence[Any]) -> bool:
    return len(source) > 0 and all(
        isinstance(row, list | tuple) and all(isinstance(x, numbers.Number) for x in row)
        for row in source
    )


def _part(source: Any, name: str) -> Part:
    terms, qubits = _terms(source, name)
    try:
        numeric = {pauli: complex(weight) for pauli, weight in terms.items()}
    except TypeError as error:
        raise VqsError(
            f"{name} has a symbolic coefficient. Give time dependence as [H0, (H1, f)]."
        ) from error
    if not all(map(cmath.isfinite, numeric.values())):
        raise VqsError(f"{name} has a coefficient that is not finite.")
    is_matrix = isinstance(source, np.ndarray | list | tuple) or scipy.sparse.issparse(source)
    width = int(np.shape(source)[0]).bit_length() - 1 if is_matrix else None
    return Part({pauli: weight for pauli, weight in numeric.items() if weight}, qubits, width=width)


def _terms(source: Any, name: str) -> tuple[dict[Pauli, Any], tuple[cirq.Qid, ...] | None]:
    # Other packages' classes are known by name, so that neither has to be imported.
    kinds = {kind.__name__ for kind in type(source).__mro__}
    if isinstance(source, str):
        return parse_operator(source), None
    if isinstance(source, numbers.Complex):
        return {IDENTITY: source}, ()
    if fermions.is_fermionic(source):
        return _terms(fermions.on_qubits(source), name)
    if "QubitOperator" in kinds:
        return {Pauli.of(dict(key)): weight for key, weight in source.terms.items()}, None
    if "SparsePauliOp" in kinds:
        terms: dict[Pauli, Any] = {}
        for letters, wires, weight in source.to_sparse_list():
            pauli = Pauli.of(dict(zip(wires, letters, strict=True)))
            terms[pauli] = terms.get(pauli, 0) + weight
        return terms, None
    if isinstance(source, np.ndarray | list | tuple) or scipy.sparse.issparse(source):
        return _matrix_terms(source, name), None
    return _cirq_terms(source, name)


def _matrix_terms(source: Any, name: str) -> dict[Pauli, complex]:
    sizes = [(2**count,) * 2 for count in range(1, _MAX_DENSE_QUBITS + 1)]
    try:
        if np.shape(source) not in sizes:
            raise ValueError(f"its shape is {np.shape(source)}")
        matrix = np.asarray(source.toarray() if scipy.sparse.issparse(source) else source, complex)
        if not np.isfinite(matrix).all():
            raise ValueError("an entry is not finite")
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"{name} must be a 2ⁿ × 2ⁿ matrix of numbers with n up to {_MAX_DENSE_QUBITS}, but "
            f"{error}. Give a larger operator as a Pauli sum."
        ) from error
    return expand_in_paulis(matrix, range(len(matrix).bit_length() - 1))


def _cirq_terms(source: Any, name: str) -> tuple[dict[Pauli, Any], tuple[cirq.Qid, ...]]:
    try:
        if isinstance(source, cirq.Operation) and not isinstance(source, cirq.PauliString):
            source = cirq.PauliString(source)
        if not isinstance(source, cirq.PauliSum | cirq.PauliString):
            raise TypeError(type(source).__name__)
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"{name} must be a Pauli sum, a Pauli string, text such as '0.5 X0 Z1', a small "
            f"matrix, or a list such as [H0, (H1, f)]; got {source!r:.80}."
        ) from error
    qubits = tuple(sorted(source.qubits))
    wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
    return {
        Pauli.of({wire_of[qubit]: str(gate) for qubit, gate in string.items()}): string.coefficient
        for string in (source if isinstance(source, cirq.PauliSum) else [source])
    }, qubits
