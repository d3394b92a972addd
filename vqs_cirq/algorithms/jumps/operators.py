"""A trajectory has a dynamics between its jumps, and evolutions that make each jump.

Following a jump by real and imaginary time is the idea of Endo et al., arXiv 1812.08778.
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

# A jump's stages have up to 4ⁿ terms on its n qubits.
_WIDEST_JUMP = 5
# This much of the identity picks, of all unitaries that would do, the one that turns least.
_LEANING = 1e-5
# Terms below this, in radians, are what that leaves.
_NEGLIGIBLE = 1e-4


class Stage(NamedTuple):
    """A stage is an evolution that takes none of the trajectory's time."""

    dynamics: HamiltonianDynamics
    duration: float


@dataclasses.dataclass(frozen=True)
class _Product:
    """This is f(t)*·g(t)."""

    first: Envelope | None
    second: Envelope | None

    def __call__(self, time: float) -> complex:
        first, second = (f(time) if f else 1 for f in (self.first, self.second))
        return complex(first).conjugate() * second

    is_constant = False


def rate_operator(jump: Operator, system: Sequence[cirq.Qid], factor: complex = 1) -> Operator:
    """Return factor·L†L. The expectation of L†L is the rate of the jump."""
    wired, parts = jump.wired(system), []
    rows = list(map(_without_constant, wired.envelopes, wired.weights))
    for (f, lefts), (g, rights) in itertools.product(rows, repeat=2):
        terms: dict[Pauli, complex] = defaultdict(complex)
        for k, m in itertools.product(np.flatnonzero(lefts), np.flatnonzero(rights)):
            phase, product = wired.paulis[k].times(wired.paulis[m])
            terms[product] += factor * phase * lefts[k].conjugate() * rights[m]
        rounding = 1e-15 * np.linalg.norm(lefts) * np.linalg.norm(rights)
        kept = {pauli: weight for pauli, weight in terms.items() if abs(weight) > rounding}
        parts.append(Part(kept, tuple(system), _Product(f, g) if f or g else None))
    return Operator(tuple(parts), f"The rate of {jump.name.lower()}")


def _without_constant(f: Envelope | None, row: np.ndarray) -> tuple[Envelope | None, np.ndarray]:
    is_constant = isinstance(f, Factor) and isinstance(f.source, numbers.Complex)
    return (None, f(0) * row) if f and is_constant else (f, row)


def between_jumps(dynamics: Lindblad, system: Sequence[cirq.Qid]) -> NoJump:
    """Return the dynamics under H − (i/2)·Σ L†L."""
    losses = [rate_operator(jump, system, -0.5j) for jump in dynamics.jump_operators]
    hamiltonian = dynamics.hamiltonian.fixed_to(system)
    parts = (operator.parts for operator in (hamiltonian, *losses))
    return NoJump(Operator(tuple(itertools.chain(*parts)), "The Hamiltonian"))


def check_width(jump: WiredOperator) -> None:
    """Refuse a jump that would take too long to follow."""
    wires = {wire for pauli in jump.paulis for wire in pauli.letters}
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
    wires = sorted({wire for pauli in jump.paulis for wire in pauli.letters})
    matrix = np.tensordot(jump.coefficients(time), [p.matrix(wires) for p in jump.paulis], 1)
    _, sizes, axes = np.linalg.svd(matrix)
    damping = axes.conj().T * -np.log(np.maximum(sizes / sizes[0], leftover)) @ axes
    unitary = scipy.linalg.polar(matrix / sizes[0] + _LEANING * np.eye(len(matrix)))[0]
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
    kept = {p: c.real for p, c in terms.items() if p.support and abs(c) > _NEGLIGIBLE}
    if not kept:
        return []
    duration = max(map(abs, kept.values()))
    part = Part({pauli: complex(c / duration) for pauli, c in kept.items()}, tuple(system))
    return [Stage(kind(Operator((part,), "A jump")), duration)]
