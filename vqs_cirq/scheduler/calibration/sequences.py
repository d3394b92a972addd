"""The pulse sequences of each calibration experiment.

Repeating a cycle n times multiplies a small angle by n. Echoes between a coupler's gates keep its
conditional phase and its swap angle, and cancel its other phases, as in MEADD (Gross et al., arXiv
2404.12550). Cycles with no echo give those phases, as in Floquet calibration (Arute et al., arXiv
2010.07965). Neighbours take turns, or echo at other times, so that they do not disturb each other.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.native import NativeGate

# The largest exponent of a pulse. At exactly half a turn, a chip may take either way round.
# A judgement: the margin is far above rounding, and far below any over-rotation that is measured.
LONGEST_PULSE = 1 - 1e-4

# The one-qubit gates of a sequence, by (pulse, qubit): the first, those of a cycle, and the last.
Row = list[list[su2.Su2]]

_I = su2.ONE
_X = su2.turn("X", math.pi)
_HALF = su2.turn("X", math.pi / 2)
# The pulse that makes each state from 0.
_PREPARE = {"0": _I, "1": _X, "+": su2.turn("Y", math.pi / 2)}
# The pulse after which Z reads each Pauli.
_READ = {"Z": _I, "X": su2.turn("Y", -math.pi / 2), "Y": _HALF}
# The signed echoes of each colour in a cycle. They are Walsh functions, so ZZ between two colours
# cancels.
_ECHOES = ((1, -1, 1, -1), (1, 0, -1, 0), (0, 1, 0, -1))
# The number of neighbouring units that can be kept from disturbing each other.
COLOURS = len(_ECHOES)
# The pulses in a cycle of rests or of quarter turns. That many quarter turns make a whole one.
_CYCLE = 4
# A cycle that makes a whole turn about X, and adds up the over-rotation of its pulses.
_QUARTER_TURNS: Row = _CYCLE * [[_HALF]]
# The same for fixed pulses, whose errors cancel in a train of quarter turns. Only in a half turn,
# with these Z rotations around it, do a gate's two pulses turn the same way in every gate.
_TWO_PULSES = su2.product(su2.turn("Z", math.pi), su2.turn("Y", math.pi * LONGEST_PULSE))
_FIXED_TURNS: Row = _CYCLE // 2 * [[_TWO_PULSES], [_I]]


class Characterisation(NamedTuple):
    """The sequences that one experiment runs on every qubit, or on every pair.

    Attributes:
        width: The number of qubits that a sequence runs on.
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
    """Return the sequence that prepares `start`, repeats `cycle`, and is read in `basis`."""
    preparation = [_PREPARE[state] for state in start]
    reading = [_READ[letter] for letter in basis]
    return [preparation, *cycle, reading]


def _rows_with_one_in_plus(cycle: Row) -> list[Row]:
    """Return the sequences with either qubit of a pair in +, which are read along X and Y."""
    return [_row(start, cycle, basis) for start in ("+0", "0+") for basis in ("XX", "YY")]


def _nothing(_: object) -> list[Row]:
    return []


def _readout(colour: int) -> list[Row]:
    """Read each state beside neighbours in both states."""
    return _readout_of("0101" if colour % 2 else "0110")


def _readout_by_colour(colour: int) -> list[Row]:
    """The same, with other states for each of the colours."""
    return _readout_of(("0110", "0101", "0011")[colour])


def _readout_of(states: str) -> list[Row]:
    return [_row(state, [[_I]], "Z") for state in 4 * states]


def _turning(_: NativeGate, turns: Row = _QUARTER_TURNS) -> list[Row]:
    """Add up the over-rotation by whole turns, and the detuning by rests."""
    driven = [_row("0", turns, basis) for basis in "ZY"]
    resting = [_row("+", _CYCLE * [[_I]], basis) for basis in "XY"]
    return driven + resting


def _decaying(gate: NativeGate, turns: Row = _QUARTER_TURNS) -> list[Row]:
    """Show the decay of every Pauli, by the turning sequences and three more."""
    along_drive = _row("+", turns, "X")
    resting = [_row(state, _CYCLE * [[_I]], "Z") for state in "01"]
    return [*_turning(gate, turns), along_drive, *resting]


def _relaxation(_: int) -> list[Row]:
    """Let 1 decay, for T₁."""
    return [_row("1", [[_I]], "Z")]


def _hahn_echo(_: NativeGate) -> list[Row]:
    """Let + decay with an echo halfway, for T₂."""
    return [_row("+", [[_X]], "X")]


def _echoes(colour: int, axes: str) -> Row:
    """Return the colour's cycle of echoes, about an axis for each qubit."""
    cycle = []
    for sign in _ECHOES[colour]:
        cycle.append([su2.turn(axis, sign * math.pi) for axis in axes])
    return cycle


def _coupling(colour: int) -> list[Row]:
    """Show ZZ by one qubit's phase, and a swap by the other's amplitude."""
    echoes = _echoes(colour, "XX")
    return [*_rows_with_one_in_plus(echoes), _row("00", echoes, "ZZ")]


def _gates(colour: int) -> list[Row]:
    """Keep θ·cos χ by echoes about X on both qubits, and θ·sin χ by echoes about X and Y."""
    crossed = _rows_with_one_in_plus(_echoes(colour, "XY"))
    both_in_plus = [_row("++", _echoes(colour, "XX"), basis) for basis in ("XX", "YY")]
    return [*_coupling(colour), *crossed, *both_in_plus]


def _floquet(gate: NativeGate) -> list[Row]:
    """Show the gate's one-qubit phases, by cycles with no echo."""
    rows = _rows_with_one_in_plus(_CYCLE * [[_I, _I]])
    if gate.angles[1]:
        # A gate that swaps mixes those phases with θ, and a Z rotation between gates parts them.
        turned = _CYCLE * [[su2.turn("Z", math.pi / 2), _I]]
        rows += [_row("+0", turned, basis) for basis in ("XX", "YY")]
    return rows


def _ramsey(_: NativeGate) -> list[Row]:
    """Let + gather the phase of its detuning."""
    return [_row("+", [[_I]], basis) for basis in "XY"]


def _conditional_ramsey(_: NativeGate) -> list[Row]:
    """Let a qubit gather the ZZ phase of one pulse, beside a neighbour in 1."""
    return [_row("+1", [[_I, _I]], basis) for basis in ("XZ", "YZ")]


# The waits of T₁ and T₂, as shares of the stated T₁. A judgement: the short ones serve a qubit that
# decays far sooner than is stated.
_WAITS = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 1)
# The experiments that together describe the one-qubit pulses.
_OF_PULSES = ("readout", "over_rotation", "pulse_error")
# The experiments that a user can ask for, in the order in which they run.
EXPERIMENTS = {
    "readout": Characterisation(width=1, lengths=(0,), shared=_readout, in_turn=_nothing, needs=()),
    "over_rotation": Characterisation(
        width=1, lengths=(1, 4, 16), shared=_nothing, in_turn=_turning
    ),
    "pulse_error": Characterisation(
        width=1,
        lengths=(16, 64),
        shared=_nothing,
        in_turn=_decaying,
        needs=("readout", "over_rotation"),
    ),
    "t1": Characterisation(
        width=1,
        lengths=(1,) * len(_WAITS),
        shared=_relaxation,
        in_turn=_nothing,
        waits=_WAITS,
    ),
    "t2": Characterisation(
        width=1,
        lengths=(1,) * len(_WAITS),
        shared=_nothing,
        in_turn=_hahn_echo,
        needs=("readout", "t1"),
        waits=_WAITS,
    ),
    "zz": Characterisation(
        width=2,
        lengths=(0, 4, 16),
        shared=_coupling,
        in_turn=_nothing,
        needs=_OF_PULSES,
    ),
    "gates": Characterisation(
        width=2,
        lengths=(0, 1, 4, 16),
        shared=_gates,
        in_turn=_floquet,
        needs=(*_OF_PULSES, "zz"),
    ),
}
# Those, and the range checks that tell a frequency from its aliases.
CHARACTERISATIONS = {
    **EXPERIMENTS,
    "detuning_range": Characterisation(
        width=1,
        lengths=(0, 0),
        shared=_nothing,
        in_turn=_ramsey,
        needs=(),
        # No small multiple of both these waits is a whole number of pulses.
        waits=(0.41, 0.71),
        waits_in_pulses=True,
    ),
    "zz_range": Characterisation(
        width=2,
        lengths=(0,),
        shared=_nothing,
        in_turn=_conditional_ramsey,
        needs=(),
    ),
}


def characterisation_of(
    experiment: str, *, has_fixed_pulses: bool, tests_bit_order: bool
) -> Characterisation:
    """Return an experiment's sequences for a kind of sampler. They cost the same for every kind."""
    usual = CHARACTERISATIONS[experiment]
    if has_fixed_pulses and usual.in_turn in (_turning, _decaying):
        return usual._replace(in_turn=functools.partial(usual.in_turn, turns=_FIXED_TURNS))  # type: ignore[call-arg]
    if tests_bit_order and experiment == "readout":
        return usual._replace(shared=_readout_by_colour)
    return usual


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
