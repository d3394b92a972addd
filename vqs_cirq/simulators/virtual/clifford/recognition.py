"""Recognition of the rows of a sweep that are Clifford circuits, up to rotations that cancel.

Most such rotations cancel along one wire, as `residues` explains. A compiler that prepares a pair's
first state has more freedom: on a maximally entangled pair, any rotation of one qubit is undone by
one of the other. The gates that follow such a pair's first gate are therefore chosen afresh.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.simulators.virtual.clifford.gates import transfer_matrices
from vqs_cirq.simulators.virtual.clifford.residues import (
    FIXED,
    NO_AXIS,
    TOLERANCE,
    follow,
    needed_angle,
    split_off_residue,
    turn_rows,
)


class _Half(NamedTuple):
    """One wire of a pair that starts with a two-qubit gate.

    Attributes:
        before: Its events before that gate, all open gates.
        after: The numbers of the open gates that follow it at once.
        rest: Its events from the next fixed gate or measurement on.
        axis: An axis that the first of those lets pass.
    """

    before: np.ndarray
    after: np.ndarray
    rest: np.ndarray
    axis: int


class Recogniser:
    """A test of the rows of one circuit.

    Args:
        events: What each wire meets, as `follow` takes it.
        openings: The transfer matrix of each gate that is the first fixed one of both its wires.
    """

    def __init__(
        self, events: list[np.ndarray], openings: dict[tuple[int, ...], np.ndarray]
    ) -> None:
        self._events = events
        self._pairs: dict[int, tuple[tuple[int, ...], np.ndarray, list[_Half]]] = {}
        for wires, gate in openings.items():
            halves = [half for wire in wires if (half := _half_of(events[wire]))]
            if len(halves) == 2:
                self._pairs.update(dict.fromkeys(wires, (wires, gate, halves)))

    def __call__(self, exponents: np.ndarray, codes: np.ndarray) -> bool:
        """Tell whether a row of exponents is Clifford, and if so write each open gate's code."""
        settled: set[int] = set()
        for wire, events in enumerate(self._events):
            if wire in settled or follow(events, exponents, codes, NO_AXIS, 0.0):
                continue
            if wire not in self._pairs:
                return False
            wires, gate, halves = self._pairs[wire]
            if not _follow_pair(gate, halves, exponents, codes):
                return False
            settled.update(wires)
        return True


def _half_of(events: np.ndarray) -> _Half | None:
    """Cut a wire's events at its first two fixed ones, if there is an open gate between those."""
    fixed = np.flatnonzero(events[:, 0] == FIXED)
    if len(fixed) < 2 or fixed[1] == fixed[0] + 1:
        return None
    first, second = fixed[:2]
    return _Half(
        before=events[:first],
        after=events[first + 1 : second, 0],
        rest=events[second:],
        axis=int(np.argmax(events[second, 1:] != 0)),
    )


def _follow_pair(
    gate: np.ndarray, halves: list[_Half], exponents: np.ndarray, codes: np.ndarray
) -> bool:
    """Tell whether a pair's wires are Clifford with other gates after its first, and write them.

    A maximally entangled state is given by the orthogonal matrix of its correlations ⟨σᵢ⊗σⱼ⟩. One
    wire gets the Clifford gates nearest to its own, and the other's last makes up the difference.
    """
    if not all(follow(half.before, exponents, codes, NO_AXIS, 0.0) for half in halves):
        return False
    cliffords = transfer_matrices()
    starts = [half.before[:, 0] for half in halves]
    clifford = _correlations(gate, [cliffords[codes[gates]] for gates in starts])
    true = _correlations(gate, [Expectations.gates(exponents[gates]) for gates in starts])
    if clifford is None or true is None:
        return False
    pulses = [Expectations.gates(exponents[half.after]) for half in halves]
    true = _product(pulses[0])[1:, 1:] @ true @ _product(pulses[1])[1:, 1:].T

    for order in (1, -1):
        chosen, other = halves[::order]
        for half, matrices in zip(halves, pulses, strict=True):
            codes[half.after] = np.einsum("gij,cij->gc", matrices, cliffords).argmax(axis=1)
        true_view, clifford_view = (true, clifford) if order == 1 else (true.T, clifford.T)
        so_far = _product(cliffords[codes[chosen.after]])[1:, 1:] @ clifford_view
        so_far = so_far @ _product(cliffords[codes[other.after[:-1]]])[1:, 1:].T

        # The chosen wire's residue is what its later gates undo, or else what the state shows.
        x, y = np.roll(true_view[:, other.axis], -chosen.axis)[1:]
        for angle in (needed_angle(chosen.rest, exponents, chosen.axis), np.arctan2(y, x)):
            smallest = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
            turned = so_far.copy()
            turn_rows(turned, chosen.axis, smallest)
            code, axis, other_angle = split_off_residue(true_view.T @ turned)
            chosen_axis = chosen.axis if abs(smallest) > TOLERANCE else NO_AXIS
            if (
                code >= 0
                and follow(chosen.rest, exponents, codes, chosen_axis, smallest)
                and follow(other.rest, exponents, codes, axis, other_angle)
            ):
                codes[other.after[-1]] = code
                return True
    return False


def _correlations(gate: np.ndarray, preparations: list[np.ndarray]) -> np.ndarray | None:
    """Return a pair's ⟨σᵢ⊗σⱼ⟩ after each wire's transfer matrices, and then the gate's.

    Return None unless the pair is then maximally entangled, so that a qubit has no Bloch vector.
    """
    first, second = (_product(matrices) @ Expectations.start for matrices in preparations)
    state = (gate @ (first * second.T).ravel()).reshape(4, 4)
    return state[1:, 1:] if np.abs(state[0, 1:]).max() < TOLERANCE else None


def _product(matrices: np.ndarray) -> np.ndarray:
    """Return what one qubit's transfer matrices do, in order of time."""
    return functools.reduce(lambda earlier, later: later @ earlier, matrices, np.eye(4))
