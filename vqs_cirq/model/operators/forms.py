"""Conversion to an `Operator` from every form in which a user may give one.

A single operator is Cirq's, Qiskit's, QuTiP's or OpenFermion's, a text, a matrix or a number. A
list is a sum, and a pair `(operator, factor)` is a product with a number or a function of time.
"""

from __future__ import annotations

import cmath
import dataclasses
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np
import scipy.sparse
import sympy

from vqs_cirq.model.foreign import (
    Molecule,
    OpenFermionOperator,
    QiskitObject,
    QutipObject,
    is_from,
)
from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.envelopes import (
    Factor,
    is_coefficient_text,
    is_table_of_values,
    multiply_by_envelope,
)
from vqs_cirq.model.operators.from_qutip import is_qutip, operator_parts
from vqs_cirq.model.operators.matrices import matrix_part
from vqs_cirq.model.operators.notations.letters import ENDS
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, mask_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.operators.text import read_parts
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, VqsError, warn

# What makes a text an operator and not a coefficient: a factor such as X0, a lone I, or a [.
_OPERATOR_TEXT = re.compile(r"(?i)(?<![a-z])[xyz]_?[0-9(]|\bI\b|\[")
# The time t as a word of its own, or after a digit as in 2t.
_TIME = re.compile(r"(?<![^\W\d])t\b")

EnvelopeLike: TypeAlias = (
    complex | str | sympy.Expr | Callable[..., complex] | tuple[np.ndarray, np.ndarray]
)
_Single: TypeAlias = (
    Operator
    | cirq.PauliSum
    | cirq.Operation
    | str
    | complex
    | np.ndarray
    | scipy.sparse.sparray
    | scipy.sparse.spmatrix
    | QiskitObject
    | QutipObject
    | OpenFermionOperator
    | Molecule
)
# One operator; one with its factor; or a list of those, which are added.
OperatorLike: TypeAlias = (
    _Single | Sequence[_Single | EnvelopeLike | Sequence[_Single | EnvelopeLike]]
)


def as_operator(source: OperatorLike, name: str = "The operator") -> Operator:
    """Return the checked operator of any documented form. Errors call it by `name`."""
    if isinstance(source, Operator):
        return dataclasses.replace(source, name=name)
    summands = [_summand(entry, name) for entry in _entries(source, name)]
    return Operator.sum_of(summands, name)


def named_operators(
    observables: Any, function: Callable[[Operator], Any] | None = None
) -> dict[str, Any]:
    """Return the user's observables as checked operators, each sent through the function."""
    if not isinstance(observables, Mapping | None):
        raise VqsError("observables must map each name to an operator, as in {'Z0': cirq.Z(q)}.")
    by_name = {}
    for name, observable in (observables or {}).items():
        operator = as_operator(observable, f"The observable {name!r}")
        by_name[str(name)] = function(operator) if function else operator
    return by_name


def operator_of_text(text: str, qubit_zero: str | None) -> Operator:
    """Read an operator's text. `qubit_zero` is the end at which a string like IIZZ has qubit 0."""
    end = None if qubit_zero is None else choice("qubit_zero", qubit_zero, ENDS)
    name = "The operator"
    parts = tuple(_validate_part(part, name) for part in read_parts(text, end))
    return Operator(parts, name)


def _entries(source: Any, name: str) -> Sequence[Any]:
    """Return the summands, each of which is an operator or a pair of one and its factor."""
    if is_weighted(source) or not isinstance(source, list | tuple) or _is_nested_matrix(source):
        return [source]
    _warn_of_stray_factor(source, name)
    return source


def _warn_of_stray_factor(entries: Sequence[Any], name: str) -> None:
    """Warn of an entry in a list that is added, but looks like the factor of its neighbour."""
    if len(entries) == 2:
        first, second = entries
        if not _is_constant(first) and not _is_pair(first) and _is_constant(second):
            warn_of_constant(name, second, remedy="write them in round brackets")
            return
    if any(map(is_qutip, entries)):
        coefficients = [entry for entry in entries if is_coefficient_text(entry)]
        if coefficients:
            warn_of_constant(name, coefficients[0], remedy="put the two in a list of their own")


def _summand(entry: Any, name: str) -> Operator:
    """Return one operator, or the product of an operator and its factor, in either order."""
    if _is_pair(entry):
        source, factor = entry
        is_factor = _is_constant(factor) or isinstance(factor, sympy.Expr) or _is_function(factor)
        if _is_constant(source) and not is_factor:
            source, factor = factor, source
        return with_factor(as_operator(source, name), factor)
    if isinstance(entry, Operator):
        return entry
    parts = tuple(_validate_part(part, name) for part in _parts(entry, name))
    return Operator(parts, name, fermions.electrons_of(entry))


def with_factor(operator: Operator, factor: Any) -> Operator:
    """Multiply an operator by a number or a function of time. A molecule keeps its electrons."""
    envelope = Factor(factor)
    parts = tuple(multiply_by_envelope(part, envelope) for part in operator.parts)
    return dataclasses.replace(operator, parts=parts)


def is_weighted(source: Any) -> bool:
    """Return whether it is the pair of an operator and its factor, and not a sum of two.

    A factor is a function of time, or in a tuple also a number. After one of QuTiP's operators,
    whatever QuTiP takes for a coefficient is a factor.
    """
    if not isinstance(source, list | tuple) or len(source) != 2:
        return False
    first, factor = source
    if _is_function(factor):
        return not _is_pair(first)
    if is_qutip(first):
        return _is_constant(factor) or _is_misspelt_coefficient(factor)
    is_scaled = isinstance(factor, sympy.Expr) or _is_constant(factor) != _is_constant(first)
    return isinstance(source, tuple) and is_scaled


def _is_misspelt_coefficient(item: Any) -> bool:
    """Return whether it is a text that has no sign of being an operator."""
    return isinstance(item, str) and not _OPERATOR_TEXT.search(item)


def _is_constant(item: Any) -> bool:
    """Return whether it is a number, or the text of one."""
    return _is_number(item) or (is_coefficient_text(item) and not _is_function(item))


def _is_function(factor: Any) -> bool:
    """Return whether it is a function of time: a text, an expression, a callable or a table."""
    if isinstance(factor, str):
        return is_coefficient_text(factor) and bool(_TIME.search(factor))
    if isinstance(factor, sympy.Expr):
        return bool(factor.free_symbols)
    is_operator = isinstance(factor, cirq.Gate) or is_one_operator(factor)
    is_callable = callable(factor) and not is_operator
    return is_callable or is_table_of_values(factor)


def is_one_operator(source: Any) -> bool:
    """Return whether it is a single operator, although it may iterate over its terms or rows."""
    if isinstance(source, list | tuple):
        return _is_nested_matrix(source)
    return (
        isinstance(source, str)
        or scipy.sparse.issparse(source)
        or getattr(source, "ndim", 0) == 2
        or hasattr(source, "qubits")
        or fermions.is_fermionic(source)
        or is_qutip(source)
        or is_from("openfermion", source, "SymbolicOperator")
        or is_from("qiskit", source, "SparsePauliOp", "SparseObservable", "Pauli", "Operator")
    )


def warn_of_constant(name: str, number: Any, remedy: str) -> None:
    """Warn of a number after an operator in a list: it is added, but may be meant as a factor."""
    warn(
        f"{name} is a list of an operator and {number}, and is read as their sum. If the number is "
        f"a factor, {remedy}.",
        InputWarning,
    )


def _is_number(item: Any) -> bool:
    return isinstance(item, numbers.Complex)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and not _is_nested_matrix(item)


def _is_nested_matrix(source: Sequence[Any]) -> bool:
    """Return whether it is a matrix, written as a list of rows of numbers."""
    return len(source) > 0 and all(map(_is_row_of_numbers, source))


def _is_row_of_numbers(row: Any) -> bool:
    return isinstance(row, list | tuple) and all(isinstance(item, numbers.Number) for item in row)


def _validate_part(part: Part, name: str) -> Part:
    """Return the part with finite complex coefficients, and without those that are zero."""
    try:
        numeric = {pauli: complex(weight) for pauli, weight in part.terms.items()}
    except (TypeError, RuntimeError) as error:
        raise VqsError(
            f"{name} has a symbolic coefficient. Give time dependence as [H0, (H1, f)]."
        ) from error
    if not all(map(cmath.isfinite, numeric.values())):
        raise VqsError(f"{name} has a coefficient that is not finite.")
    nonzero = {pauli: weight for pauli, weight in numeric.items() if weight}
    return dataclasses.replace(part, terms=nonzero)


def _parts(source: Any, name: str) -> list[Part]:
    """Convert a single operator to parts, whose coefficients are not yet checked."""
    if isinstance(source, str):
        return read_parts(source)
    if isinstance(source, numbers.Complex):
        return [Part({IDENTITY: complex(source)}, qubits=())]
    if fermions.is_fermionic(source) or is_from("openfermion", source, *fermions.ON_QUBITS):
        return [Part(fermions.pauli_terms(source), qubits=None)]
    if is_from("qiskit", source, "SparsePauliOp", "SparseObservable", "Pauli"):
        return [Part(_qiskit_terms(source), qubits=None)]
    if is_from("qiskit", source, "Operator") and source.num_qubits:
        return [matrix_part(source.reverse_qargs().data, name)]
    if is_qutip(source):
        return operator_parts(source, name)
    if isinstance(source, np.ndarray | list | tuple) or scipy.sparse.issparse(source):
        return [matrix_part(source, name)]
    return [_cirq_part(source, name)]


def _qiskit_terms(source: Any) -> dict[Pauli, Any]:
    if is_from("qiskit", source, "Pauli"):
        x = mask_of(np.flatnonzero(source.x).tolist())
        z = mask_of(np.flatnonzero(source.z).tolist())
        return {Pauli(x, z): (-1j) ** int(source.phase)}
    strings = source.as_paulis() if hasattr(source, "as_paulis") else source
    terms: dict[Pauli, Any] = {}
    for letters, wires, weight in strings.to_sparse_list():
        pauli = Pauli.of(dict(zip(wires, letters, strict=True)))
        terms[pauli] = terms.get(pauli, 0) + weight
    return terms


def _cirq_part(source: Any, name: str) -> Part:
    """Convert one of Cirq's operators. As the last form that is tried, refuse anything else."""
    try:
        if isinstance(source, cirq.BaseDensePauliString):
            source = source.on(*cirq.LineQubit.range(len(source)))
        if isinstance(source, cirq.Operation) and not isinstance(source, cirq.PauliString):
            source = cirq.PauliString(source)
        if not isinstance(source, cirq.PauliSum | cirq.PauliString):
            raise TypeError(type(source).__name__)
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"{name} must be a Pauli sum, a Pauli string, text such as '0.5 X0 Z1', a "
            "matrix, an operator of Qiskit, QuTiP or OpenFermion, or a list such as [H0, (H1, f)]; "
            f"got {source!r:.80}."
        ) from error
    qubits = tuple(sorted(source.qubits))
    wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
    strings = source if isinstance(source, cirq.PauliSum) else [source]
    terms: dict[Pauli, Any] = {}
    for string in strings:
        letters = {wire_of[qubit]: str(gate) for qubit, gate in string.items()}
        terms[Pauli.of(letters)] = string.coefficient
    return Part(terms, qubits)
