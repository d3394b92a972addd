"""Unitaries on the environment of a mixed start, which change no correlation and save depth.

A thermal state's purification stands still if the environment runs backwards, under −Hᵀ (Karrasch,
Bardarson and Moore, arXiv 1111.4508). The circuits then have only B's light cone to follow.

A fermion's Jordan-Wigner string would make ψ + Bψ a cat state, since it turns every pair that it
passes into an orthogonal one. With Z on their partners too it leaves them as they are. Each
observable gets the same Z's, which undoes them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import cirq

from vqs_cirq.algorithms.correlating.start import ChainStart
from vqs_cirq.model.operators.pauli import Pauli, mask_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The fewest Z's that count as a Jordan-Wigner string. A judgement: a few layers make a shorter cat.
_SHORTEST_STRING = 2
# The truncation of the start for telling which H moves it less. A judgement: that needs no digits.
_ROUGH = Truncation(bond=16, cutoff=1e-8)


def string_partners(start: ChainStart, strings: Mapping[Pauli, complex]) -> tuple[cirq.Qid, ...]:
    """Return the partners of the sites on which all of B's strings have a Jordan-Wigner string."""
    wires = range(min(len(start.system), len(start.environment)))
    is_z = [all(string.letter(wire) == "Z" for string in strings) for wire in wires]
    length = [*is_z, False].index(False)
    ends_in_flip = any(string.x >> length & 1 for string in strings)
    return start.environment[:length] if ends_in_flip and length >= _SHORTEST_STRING else ()


def times_zs(operator: Operator, system: Sequence[cirq.Qid], zs: Sequence[cirq.Qid]) -> Operator:
    """Return an operator of the system, times Z on each of these further qubits."""
    mask = mask_of(range(len(system), len(system) + len(zs)))
    parts = []
    for part in operator.fixed_to(system).parts:
        terms = {Pauli(x, z | mask): weight for (x, z), weight in part.terms.items()}
        parts.append(Part(terms, (*system, *zs), part.envelope))
    return Operator(tuple(parts), operator.name)


def with_environment(hamiltonian: Operator, start: ChainStart, zs: Sequence[cirq.Qid]) -> Operator:
    """Return H ⊗ 1 − 1 ⊗ Hᵀ if the start moves less under that, and else H.

    Args:
        hamiltonian: H, fixed to the start's system.
        zs: The result of `string_partners`. Terms that do not commute with those Z's are left out.
    """
    if len(start.environment) != len(start.system):
        return hamiltonian
    string = Pauli(z=mask_of(range(len(zs))))
    backwards = []
    for part in hamiltonian.parts:
        terms = {
            pauli: weight if pauli.is_imaginary else -weight
            for pauli, weight in part.terms.items()
            if pauli.support and pauli.commutes(string)
        }
        backwards.append(dataclasses.replace(part, terms=terms, qubits=start.environment))
    doubled = dataclasses.replace(hamiltonian, parts=(*hamiltonian.parts, *backwards))
    state = start.compressor.source_state.truncated(_ROUGH)
    return min(hamiltonian, doubled, key=lambda H: _variance(H, start.chain, state))


def _variance(hamiltonian: Operator, chain: Sequence[cirq.Qid], state: Mps) -> float:
    wired = hamiltonian.wired(chain)
    terms = zip(wired.paulis, wired.real_coefficients(0.0), strict=True)
    moving = [(pauli, weight) for pauli, weight in terms if pauli.support]
    return mpo.variance(state, mpo.operator_tensors(moving, len(chain)))
