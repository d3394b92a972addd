"""`Program`: an ansatz lowered once, for every later layer to work from."""

from __future__ import annotations

import copy
import functools
import hashlib
import itertools
import weakref
from collections.abc import Iterable, Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.waits import is_wait, nanoseconds_of, timeline
from vqs_cirq.symbolic.gates.angles import AngleMap
from vqs_cirq.symbolic.gates.cones import Cones
from vqs_cirq.symbolic.gates.kinds import Channel, Gate, Rotation, Trial, Wait, is_parameterised
from vqs_cirq.symbolic.gates.lowering import lower


class Program:
    """An ansatz's gates on numbered wires: the system's, the environment's, the post-selected.

    Args:
        as_written: Whether to note the barriers and delays, which must have their lengths.

    Attributes:
        waits: The barriers and delays before the gate at each position, or after the last gate.
        generators: The position in `gates` of each parameterised rotation, in the order of
            `angles`.
        postselect: The outcome kept on each post-selected wire.
        trials: How many of the last gates are `Trial`s.
    """

    def __init__(self, ansatz: Ansatz, as_written: bool = False) -> None:
        wire_of = {qubit: wire for wire, qubit in enumerate(ansatz.qubits)}
        self.qubits = ansatz.qubits
        self.width = len(ansatz.qubits)
        self.system_width = len(ansatz.system)
        self.postselect = {wire_of[qubit]: bit for qubit, bit in ansatz.postselect.items()}
        self.waits: dict[int, list[Wait]] = {}
        if as_written:
            gates = self._lower_between_waits(timeline(ansatz.written), wire_of)
        else:
            gates = lower(ansatz.circuit.all_operations(), wire_of)
        self.has_channel = any(isinstance(gate, Channel) for gate in gates)
        self.is_mixed = self.has_channel or bool(ansatz.environment)
        self._index(gates, ansatz.names)

    def _lower_between_waits(
        self, operations: Iterable[cirq.Operation], wire_of: Mapping[cirq.Qid, int]
    ) -> list[Gate]:
        """Return the gates of the operations, and note where the waits stand among them."""
        gates: list[Gate] = []
        for are_waits, run in itertools.groupby(operations, is_wait):
            if not are_waits:
                gates += lower(run, wire_of)
                continue
            for operation in run:
                wires = tuple(wire_of[qubit] for qubit in operation.qubits)
                length = nanoseconds_of(operation, cirq.ParamResolver(), tick_ns=None)
                self.waits.setdefault(len(gates), []).append(Wait(wires, length))
        return gates

    def extended(self, rotations: Sequence[Rotation], names: Sequence[str]) -> Program:
        """Return the program with these rotations after its gates, and with these parameters.

        Nothing is lowered again.
        """
        twin = copy.copy(self)
        vars(twin).pop("fingerprint", None)
        twin.cones = self.cones.extended(rotations)
        twin._index([*self.gates, *rotations], names)
        return twin

    def _index(self, gates: Sequence[Gate], names: Sequence[str]) -> None:
        self.gates = tuple(gates)
        self.trials = sum(isinstance(gate, Trial) for gate in gates)
        rotations = {
            position: gate
            for position, gate in enumerate(self.gates)
            if isinstance(gate, Rotation) and is_parameterised(gate)
        }
        self.generators = tuple(rotations)
        self.paulis = tuple(gate.pauli for gate in rotations.values())
        self.angle_index = {position: index for index, position in enumerate(rotations)}
        self.angles = AngleMap([gate.angle for gate in rotations.values()], names)

    @functools.cached_property
    def cones(self) -> Cones:
        """The light cones, which say what gate can influence what other."""
        return Cones(self.gates)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of what the program computes, the same in every process."""
        digest = hashlib.sha256(repr((self.width, self.system_width, self.postselect)).encode())
        for gate in self.gates:
            if isinstance(gate, Rotation):
                digest.update(repr((tuple(gate.pauli), str(gate.angle))).encode())
            else:
                matrices = gate.kraus if isinstance(gate, Channel) else gate.matrix
                # Adding zero turns −0.0 into 0.0, whose bytes differ.
                rounded = np.round(matrices, 9) + 0j
                digest.update(repr(gate.wires).encode() + rounded.tobytes())
        if self.waits:
            digest.update(repr(self.waits).encode())
        digest.update(b"trial" * self.trials)
        digest.update(repr(self.angles.names).encode())
        return digest.hexdigest()


_programs: weakref.WeakKeyDictionary[Ansatz, Program] = weakref.WeakKeyDictionary()


def program_of(ansatz: Ansatz) -> Program:
    """Return the lowered form of `ansatz`, made once."""
    if ansatz not in _programs:
        _programs[ansatz] = Program(ansatz)
    return _programs[ansatz]


_written_programs: weakref.WeakKeyDictionary[Ansatz, Program] = weakref.WeakKeyDictionary()


def written_program_of(ansatz: Ansatz) -> Program:
    """Return the lowered form with the barriers and delays, by which a device prepares a state."""
    if ansatz not in _written_programs:
        program = Program(ansatz, as_written=True) if ansatz.has_waits else program_of(ansatz)
        _written_programs[ansatz] = program
    return _written_programs[ansatz]
