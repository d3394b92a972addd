"""An operator is read here from every form in which a user may give it."""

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
    weighted,
)
from vqs_cirq.model.operators.from_qutip import is_qutip, operator_parts
from vqs_cirq.model.operators.matrices import matrix_part
from vqs_cirq.model.operators.notations.letters import ENDS
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, mask_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.operators.text import read_parts
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, VqsError, warn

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
    """Accept any form of operator that the package documents."""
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
    operators = (
        (n, as_operator(o, f"The observable {n!r}")) for n, o in (observables or {}).items()
    )
    return {str(name): function(own) if function else own for name, own in operators}


def operator_of_text(text: str, qubit_zero: str | None) -> Operator:
    """Read an operator's text. `qubit_zero` is the end at which a string like IIZZ has qubit 0."""
    end = None if qubit_zero is None else choice("qubit_zero", qubit_zero, ENDS)
    name = "The operator"
    return Operator(tuple(_checked(part, name) for part in read_parts(text, end)), name)


def _entries(source: Any, name: str) -> Sequence[Any]:
    """Return the summands, each of which is an operator or a pair of one and its factor."""
    if is_weighted(source) or not isinstance(source, list | tuple) or _is_nested_matrix(source):
        return [source]
    is_two = len(source) == 2 and not _is_constant(source[0]) and not _is_pair(source[0])
    if is_two and _is_constant(source[1]):
        warn_of_constant(name, source[1], "write them in round brackets")
    elif any(map(is_qutip, source)) and (stray := list(filter(is_coefficient_text, source))):
        warn_of_constant(name, stray[0], "put the two in a list of their own")
    return source


def _summand(entry: Any, name: str) -> Operator:
    if _is_pair(entry):
        source, factor = entry
        is_factor = _is_constant(factor) or isinstance(factor, sympy.Expr) or _is_function(factor)
        if _is_constant(source) and not is_factor:
            source, factor = factor, source
        return with_factor(as_operator(source, name), factor)
    if isinstance(entry, Operator):
        return entry
    parts = tuple(_checked(part, name) for part in _parts(entry, name))
    return Operator(parts, name, fermions.electrons_of(entry))


def with_factor(operator: Operator, factor: Any) -> Operator:
    """Multiply an operator by a number or a function of time. A molecule keeps its electrons."""
    envelope = Factor(factor)
    return dataclasses.replace(operator, parts=tuple(weighted(p, envelope) for p in operator.parts))


def is_weighted(source: Any) -> bool:
    """Tell whether this is an operator and its factor: a function of time, or in a tuple a number.

    After one of QuTiP's operators, whatever QuTiP takes for a coefficient is a factor.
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
    return isinstance(item, str) and not re.search(r"(?i)(?<![a-z])[xyz]_?[0-9(]|\bI\b|\[", item)


def _is_constant(item: Any) -> bool:
    return _is_number(item) or (is_coefficient_text(item) and not _is_function(item))


def _is_function(factor: Any) -> bool:
    if isinstance(factor, str):
        return is_coefficient_text(factor) and bool(re.search(r"(?<![^\W\d])t\b", factor))
    if isinstance(factor, sympy.Expr):
        return bool(factor.free_symbols)
    is_operator = isinstance(factor, cirq.Gate) or is_one_operator(factor)
    is_callable = callable(factor) and not is_operator
    return is_callable or is_table_of_values(factor)


def is_one_operator(source: Any) -> bool:
    """Tell whether this is a single operator, although it may iterate over its terms or rows."""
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
    if is_qutip(source):
        return operator_parts(source, name)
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
