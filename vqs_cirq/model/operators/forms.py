"""Operators, from every form in which a user may give them."""

from __future__ import annotations

import cmath
import dataclasses
import numbers
from collections.abc import Callable, Sequence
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
from vqs_cirq.model.operators.envelopes import Factor, weighted
from vqs_cirq.model.operators.matrices import matrix_part
from vqs_cirq.model.operators.notations.letters import ENDS
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, mask_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.operators.text import read_parts
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.expressions import parse_expression

EnvelopeLike: TypeAlias = complex | str | sympy.Expr | Callable[..., complex]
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
    """Accept any form of operator that the package documents."""
    if isinstance(source, Operator):
        return dataclasses.replace(source, name=name)
    parts = tuple(_checked(part, name) for part in _listed_parts(source, name))
    return Operator(parts or (Part({}, ()),), name, fermions.electrons_of(source))


def operator_of_text(text: str, qubit_zero: str | None) -> Operator:
    """`qubit_zero` is the end at which a string of letters such as IIZZ has qubit 0."""
    end = None if qubit_zero is None else choice("qubit_zero", qubit_zero, ENDS)
    name = "The operator"
    return Operator(tuple(_checked(part, name) for part in read_parts(text, end)), name)


def _listed_parts(source: Any, name: str) -> list[Part]:
    if is_weighted(source):
        source = [source]
    if not isinstance(source, list | tuple) or _is_nested_matrix(source):
        return _parts(source, name)
    is_two = len(source) == 2 and not _is_number(source[0]) and not _is_pair(source[0])
    if is_two and _is_number(source[1]):
        warn_of_constant(name, source[1], "write them in round brackets")
    each = (_weighted_parts(s, name) if _is_pair(s) else _parts(s, name) for s in source)
    return [part for parts in each for part in parts]


def is_weighted(source: Any) -> bool:
    """Whether this is an operator and its factor: a function of time, or in a tuple a number."""
    if not isinstance(source, list | tuple) or len(source) != 2:
        return False
    first, factor = source
    if _is_function(factor):
        return not _is_pair(first)
    if _is_qutip(first):
        return _is_number(factor) or (isinstance(factor, np.ndarray) and factor.ndim == 1)
    is_scaled = isinstance(factor, sympy.Expr) or _is_number(factor) != _is_number(first)
    return isinstance(source, tuple) and is_scaled


def _is_function(factor: Any) -> bool:
    if isinstance(factor, str):
        try:
            return bool(parse_expression(factor, ["t"]).free_symbols)
        except VqsError:
            return False
    if isinstance(factor, sympy.Expr):
        return bool(factor.free_symbols)
    return callable(factor) and not (isinstance(factor, cirq.Gate) or is_one_operator(factor))


def _is_qutip(source: Any) -> bool:
    return is_from("qutip", source, "Qobj", "QobjEvo")


def is_one_operator(source: Any) -> bool:
    """Whether this is a single operator, although it may iterate over its terms or rows."""
    if isinstance(source, list | tuple):
        return _is_nested_matrix(source)
    return (
        isinstance(source, str)
        or scipy.sparse.issparse(source)
        or getattr(source, "ndim", 0) == 2
        or hasattr(source, "qubits")
        or fermions.is_fermionic(source)
        or _is_qutip(source)
        or is_from("openfermion", source, "SymbolicOperator")
        or is_from("qiskit", source, "SparsePauliOp", "SparseObservable", "Pauli", "Operator")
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


def _weighted_parts(pair: Sequence[Any], name: str) -> list[Part]:
    source, factor = pair
    is_factor = _is_number(factor) or isinstance(factor, sympy.Expr) or _is_function(factor)
    if _is_number(source) and not is_factor:
        source, factor = factor, source
    parts, envelope = _parts(source, name), Factor(factor)
    return [weighted(part, envelope) for part in parts]


def _is_nested_matrix(source: Sequence[Any]) -> bool:
    return len(source) > 0 and all(
        isinstance(row, list | tuple) and all(isinstance(x, numbers.Number) for x in row)
        for row in source
    )


def _checked(part: Part, name: str) -> Part:
    try:
        numeric = {pauli: complex(weight) for pauli, weight in part.terms.items()}
    except (TypeError, RuntimeError) as error:
        raise VqsError(
            f"{name} has a symbolic coefficient. Give time dependence as [H0, (H1, f)]."
        ) from error
    if not all(map(cmath.isfinite, numeric.values())):
        raise VqsError(f"{name} has a coefficient that is not finite.")
    return dataclasses.replace(part, terms={p: weight for p, weight in numeric.items() if weight})


def _parts(source: Any, name: str) -> list[Part]:
    if isinstance(source, Operator):
        return list(source.parts)
    if isinstance(source, str):
        return read_parts(source)
    if isinstance(source, numbers.Complex):
        return [Part({IDENTITY: complex(source)}, ())]
    if fermions.is_fermionic(source) or is_from("openfermion", source, *fermions.ON_QUBITS):
        return [Part(fermions.pauli_terms(source), None)]
    if is_from("qiskit", source, "SparsePauliOp", "SparseObservable", "Pauli"):
        return [Part(_qiskit_terms(source), None)]
    if is_from("qiskit", source, "Operator") and source.num_qubits:
        return [matrix_part(source.reverse_qargs().data, name)]
    if _is_qutip(source):
        return _qutip_parts(source, name)
    if isinstance(source, np.ndarray | list | tuple) or scipy.sparse.issparse(source):
        return [matrix_part(source, name)]
    return [Part(*_cirq_terms(source, name))]


def _qiskit_terms(source: Any) -> dict[Pauli, Any]:
    if is_from("qiskit", source, "Pauli"):
        x, z = (mask_of(np.flatnonzero(bits).tolist()) for bits in (source.x, source.z))
        return {Pauli(x, z): (-1j) ** int(source.phase)}
    strings = source.as_paulis() if hasattr(source, "as_paulis") else source
    terms: dict[Pauli, Any] = {}
    for letters, wires, weight in strings.to_sparse_list():
        pauli = Pauli.of(dict(zip(wires, letters, strict=True)))
        terms[pauli] = terms.get(pauli, 0) + weight
    return terms


def _qutip_parts(source: Any, name: str) -> list[Part]:
    if not source.isoper:
        remedy = "Superoperator(it)" if source.issuper else "a start, by prepare="
        raise VqsError(f"{name} is a Qobj of the type {source.type!r}. Give that as {remedy}.")
    if hasattr(source, "to_list"):
        entries = source.to_list()
        if not all(_is_qutip(entry) or _is_qutip(entry[0]) for entry in entries):
            raise VqsError(f"{name} is a function that returns a Qobj. Write it as [H0, [H1, f]].")
        return _listed_parts(entries, name)
    if any(size & (size - 1) for size in source.dims[0]):
        raise VqsError(
            f"{name} has subsystems of {source.dims[0]} levels. Only qubits are supported: pad "
            "each to a power of two."
        )
    return [matrix_part(source.to("csr").data_as("csr_matrix"), name)]


def _cirq_terms(source: Any, name: str) -> tuple[dict[Pauli, Any], tuple[cirq.Qid, ...]]:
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
    return {
        Pauli.of({wire_of[qubit]: str(gate) for qubit, gate in string.items()}): string.coefficient
        for string in (source if isinstance(source, cirq.PauliSum) else [source])
    }, qubits
