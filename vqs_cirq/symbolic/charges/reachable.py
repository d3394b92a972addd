"""Conserved quantities of a circuit that reaches few bit strings, by listing those.

The circuit of a fermionic ground state is shortened by what is known of the state that each gate
meets. Its gates then conserve the number of particles only on the strings that they can meet.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.operators.pauli import Pauli, mask_of
from vqs_cirq.symbolic.charges.pullback import Excitation

# The most wires of a bit string that is held as one integer.
_WIDEST = 62
# The most bit strings that are followed, summed over the gates. A judgement: it takes under a
# second, and holds a molecule of 14 qubits with 5,000 gates.
_MOST_WORK = 3_000_000
# On more wires than this, a circuit that has reached half of all bit strings is given up. No number
# of particles has a quarter of them there, and an excitation under way only doubles their number.
_NARROW = 9
# A smaller amplitude is what rounding leaves of two that cancel.
_CANCELLED = 1e-11


class Reachable:
    """The bit strings in which a circuit can end, by (string, wire)."""

    def __init__(self, strings: np.ndarray, width: int) -> None:
        self._bits = strings[:, None] >> np.arange(width) & 1

    @classmethod
    def of(cls, blocks: Sequence[FusedGate | Excitation], width: int) -> Reachable | None:
        """Return the strings that these blocks reach from all-zeros, unless they are too many."""
        if width > _WIDEST:
            return None
        strings = np.zeros(1, np.int64)
        amplitudes = np.ones(1, complex)
        work = 0
        for block in blocks:
            gates = block.angles.items() if isinstance(block, Excitation) else [block]
            for gate in gates:
                if isinstance(gate, FusedGate):
                    branches = _branch_by_matrix(gate, strings, amplitudes)
                else:
                    branches = _branch_by_rotation(*gate, strings, amplitudes)
                strings, amplitudes = _add_branches(*branches)
                work += len(strings)
                if work > _MOST_WORK or (width > _NARROW and 2 * len(strings) >= 2**width):
                    return None
        return cls(strings, width)

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Gram matrix of the scatter of each Σ w·Z, and each one's first value."""
        values = (1 - 2 * self._bits) @ weights
        scatter = values - values[0]
        return scatter.T @ scatter / len(values), values[0]

    def parity(self, sites: Collection[int]) -> int | None:
        """Return the parity of the number of ones on these sites, if it is definite."""
        parities = self._bits[:, list(sites)].sum(axis=1) % 2
        return int(parities[0]) if (parities == parities[0]).all() else None


def _branch_by_matrix(
    gate: FusedGate, strings: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a gate makes of each string, and with which amplitude, by (outcome, string)."""
    columns = np.zeros(len(strings), int)
    outcomes = np.zeros(1, np.int64)
    for site in gate.sites:
        columns = 2 * columns + (strings >> site & 1)
        outcomes = (outcomes[:, None] | [0, 1 << site]).ravel()
    others = strings & ~mask_of(gate.sites)
    return outcomes[:, None] | others, gate.matrix[:, columns] * amplitudes


def _branch_by_rotation(
    pauli: Pauli, angle: float, strings: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same for the rotation exp(−i·angle·P/2)."""
    flipped = strings ^ pauli.x
    phases = pauli.phase * np.where(np.bitwise_count(flipped & pauli.z) % 2, -1, 1)
    staying = np.cos(angle / 2) * amplitudes
    moving = -1j * np.sin(angle / 2) * phases * amplitudes
    return np.array([strings, flipped]), np.array([staying, moving])


def _add_branches(strings: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct strings whose amplitudes do not cancel, with their sums."""
    is_present = np.abs(amplitudes) > _CANCELLED
    distinct, places = np.unique(strings[is_present], return_inverse=True)
    terms = amplitudes[is_present]
    sums = np.bincount(places, terms.real) + 1j * np.bincount(places, terms.imag)
    remains = np.abs(sums) > _CANCELLED
    return distinct[remains], sums[remains]
