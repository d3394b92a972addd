"""The bit strings that a circuit of rotations can reach, and what they let it leave out.

From a bit string, rotations whose strings all flip the same qubits can reach only some others,
whatever their angles. Strings that act alike on those are merged, and a qubit on which they all
agree controls nothing. Bit k of a bit string is wire k.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis

# Beyond so many bit strings, the state is taken to reach all. A judgement: by then few strings act
# alike, and each rotation has to look at every bit string.
_MOST_STATES = 1 << 14
# The most wires whose bit strings fit NumPy's signed integers of 64 bits, with one to spare.
_MOST_BITS = 62
# An axis with more strings keeps them, since their subsets are tried. A double excitation has 8.
_MOST_STRINGS = 8
# Amplitudes that differ by less than this are equal. It is far above rounding.
_ROUNDING = 1e-9
# Fitted shares are rounded to so many digits, so that equal axes compare equal.
_DIGITS = 12


def reachable_states(axes: Sequence[Axis], bits: int, width: int) -> Iterator[np.ndarray | None]:
    """Yield the bit strings that may be there before each rotation, or None for too many."""
    states = np.array([bits]) if width <= _MOST_BITS else None
    for axis in axes:
        yield states
        if states is not None:
            is_moved = np.abs(_actions(axis, states) @ axis.shares) > _ROUNDING
            states = np.union1d(states, states[is_moved] ^ axis.strings[0].x)
            if len(states) > _MOST_STATES:
                states = None


def final_states(axes: Sequence[Axis], bits: int, width: int) -> np.ndarray | None:
    """Return the bit strings that may be there after all the rotations, or None for too many."""
    *_, states = reachable_states([*axes, Axis.of(Pauli())], bits, width)
    return states


def simplify_axes(axes: Sequence[Axis], bits: int, width: int) -> list[Axis]:
    """Return axes with the fewest strings that make the same states from this bit string."""
    pairs = zip(axes, reachable_states(axes, bits, width), strict=True)
    return [simplify_axis(axis, states) for axis, states in pairs]


def simplify_axis(axis: Axis, states: np.ndarray | None) -> Axis:
    """Return the axis with the fewest and shortest strings that acts alike on these bit strings."""
    if states is None or not axis.strings:
        return axis
    varying_wires = int(np.bitwise_or.reduce(states ^ states[0]))
    # On a wire that has one value and is not flipped, a Z is just a sign.
    idle_wires = axis.support & ~varying_wires & ~axis.strings[0].x
    places, shares = _fewest_strings(axis, states)
    terms: dict[Pauli, float] = {}
    for place, share in zip(places, shares.tolist(), strict=True):
        x, z = axis.strings[place]
        sign = (-1) ** (z & idle_wires & int(states[0])).bit_count()
        string = Pauli(x, z & ~idle_wires)
        terms[string] = terms.get(string, 0) + sign * share
    return Axis(tuple(terms), tuple(terms.values()))


def _fewest_strings(axis: Axis, states: np.ndarray) -> tuple[Sequence[int], np.ndarray]:
    """Return the places of the fewest strings that can act as the axis does, and their shares."""
    count = len(axis.strings)
    if count <= _MOST_STRINGS:
        patterns = np.unique(_actions(axis, states), axis=0)
        wanted = patterns @ axis.shares
        # Only subsets whose size is a power of two are tried.
        sizes = [size for size in range(1, count) if size.bit_count() == 1]
        for size in sizes:
            for subset in itertools.combinations(range(count), size):
                shares = np.linalg.lstsq(patterns[:, subset], wanted)[0]
                if np.allclose(patterns[:, subset] @ shares, wanted, atol=_ROUNDING):
                    return subset, shares.round(_DIGITS)
    return range(count), np.array(axis.shares)


def _actions(axis: Axis, states: np.ndarray) -> np.ndarray:
    """Return the factor that each string gives each bit string, up to a phase that all share."""
    z_masks = [string.z for string in axis.strings]
    signs = 1.0 - 2 * (np.bitwise_count(states[:, None] & z_masks) & 1)
    phases = [(axis.strings[0].phase / string.phase).real for string in axis.strings]
    return signs * phases
