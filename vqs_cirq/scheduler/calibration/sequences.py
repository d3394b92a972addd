"""Each calibration experiment is a few sequences of pulses, which this module lists.

Repeating a cycle n times multiplies a small angle by n. Echoes between a coupler's gates keep its
conditional phase and its swap angle, and cancel its other phases, as in MEADD (Gross et al., arXiv
2404.12550). Cycles with no echo give those phases, as in Floquet calibration (Arute et al., arXiv
2010.07965). Neighbours take turns, or echo at other times, so that they do not disturb each other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.native import NativeGate

# At exactly half a turn, a chip may take either way round. No pulse comes nearer to it than this.
LONGEST_PULSE = 1 - 1e-4

# The one-qubit gates of a sequence, by (pulse, qubit): the first, those of a cycle, and the last.
Row = list[list[su2.Su2]]

_I, _X, _HALF = su2.ONE, su2.turn("X", math.pi), su2.turn("X", math.pi / 2)
_PREPARE = {"0": _I, "1": _X, "+": su2.turn("Y", math.pi / 2)}
_READ = {"Z": _I, "X": su2.turn("Y", -math.pi / 2), "Y": _HALF}
# Where each colour has its echoes. They are Walsh functions, so ZZ between two colours cancels.
_ECHOES = ((1, -1, 1, -1), (1, 0, -1, 0), (0, 1, 0, -1))
COLOURS = len(_ECHOES)


class Characterisation(NamedTuple):
    """An experiment runs its sequences on every qubit, or on every pair.

    Attributes:
        lengths: How often the cycle is repeated. Each resolves the next one's angle.
        shared: For a colour, the sequences that all colours run at once.
        in_turn: Those that one colour runs while the others rest in 0.
        needs: The experiments without which this one's errors cannot be told from others.
        waits: The share of the longest wait that stands between two pulses, for each length.
        waits_in_pulses: Whether they are shares of a pulse's duration instead.
    """

    width: int
    lengths: tuple[int, ...]
    shared: Callable[[int], list[Row]]
    in_turn: Callable[[NativeGate], list[Row]]
    needs: tuple[str, ...] = ("readout",)
    waits: tuple[float, ...] = ()
    waits_in_pulses: bool = False


def _row(start: str, cycle: Row, basis: str) -> Row:
    return [[_PREPARE[state] for state in start], *cycle, [_READ[letter] for letter in basis]]


def _nothing(_: object) -> list[Row]:
    return []


def _readout(colour: int) -> list[Row]:
    """Read each state beside neighbours in both states."""
    states = "01" + ("01" if colour % 2 else "10")
    return [_row(state, [[_I]], "Z") for state in 4 * states]


def _turning(_: NativeGate) -> list[Row]:
    """Quarter turns add up their over-rotation, and rests add up the detuning."""
    driven = [_row("0", 4 * [[_HALF]], basis) for basis in "ZY"]
    return driven + [_row("+", 4 * [[_I]], basis) for basis in "XY"]


def _decaying(gate: NativeGate) -> list[Row]:
    """With these further sequences, the decay of every Pauli is seen."""
    resting = [_row(state, 4 * [[_I]], "Z") for state in "01"]
    return [*_turning(gate), _row("+", 4 * [[_HALF]], "X"), *resting]


def _echoes(colour: int, axes: str) -> Row:
    return [[su2.turn(axis, sign * math.pi) for axis in axes] for sign in _ECHOES[colour]]


def _echoed(colour: int, axes: str = "XX") -> list[Row]:
    """One qubit's phase shows ZZ, and the other's amplitude shows a swap."""
    return [_row(s, _echoes(colour, axes), basis) for s in ("+0", "0+") for basis in ("XX", "YY")]


def _coupling(colour: int) -> list[Row]:
    return [*_echoed(colour), _row("00", _echoes(colour, "XX"), "ZZ")]


def _gates(colour: int) -> list[Row]:
    """Echoes about X on both qubits keep θ·cos χ, and those about X and Y keep θ·sin χ."""
    both = [_row("++", _echoes(colour, "XX"), basis) for basis in ("XX", "YY")]
    return [*_coupling(colour), *_echoed(colour, "XY"), *both]


def _floquet(gate: NativeGate) -> list[Row]:
    """A gate that swaps mixes its own phases with θ, and a Z rotation between gates parts them."""
    rows = [_row(s, 4 * [[_I, _I]], basis) for s in ("+0", "0+") for basis in ("XX", "YY")]
    turned = 4 * [[su2.turn("Z", math.pi / 2), _I]]
    return rows + [_row("+0", turned, basis) for basis in ("XX", "YY") if gate.angles[1]]


def _ramsey(_: NativeGate) -> list[Row]:
    return [_row("+", [[_I]], basis) for basis in "XY"]


def _conditional_ramsey(_: NativeGate) -> list[Row]:
    """Beside a neighbour in 1, a qubit gathers the ZZ phase of one pulse."""
    return [_row("+1", [[_I, _I]], basis) for basis in ("XZ", "YZ")]


_WAITS = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 1)
_PULSES = ("readout", "over_rotation", "pulse_error")
EXPERIMENTS = {
    "readout": Characterisation(1, (0,), _readout, _nothing, ()),
    "over_rotation": Characterisation(1, (1, 4, 16), _nothing, _turning),
    "pulse_error": Characterisation(1, (16, 64), _nothing, _decaying, _PULSES[:2]),
    "t1": Characterisation(1, (1,) * 5, lambda _: [_row("1", [[_I]], "Z")], _nothing, waits=_WAITS),
    "t2": Characterisation(
        1, (1,) * 5, _nothing, lambda _: [_row("+", [[_X]], "X")], ("readout", "t1"), _WAITS
    ),
    "zz": Characterisation(2, (0, 4, 16), _coupling, _nothing, _PULSES),
    "gates": Characterisation(2, (0, 1, 4, 16), _gates, _floquet, (*_PULSES, "zz")),
}
CHARACTERISATIONS = EXPERIMENTS | {
    # No small multiple of both these waits is a whole number of pulses.
    "detuning_range": Characterisation(
        1, (0, 0), _nothing, _ramsey, needs=(), waits=(0.41, 0.71), waits_in_pulses=True
    ),
    "zz_range": Characterisation(2, (0,), _nothing, _conditional_ramsey, needs=()),
}


def pulses_of(rows: list[Row], frames: np.ndarray | None = None) -> np.ndarray:
    """Return the exponents by (row, pulse, qubit, x z axis), with a gate's `frames` merged in."""
    gates = np.moveaxis(np.array(rows, complex), -1, 0)
    if frames is not None:
        before, after = frames.swapaxes(0, 1)[:, :, None, None]
        gates[:, :, :-1] = su2.product(before, gates[:, :, :-1])
        gates[:, :, 1:] = su2.product(gates[:, :, 1:], after)
    # Rounding must not choose the axis of a pulse that has none.
    exponents = su2.exponents(gates.round(12) + 0.0)
    exponents[..., 0] = np.minimum(exponents[..., 0], LONGEST_PULSE)
    return exponents
