"""Conversion of QuTiP's operators and superoperators to Pauli sums, with their coefficients."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.envelopes import Factor, multiply_by_envelope
from vqs_cirq.model.operators.matrices import matrix_part, on_qubits
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.subsystems import levels_of, subsystems_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.support.errors import VqsError


def is_qutip(source: Any) -> bool:
    """Return whether it is a `Qobj` or a `QobjEvo`."""
    return is_from("qutip", source, "Qobj", "QobjEvo")


def operator_parts(source: Any, name: str) -> list[Part]:
    """Return a part for each summand of an operator."""
    if not source.isoper:
        remedy = "Superoperator(it)" if source.issuper else "a start, by prepare="
        raise VqsError(f"{name} is a Qobj of the type {source.type!r}. Give that as {remedy}.")
    return list(_parts(source, levels_of(source.dims[0], source.shape[0]), name))


def _parts(source: Any, levels: list[int], name: str) -> Iterator[Part]:
    """Yield a part for each matrix of a `Qobj` or `QobjEvo` on subsystems with these levels."""
    entries = source.to_list() if is_from("qutip", source, "QobjEvo") else [source]
    for entry in entries:
        matrix = entry
        coefficient = None
        if not is_qutip(entry):
            matrix, coefficient = entry
        if not is_qutip(matrix):
            raise VqsError(f"{name} is a function that returns a Qobj. Write it as [H0, [H1, f]].")
        sparse = matrix.to("csr").data_as("csr_matrix")
        part = matrix_part(on_qubits(sparse, levels), name)
        part = dataclasses.replace(part, subsystems=subsystems_of(levels))
        yield part if coefficient is None else multiply_by_envelope(part, Factor(coefficient))


def is_liouvillian(source: Any) -> bool:
    """Return whether it is one of QuTiP's objects, or its list such as [L0, [L1, f]]."""
    first = source[0] if isinstance(source, list) and source else source
    is_pair = isinstance(first, list | tuple) and len(first) == 2
    return is_qutip(first[0] if is_pair else first)


def superoperator_terms(source: Any) -> Iterator[tuple[Any, Operator, Operator]]:
    """Yield the triples (g, S, T) for which QuTiP's superoperator maps ρ to Σ g·S ρ T†."""
    entries = source if isinstance(source, list) else [source]
    if len(entries) == 2 and not is_liouvillian(entries[1:]):
        entries = [entries]  # One superoperator and its coefficient.
    for entry in entries:
        summand, *factors = entry if isinstance(entry, list | tuple) else [entry]
        if not is_qutip(summand) or not summand.issuper or summand.superrep != "super":
            raise VqsError("This is no superoperator. Give qutip.liouvillian(H, c_ops).")
        levels = levels_of(summand.dims[0][0], math.isqrt(summand.shape[0]))
        for part in _parts(summand, 2 * levels, "The superoperator"):
            for factor in factors:
                part = multiply_by_envelope(part, Factor(factor))
            yield from _split_sides(part, levels)


def _split_sides(part: Part, levels: list[int]) -> Iterator[tuple[Any, Operator, Operator]]:
    """Yield a triple (g, S, T) for each string of a superoperator.

    QuTiP stacks the columns of ρ, so S ρ T† is the matrix T* ⊗ S.
    """
    width = (part.width or 0) // 2
    subsystems = subsystems_of(levels)

    def one_term(string: Pauli, weight: complex) -> Operator:
        side = Part({string: weight}, qubits=None, width=width, subsystems=subsystems)
        return Operator((side,), name="")

    for (x, z), weight in part.terms.items():
        left = Pauli(x >> width, z >> width)
        right = Pauli(x % 2**width, z % 2**width)
        signed = -weight if right.is_imaginary else weight
        if part.envelope:
            yield part.envelope, one_term(left, signed), one_term(right, 1)
        else:
            yield signed, one_term(left, 1), one_term(right, 1)
