"""A wiring in Stim's language, with each channel replaced by its Pauli twirl.

The twirl of a channel is its mean over conjugation by all Pauli gates, which keeps the diagonal of
its transfer matrix. It is what randomised compiling makes of the noise (Wallman and Emerson, Phys.
Rev. A 94, 052325). The noise just before a wire's last measurement is not twirled: it becomes the
two probabilities of misreading that bit, so that they stay unequal.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates.algebras import Amplitudes, Expectations
from vqs_cirq.simulators.virtual.clifford.gates import passing_axes, stim_gates
from vqs_cirq.simulators.virtual.clifford.residues import FIXED
from vqs_cirq.simulators.virtual.noise_tables import misreadings
from vqs_cirq.simulators.virtual.wiring import Action, Block, Wiring

# Smaller probabilities of a Pauli error are rounding.
_ROUNDING = 1e-12
# Whether two of I, X, Y and Z commute (1) or anticommute (−1).
_COMMUTATION = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
# What a measurement lets pass, in the form of `passing_axes`.
_ONLY_Z = (0, 0, 3)


class _FixedGate(NamedTuple):
    """A Clifford gate.

    Attributes:
        text: Stim's lines, with a field for each qubit.
        images: The `passing_axes` of each qubit.
        transfer: Its transfer matrix.
    """

    text: str
    images: list[tuple[int, ...]]
    transfer: np.ndarray


@dataclasses.dataclass
class Stage:
    """What all rows share, followed by at most one open gate on each wire.

    Attributes:
        lines: Stim's instructions for the shared gates, noise and measurements.
        ideal_lines: The same without the noise.
        columns: The bit that each of those measurements gives.
        wires: The wires that then have an open gate.
        gates: The number of that gate on each.
    """

    lines: list[str] = dataclasses.field(default_factory=list)
    ideal_lines: list[str] = dataclasses.field(default_factory=list)
    columns: list[int] = dataclasses.field(default_factory=list)
    wires: list[int] = dataclasses.field(default_factory=list)
    gates: list[int] = dataclasses.field(default_factory=list)


class Stages:
    """The translation of one wiring.

    Attributes:
        stages: The stages, in order of time.
        events: What each wire meets, as `follow` takes it.
        openings: The transfer matrix of each gate that is the first fixed one of both its wires.
        is_clifford: Whether all its fixed gates are Clifford. If not, the rest is incomplete.
        misread: The probability that a bit is misread, by (true value, bit).
        flipped: Whether each bit is then inverted.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.stages = [Stage()]
        self.events: list[list[tuple[int, ...]]] = [[] for _ in range(wiring.width)]
        self.openings: dict[tuple[int, ...], np.ndarray] = {}
        self.is_clifford = True
        self.misread = np.zeros((2, wiring.bits))
        self.flipped = np.zeros(wiring.bits, bool)
        self._is_pure = wiring.algebra is Amplitudes
        # The stage that each wire has reached, and its noise that is not yet written.
        self._reached = [0] * wiring.width
        self._pending: dict[int, np.ndarray] = {}
        for event in wiring.history:
            if isinstance(event, Block):
                self._add_measurement(event)
            elif isinstance(event.link, int):
                self._add_open_gate(event.wires[0], event.link)
            else:
                self._add_fixed(event, event.link)
            if not self.is_clifford:
                break

    def _add_open_gate(self, wire: int, gate: int) -> None:
        stage = self._stage_of((wire,))
        self.events[wire].append((gate, 0, 0, 0))
        stage.wires.append(wire)
        stage.gates.append(gate)
        self._reached[wire] += 1
        if self._reached[wire] == len(self.stages):
            self.stages.append(Stage())

    def _add_fixed(self, action: Action, matrix: np.ndarray) -> None:
        """Add a gate with its error, or noise alone."""
        wires = action.wires
        if action.ideal is not None:
            entries = np.asarray(action.ideal, complex if self._is_pure else float).tobytes()
            gate = _fixed_gate(entries, len(wires), self._is_pure)
            if gate is None:
                self.is_clifford = False
                return
            past = (event for wire in wires for event in self.events[wire])
            if len(wires) == 2 and all(event[0] != FIXED for event in past):
                self.openings[wires] = gate.transfer
            for wire, images in zip(wires, gate.images, strict=True):
                self.events[wire].append((FIXED, *images))
            stage = self._stage_of(wires)
            text = gate.text.format(*wires)
            stage.lines.append(text)
            stage.ideal_lines.append(text)
            matrix = matrix @ action.ideal.T
        if self._is_pure:
            return
        if len(wires) == 1:
            earlier = self._pending.get(wires[0])
            self._pending[wires[0]] = matrix if earlier is None else matrix @ earlier
        else:
            _write_noise(self._stage_of(wires), matrix, wires)

    def _add_measurement(self, block: Block) -> None:
        assert block.bit is not None
        (wire,) = block.inputs
        if wire not in block.outputs and wire in self._pending:
            self.misread[:, block.bit] = misreadings(self._pending.pop(wire))
        self.events[wire].append((FIXED, *_ONLY_Z))
        self.flipped[block.bit] = block.flipped
        stage = self._stage_of((wire,))
        stage.lines.append(f"M {wire}")
        stage.ideal_lines.append(f"M {wire}")
        stage.columns.append(block.bit)

    def _stage_of(self, wires: tuple[int, ...]) -> Stage:
        """Bring the wires to one stage, write their pending noise into it, and return it."""
        number = max(self._reached[wire] for wire in wires)
        stage = self.stages[number]
        for wire in wires:
            self._reached[wire] = number
            if wire in self._pending:
                _write_noise(stage, self._pending.pop(wire), (wire,))
        return stage


def _write_noise(stage: Stage, transfer: np.ndarray, wires: tuple[int, ...]) -> None:
    instruction = _pauli_channel(transfer.diagonal().tobytes(), len(wires))
    if instruction:
        stage.lines.append(f"{instruction} {' '.join(map(str, wires))}")


@functools.lru_cache(maxsize=1 << 14)
def _pauli_channel(fidelities: bytes, width: int) -> str:
    """Return Stim's channel with these Pauli fidelities, or no text if it does nothing."""
    commutation = functools.reduce(np.kron, [_COMMUTATION] * width)
    probabilities = (commutation @ np.frombuffer(fidelities) / 4**width)[1:]
    probabilities[probabilities < _ROUNDING] = 0
    if not probabilities.any():
        return ""
    return f"PAULI_CHANNEL_{width}({','.join(map(repr, probabilities.tolist()))})"


@functools.lru_cache(maxsize=1024)
def _fixed_gate(entries: bytes, width: int, is_pure: bool) -> _FixedGate | None:
    """Return the gate whose matrix has these bytes, or None if it is not Clifford."""
    if is_pure:
        transfer = Expectations.channel([np.frombuffer(entries, complex).reshape(2**width, -1)])
    else:
        transfer = np.frombuffer(entries).reshape(4**width, -1)
    gates = stim_gates(transfer)
    if gates is None:
        return None
    lines = [name + "".join(f" {{{qubit}}}" for qubit in qubits) for name, qubits in gates]
    images = [passing_axes(transfer, qubit) for qubit in range(width)]
    return _FixedGate(text="\n".join(lines), images=images, transfer=transfer)
