"""The operators of a trajectory: H − (i/2)·Σ L†L between jumps, and the evolutions of each jump.

By the polar decomposition, a jump L ∝ exp(−iB)·exp(−A) is imaginary time under A and then real time
under B. Following it so is the idea of Endo et al., arXiv 1812.08778.
"""

from __future__ import annotations

import dataclasses
import itertools
import numbers
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.linalg

from vqs_cirq.model.dynamics import HamiltonianDynamics, ImaginaryTime, Lindblad, NoJump, RealTime
from vqs_cirq.model.operators.envelopes import Factor
from vqs_cirq.model.operators.pauli import Pauli, expand_in_paulis
from vqs_cirq.model.operators.sums import Envelope, Operator, Part, WiredOperator
from vqs_cirq.support.errors import VqsError

# The most qubits of a jump that is a sum of strings. A judgement: its stages have up to 4ⁿ terms.
_WIDEST_JUMP = 5
# This much of the identity picks, of all unitaries that would do, the one that turns least. A
# judgement: far above rounding, and far below what a run resolves.
_LEANING = 1e-5
# Terms below this, in radians, are what that leaning leaves: ten times its size.
_NEGLIGIBLE = 1e-4
# The share of a product's size below which one of its terms is rounding.
_ROUNDING = 1e-15


class Stage(NamedTuple):
    """One evolution of a jump, which takes none of the trajectory's time."""

    dynamics: HamiltonianDynamics
    duration: float


@dataclasses.dataclass(frozen=True)
class _Product:
    """The function f(t)*·g(t), where a missing factor is 1."""

    first: Envelope | None
    second: Envelope | None

    def __call__(self, time: float) -> complex:
        first = self.first(time) if self.first else 1
        second = self.second(time) if self.second else 1
        return complex(first).conjugate() * second

    is_constant = False


def rate_operator(jump: Operator, system: Sequence[cirq.Qid], factor: complex = 1) -> Operator:
    """Return factor·L†L. The expectation of L†L is the rate of the jump."""
    wired = jump.wired(system)
    rows = list(map(_absorb_constant, wired.envelopes, wired.weights))
    parts = []
    for (left_envelope, lefts), (right_envelope, rights) in itertools.product(rows, repeat=2):
        terms = _product_terms(wired.paulis, lefts, rights, factor)
        is_driven = left_envelope or right_envelope
        envelope = _Product(left_envelope, right_envelope) if is_driven else None
        parts.append(Part(terms, tuple(system), envelope))
    return Operator(tuple(parts), f"The rate of {jump.name.lower()}")


def _product_terms(
    paulis: Sequence[Pauli], lefts: np.ndarray, rights: np.ndarray, factor: complex
) -> dict[Pauli, complex]:
    """Return factor·A†B, where A and B have these weights on the same strings."""
    terms: dict[Pauli, complex] = defaultdict(complex)
    left_terms = np.flatnonzero(lefts).tolist()
    right_terms = np.flatnonzero(rights).tolist()
    for k, m in itertools.product(left_terms, right_terms):
        phase, product = paulis[k].times(paulis[m])
        terms[product] += factor * phase * lefts[k].conjugate() * rights[m]
    rounding = _ROUNDING * np.linalg.norm(lefts) * np.linalg.norm(rights)
    return {pauli: weight for pauli, weight in terms.items() if abs(weight) > rounding}


def _absorb_constant(
    envelope: Envelope | None, weights: np.ndarray
) -> tuple[Envelope | None, np.ndarray]:
    """Move an envelope that is only a number into the weights."""
    if isinstance(envelope, Factor) and isinstance(envelope.source, numbers.Complex):
        return None, envelope(0) * weights
    return envelope, weights


def between_jumps(dynamics: Lindblad, system: Sequence[cirq.Qid]) -> NoJump:
    """Return the dynamics under H − (i/2)·Σ L†L."""
    losses = [rate_operator(jump, system, -0.5j) for jump in dynamics.jump_operators]
    hamiltonian = dynamics.hamiltonian.fixed_to(system)
    parts = tuple(part for operator in (hamiltonian, *losses) for part in operator.parts)
    return NoJump(Operator(parts, "The Hamiltonian"))


def wires_of(jump: WiredOperator) -> list[int]:
    """Return the wires on which the jump acts, in rising order."""
    return sorted({wire for pauli in jump.paulis for wire in pauli.letters})


def check_width(jump: WiredOperator) -> None:
    """Refuse a jump that would take too long to follow."""
    wires = wires_of(jump)
    if len(jump.paulis) > 1 and len(wires) > _WIDEST_JUMP:
        raise VqsError(
            f"{jump.name} acts on {len(wires)} qubits, and a trajectory follows a sum of strings "
            f"on at most {_WIDEST_JUMP}. Use evolve_adaptive, which takes any Lindblad equation."
        )


def stages(
    jump: WiredOperator, time: float, system: Sequence[cirq.Qid], leftover: float
) -> list[Stage]:
    """Split L ∝ exp(−iB)·exp(−A) into imaginary time under A, and then real time under B.

    What L takes to zero keeps the amplitude `leftover`.
    """
    if len(jump.paulis) == 1:
        return _stage(RealTime, {jump.paulis[0]: np.pi / 2}, system)
    wires = wires_of(jump)
    strings = [pauli.matrix(wires) for pauli in jump.paulis]
    matrix = np.tensordot(jump.coefficients(time), strings, axes=1)

    _, singular_values, axes = np.linalg.svd(matrix)
    norm = singular_values[0]
    decay_exponents = -np.log(np.maximum(singular_values / norm, leftover))
    damping = axes.conj().T * decay_exponents @ axes

    unitary, _ = scipy.linalg.polar(matrix / norm + _LEANING * np.eye(len(matrix)))
    phases, basis = scipy.linalg.schur(unitary, "complex")
    turning = basis * -np.angle(phases.diagonal()) @ basis.conj().T
    return [
        *_stage(ImaginaryTime, expand_in_paulis(damping, wires), system),
        *_stage(RealTime, expand_in_paulis(turning, wires), system),
    ]


def _stage(
    kind: type[HamiltonianDynamics], terms: dict[Pauli, complex], system: Sequence[cirq.Qid]
) -> list[Stage]:
    """Return the stage with its largest coefficient scaled to 1, or nothing if it does nothing."""
    angles = {
        pauli: weight.real
        for pauli, weight in terms.items()
        if pauli.support and abs(weight) > _NEGLIGIBLE
    }
    if not angles:
        return []
    duration = max(map(abs, angles.values()))
    weights = {pauli: complex(angle / duration) for pauli, angle in angles.items()}
    part = Part(weights, tuple(system))
    return [Stage(kind(Operator((part,), "A jump")), duration)]
