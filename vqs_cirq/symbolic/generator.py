"""Pauli expansion of the generator of a mixed state's dynamics, such as a Lindbladian.

The form 𝓛(ρ) = Σ g·S ρ T† is that of Yuan, Endo, Zhao, Li and Benjamin, arXiv 1812.08767.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import cirq
import numpy as np
import scipy.sparse

from vqs_cirq.model.dynamics import (
    Dynamics,
    HamiltonianDynamics,
    ImaginaryTime,
    Lindblad,
    Superoperator,
    check_dynamics,
)
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.errors import VqsError

# A weight that is this share of the terms which add up to it is only their rounding.
_ROUNDING = 1e-15
# The share of the largest weight by which 𝓛(ρ) may fail to be Hermitian, from rounding alone.
_HERMITIAN_TOLERANCE = 1e-10


class Generator:
    """The superoperator 𝓛(ρ) = Σ g(t)·S ρ T, over `pairs` of Pauli strings (S, T).

    The weights g are a fixed sparse map of the operators' coefficients at the time t.

    Attributes:
        normalised: Whether −Tr(𝓛(ρ))·ρ is to be added. In imaginary time that is 2Eρ.
    """

    def __init__(self, dynamics: Dynamics, system: Sequence[cirq.Qid]) -> None:
        self.normalised = isinstance(dynamics, ImaginaryTime)
        self._index: dict[tuple[Pauli, Pauli], int] = {}
        self._entries: list[tuple[int, int, complex]] = []
        self._sources: list[Callable[[float], np.ndarray]] = []
        self._size = 0
        if isinstance(dynamics, HamiltonianDynamics):
            self._add_hamiltonian(dynamics.hamiltonian.wired(system))
        if isinstance(dynamics, Lindblad):
            for jump in (operator.wired(system) for operator in dynamics.jump_operators):
                self._add_sandwich(lambda time: 1, jump, jump, damped=True)
        if isinstance(dynamics, Superoperator):
            for factor, left, right in dynamics.terms:
                self._add_sandwich(factor, left.wired(system), right.wired(system), damped=False)
        self.is_static = not isinstance(dynamics, Superoperator) and not any(
            part.envelope for operator in dynamics.operators() for part in operator.parts
        )

        self.pairs = list(self._index)
        rows, columns, weights = np.array(self._entries, complex).reshape(-1, 3).T
        self._map = scipy.sparse.csr_array(
            (weights, (rows.real.astype(int), columns.real.astype(int))),
            shape=(len(self.pairs), self._size),
        )
        if self.is_static:
            self._drop_cancelled_pairs()
        position = {pair: k for k, pair in enumerate(self.pairs)}
        # The place of (T, S) for each pair (S, T), or −1 if there is none.
        self._mirror = np.array([position.get((t, s), -1) for s, t in self.pairs], dtype=int)

    def _drop_cancelled_pairs(self) -> None:
        # What is left where terms cancel is rounding, whatever the unit of energy.
        added = abs(self._map) @ np.abs(self._coefficients(0.0))
        surviving = np.flatnonzero(np.abs(self._unchecked_weights(0.0)) > _ROUNDING * added)
        self.pairs = [self.pairs[k] for k in surviving]
        self._map = self._map[surviving]

    def weights(self, time: float) -> np.ndarray:
        """Return the g of each pair at `time`."""
        weights = self._unchecked_weights(time)
        mirrored = np.append(weights, 0)[self._mirror]
        mismatch = np.abs(weights - mirrored.conj())
        if mismatch.max(initial=0) > _HERMITIAN_TOLERANCE * np.abs(weights).max(initial=0):
            left, right = self.pairs[int(mismatch.argmax())]
            raise VqsError(
                f"The superoperator does not keep ρ Hermitian at t = {time:g}, so θ̇ would be "
                f"complex: its term ({left}) ρ ({right}) lacks a partner. With each (g, S, T), "
                "include (g*, T, S)."
            )
        return weights

    def _unchecked_weights(self, time: float) -> np.ndarray:
        return self._map @ self._coefficients(time)

    def _coefficients(self, time: float) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(source(time) for source in self._sources)])

    def _add(self, left: Pauli, right: Pauli, source: int, weight: complex) -> None:
        """Add weight·left ρ right, times coefficient number `source` of the next source."""
        row = self._index.setdefault((left, right), len(self._index))
        self._entries.append((row, self._size + source, weight))

    def _add_hamiltonian(self, hamiltonian: WiredOperator) -> None:
        """Add −i[H, ρ], or in imaginary time −{H, ρ}."""
        before = -1 if self.normalised else -1j
        after = -1 if self.normalised else 1j
        for k, pauli in enumerate(hamiltonian.paulis):
            # A constant in H drops out of both equations.
            if pauli.support:
                self._add(pauli, IDENTITY, k, before)
                self._add(IDENTITY, pauli, k, after)
        self._sources.append(hamiltonian.real_coefficients)
        self._size += len(hamiltonian.paulis)

    def _add_sandwich(
        self,
        factor: Callable[[float], complex],
        left: WiredOperator,
        right: WiredOperator,
        *,
        damped: bool,
    ) -> None:
        """Add factor·A ρ B† for A = `left` and B = `right`, and if `damped` also −½{B†A, ρ}."""
        for k, (s, t) in enumerate(itertools.product(left.paulis, right.paulis)):
            self._add(s, t, k, 1)
            if damped:
                phase, product = t.times(s)
                self._add(product, IDENTITY, k, -phase / 2)
                self._add(IDENTITY, product, k, -phase / 2)

        def coefficients(time: float) -> np.ndarray:
            return factor(time) * np.kron(left.coefficients(time), right.coefficients(time).conj())

        self._sources.append(coefficients)
        self._size += len(left.paulis) * len(right.paulis)


def expand_generator(
    dynamics: Dynamics, time: float = 0.0
) -> list[tuple[complex, cirq.PauliString, cirq.PauliString]]:
    """Return the triples (g, S, T) of Pauli strings with 𝓛(ρ) = Σ g·S ρ T† at `time`.

    For `ImaginaryTime` this is the linear part −{H, ρ}, without the constant of H. The full
    generator also has −Tr(𝓛(ρ))·ρ, which depends on the state.

    Args:
        dynamics: Any equation of motion.
        time: Where a time-dependent operator is taken.

    Returns:
        Each g as a number, with its S and T.

    >>> import vqs_cirq as vqs
    >>> sorted(g.imag for g, _, _ in vqs.expand_generator(vqs.RealTime("X0")))  # −iXρ + iρX
    [-1.0, 1.0]
    """
    check_dynamics(dynamics)
    qubits = dynamics.qubits()
    generator = Generator(dynamics, qubits)
    return [
        (complex(weight), left.on(qubits), right.on(qubits))
        for weight, (left, right) in zip(generator.weights(time), generator.pairs, strict=True)
        if weight
    ]
