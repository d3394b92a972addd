"""Qubit tapering: remove one qubit for each Z₂ symmetry (Bravyi et al., arXiv 1701.08213).

The bit strings of one symmetry sector are b = reference ⊕ Σⱼ cⱼ·flipⱼ, where the flips are a basis,
modulo 2, of the X parts of the Hamiltonian's terms. Each flip has a bit that no other has. Those
qubits hold the cⱼ and are kept, and every other qubit is a parity of them.
"""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import decode_qubit, encode_qubit

# The change of basis for parities of each letter. It swaps that letter with Z, changes the sign
# of the third letter, and is its own inverse.
FRAMES = {
    "Z": (),
    "X": (cirq.H,),
    "Y": (cirq.S**-1, cirq.H, cirq.S),
}
# A tapered circuit's last gates carry this tag, followed by the taper as JSON.
_TAG = "tapered: "


def in_frame(terms: Terms, frame: str) -> dict[Pauli, complex]:
    """Return the terms in the basis where this letter is called Z, or back from it."""
    if frame == "Z":
        return dict(terms)
    rotated = {}
    for (x, z), weight in terms.items():
        if frame == "X":
            y_count = (x & z).bit_count()
            rotated[Pauli(z, x)] = weight * (-1) ** y_count
        else:
            x_count = (x & ~z).bit_count()
            rotated[Pauli(x ^ z, z)] = weight * (-1) ** x_count
    return rotated


@dataclasses.dataclass(frozen=True)
class Taper:
    """The map between one symmetry sector of all `qubits` and the states of the `kept` ones.

    Attributes:
        qubits: All qubits. Entry k is wire k, and bit k of a mask.
        flips: The independent flips, in the order of their highest bits.
        reference: The sector's bit string in which all of those bits are 0.
        frame: The letter of which the parities are products.
    """

    qubits: tuple[cirq.Qid, ...]
    flips: tuple[int, ...]
    reference: int
    frame: str = "Z"

    @classmethod
    def of(
        cls, qubits: Sequence[cirq.Qid], flips: Iterable[int], bits: int, frame: str = "Z"
    ) -> Taper:
        """Return the taper for terms with these flips, in the sector of this bit string."""
        basis = sorted(symmetries.independent(flips)) or [1]  # One qubit must stay.
        return cls(
            qubits=tuple(qubits),
            flips=tuple(basis),
            reference=symmetries.remainder(bits, basis),
            frame=frame,
        )

    @functools.cached_property
    def _kept_wires(self) -> list[int]:
        """The highest bit of each flip."""
        return [flip.bit_length() - 1 for flip in self.flips]

    @property
    def kept(self) -> tuple[cirq.Qid, ...]:
        """The qubits that remain after tapering."""
        return tuple(self.qubits[wire] for wire in self._kept_wires)

    def bits(self, bits: int) -> int:
        """Return the kept bits of a mask."""
        return mask_of(k for k, wire in enumerate(self._kept_wires) if bits >> wire & 1)

    def preparation(self, bits: int) -> cirq.Circuit:
        """Return the circuit of one of the sector's bit strings."""
        gates = [cirq.X if bits >> wire & 1 else cirq.I for wire in self._kept_wires]
        return cirq.Circuit(gate(qubit) for gate, qubit in zip(gates, self.kept, strict=True))

    def terms(self, terms: Terms) -> dict[Pauli, complex]:
        """Return the operator projected on the sector. Strings that leave the sector drop out."""
        tapered = []
        for (x, z), weight in in_frame(terms, self.frame).items():
            if symmetries.remainder(x, self.flips):
                continue
            kept_x = self.bits(x)
            kept_z = mask_of(k for k, flip in enumerate(self.flips) if (z & flip).bit_count() % 2)
            # Each Y is iXZ, so a change in their number leaves quarter turns of phase.
            turns = (x & z).bit_count() - (kept_x & kept_z).bit_count()
            sign = (-1) ** (turns // 2 + (z & self.reference).bit_count())
            tapered.append((Pauli(kept_x, kept_z), sign * weight))
        return products.total(tapered)

    def operator(self, operator: Operator) -> Operator:
        """Return an operator of the user's on the kept qubits."""
        parts = tuple(
            Part(
                terms=self.terms(part.terms),
                qubits=self.kept,
                envelope=part.envelope,
                is_filler=part.is_filler,
            )
            for part in operator.fixed_to(self.qubits).parts
        )
        return Operator(parts, operator.name)

    def axis(self, axis: Axis) -> Axis:
        """Return the axis on the kept qubits."""
        terms = self.terms(dict(zip(axis.strings, axis.shares, strict=True)))
        return Axis(tuple(terms), tuple(share.real for share in terms.values()))

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The index in the full state vector of each tapered amplitude, both in Cirq's order."""
        width = len(self.qubits)
        indices = np.array([_reverse_bits(self.reference, width)])
        for flip in reversed(self.flips):
            indices = np.append(indices, indices ^ _reverse_bits(flip, width))
        return indices

    def restored(self, columns: np.ndarray) -> np.ndarray:
        """Return columns of amplitudes on all qubits, from those on the kept ones."""
        state_count = columns.shape[1]
        states = np.zeros((2 ** len(self.qubits), state_count), complex)
        states[self.places] = columns

        qubit = cirq.LineQubit(0)
        gates = (cirq.I, *FRAMES[self.frame])
        change_of_basis = cirq.Circuit(gate(qubit) for gate in gates).unitary()
        for site in range(len(self.qubits)):
            states = change_of_basis @ states.reshape(2**site, 2, -1)
        return states.reshape(-1, state_count)

    def decoder(self) -> cirq.Circuit:
        """Return the gates that take a state of the kept qubits to its state on all."""
        circuit = cirq.Circuit(cirq.X(self.qubits[wire]) for wire in bits_of(self.reference))
        for flip, control in zip(self.flips, self._kept_wires, strict=True):
            for target in bits_of(flip ^ (1 << control)):
                circuit.append(cirq.CNOT(self.qubits[control], self.qubits[target]))
        circuit.append(gate.on_each(self.qubits) for gate in FRAMES[self.frame])
        circuit.append(cirq.I.on_each(sorted(set(self.qubits) - circuit.all_qubits())))
        return circuit

    def tagged(self, circuit: cirq.Circuit) -> cirq.Circuit:
        """Return a circuit on the kept qubits with the tag by which `undo_tapering` knows it."""
        return _with_tag(circuit, _TAG + json.dumps(self.encoded()))

    def encoded(self) -> dict[str, Any]:
        """Return the taper as plain data, for JSON."""
        return {
            "qubits": [encode_qubit(qubit) for qubit in self.qubits],
            "flips": self.flips,
            "reference": self.reference,
            "frame": self.frame,
        }

    @classmethod
    def decoded(cls, data: Mapping[str, Any]) -> Taper:
        """Return the taper that was `encoded`."""
        return cls(
            qubits=tuple(map(decode_qubit, data["qubits"])),
            flips=tuple(map(int, data["flips"])),
            reference=int(data["reference"]),
            frame=data["frame"],
        )


def _reverse_bits(mask: int, width: int) -> int:
    """Return a mask as an index in Cirq's order, where wire 0 is the most significant bit."""
    return int(f"{mask:0{width}b}"[::-1], 2)


def _last_tag(circuit: cirq.AbstractCircuit) -> tuple[int, str] | None:
    """Return the index of the last moment that is tagged as tapered, and its tag."""
    last = None
    for index, moment in enumerate(circuit):
        for operation in moment:
            for tag in operation.tags:
                if isinstance(tag, str) and tag.startswith(_TAG):
                    last = (index, tag)
    return last


def _with_tag(circuit: cirq.Circuit, tag: str) -> cirq.Circuit:
    """Return the circuit with the tag on each operation of its last moment."""
    return circuit[:-1] + cirq.Moment(operation.with_tags(tag) for operation in circuit[-1])


def copy_taper_tag(circuit: cirq.Circuit, original: cirq.AbstractCircuit | None) -> cirq.Circuit:
    """Return the circuit with the tag of the `original` that it stands for, if that is tapered."""
    last_tag = None if original is None else _last_tag(original)
    if last_tag is None or not circuit:
        return circuit
    _, tag = last_tag
    return _with_tag(circuit, tag)


def undo_tapering(circuit: cirq.AbstractCircuit, *, always: bool = False) -> cirq.AbstractCircuit:
    """Return a tapered circuit with its decoder inserted, and any other circuit as it is.

    Unless `always` is set, a circuit that touches none of the removed qubits stays tapered.
    """
    last_tag = _last_tag(circuit)
    if last_tag is None:
        return circuit
    end, tag = last_tag
    try:
        taper = Taper.decoded(json.loads(tag.removeprefix(_TAG)))
        removed = set(taper.qubits) - set(taper.kept)
        decoder = taper.decoder()
    except (LookupError, TypeError, ValueError) as error:
        raise VqsError(f"The circuit's tag {tag!r:.60} is damaged. Remove it.") from error

    qubits = circuit.all_qubits()
    avoids_removed = bool(removed) and removed.isdisjoint(qubits)
    if avoids_removed and not always:
        return circuit
    if not qubits.issuperset(taper.kept):
        return circuit
    before = [_without_tag(moment, tag) for moment in circuit.moments[: end + 1]]
    after = circuit.moments[end + 1 :]
    return cirq.Circuit.from_moments(*before, *decoder, *after)


def _without_tag(moment: cirq.Moment, tag: str) -> cirq.Moment:
    operations = []
    for operation in moment:
        other_tags = [other for other in operation.tags if other != tag]
        operations.append(operation.untagged.with_tags(*other_tags))
    return cirq.Moment(operations)
