"""Tapering removes a qubit for each parity that is conserved (Bravyi et al., arXiv 1701.08213).

The bit strings of one sector are a reference, plus any sum of independent flips. Each flip has a
bit that no other has. Those qubits are kept, and every other is a parity of them.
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

# Each gate swaps its letter with Z, turns the third letter's sign, and is its own inverse.
FRAMES = {"Z": (), "X": (cirq.H,), "Y": (cirq.S**-1, cirq.H, cirq.S)}
# A tapered circuit's last gates carry this tag, followed by the taper as JSON.
_TAG = "tapered: "


def in_frame(terms: Terms, frame: str) -> dict[Pauli, complex]:
    """Return the terms in the basis where this letter is called Z, or back from it."""
    if frame == "Z":
        return dict(terms)
    if frame == "X":
        return {Pauli(z, x): c * (-1) ** (x & z).bit_count() for (x, z), c in terms.items()}
    return {Pauli(x ^ z, z): c * (-1) ** (x & ~z).bit_count() for (x, z), c in terms.items()}


@dataclasses.dataclass(frozen=True)
class Taper:
    """This maps states and operators of `qubits`, whose wire k is bit k, to the `kept` ones.

    Attributes:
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
        return cls(tuple(qubits), tuple(basis), symmetries.remainder(bits, basis), frame)

    @functools.cached_property
    def _wires(self) -> list[int]:
        return [flip.bit_length() - 1 for flip in self.flips]

    @property
    def kept(self) -> tuple[cirq.Qid, ...]:
        """These are the qubits that stay."""
        return tuple(self.qubits[wire] for wire in self._wires)

    def bits(self, bits: int) -> int:
        """Return the kept bits of a mask."""
        return mask_of(k for k, wire in enumerate(self._wires) if bits >> wire & 1)

    def preparation(self, bits: int) -> cirq.Circuit:
        """Return the circuit of one of the sector's bit strings."""
        gates = [cirq.X if bits >> wire & 1 else cirq.I for wire in self._wires]
        return cirq.Circuit(gate(qubit) for gate, qubit in zip(gates, self.kept, strict=True))

    def terms(self, terms: Terms) -> dict[Pauli, complex]:
        """Return the operator within the sector. A string that leaves that has no part in it."""
        found = []
        for (x, z), weight in in_frame(terms, self.frame).items():
            if not symmetries.remainder(x, self.flips):
                signs = mask_of(k for k, own in enumerate(self.flips) if (z & own).bit_count() % 2)
                turns = (x & z).bit_count() - (self.bits(x) & signs).bit_count()
                sign = (-1) ** (turns // 2 + (z & self.reference).bit_count())
                found.append((Pauli(self.bits(x), signs), sign * weight))
        return products.total(found)

    def operator(self, operator: Operator) -> Operator:
        """Return an operator of the user's on the kept qubits."""
        whole = operator.fixed_to(self.qubits)
        parts = (
            Part(self.terms(part.terms), self.kept, part.envelope, is_filler=part.is_filler)
            for part in whole.parts
        )
        return Operator(tuple(parts), operator.name)

    def axis(self, axis: Axis) -> Axis:
        """Return the axis on the kept qubits."""
        terms = self.terms(dict(zip(axis.strings, axis.shares, strict=True)))
        return Axis(tuple(terms), tuple(share.real for share in terms.values()))

    @functools.cached_property
    def places(self) -> np.ndarray:
        """This is where each amplitude of the kept qubits stands among all, in Cirq's order."""
        width, masks = len(self.qubits), (self.reference, *self.flips)
        reference, *flips = (int(f"{mask:0{width}b}"[::-1], 2) for mask in masks)
        found = np.array([reference])
        for flip in reversed(flips):
            found = np.append(found, found ^ flip)
        return found

    def restored(self, columns: np.ndarray) -> np.ndarray:
        """Return columns of amplitudes on all qubits, from those on the kept ones."""
        whole = np.zeros((2 ** len(self.qubits), columns.shape[1]), complex)
        whole[self.places] = columns
        turn = cirq.Circuit(g(cirq.LineQubit(0)) for g in (cirq.I, *FRAMES[self.frame])).unitary()
        for site in range(len(self.qubits)):
            whole = turn @ whole.reshape(2**site, 2, -1)
        return whole.reshape(-1, columns.shape[1])

    def decoder(self) -> cirq.Circuit:
        """Return the gates that take a state of the kept qubits to its state on all."""
        circuit = cirq.Circuit(cirq.X(self.qubits[wire]) for wire in bits_of(self.reference))
        for flip, kept in zip(self.flips, self._wires, strict=True):
            for wire in bits_of(flip ^ 1 << kept):
                circuit.append(cirq.CNOT(self.qubits[kept], self.qubits[wire]))
        circuit.append(gate.on_each(self.qubits) for gate in FRAMES[self.frame])
        circuit.append(cirq.I.on_each(sorted(set(self.qubits) - circuit.all_qubits())))
        return circuit

    def tagged(self, circuit: cirq.Circuit) -> cirq.Circuit:
        """Return a circuit on the kept qubits with the tag by which `untapered` knows it."""
        return _with_tag(circuit, _TAG + json.dumps(self.encoded()))

    def encoded(self) -> dict[str, Any]:
        """Return it as plain data."""
        return vars(dataclasses.replace(self)) | {"qubits": list(map(encode_qubit, self.qubits))}

    @classmethod
    def decoded(cls, data: Mapping[str, Any]) -> Taper:
        """Return the taper that was `encoded`."""
        qubits = tuple(map(decode_qubit, data["qubits"]))
        return cls(qubits, tuple(map(int, data["flips"])), int(data["reference"]), data["frame"])


def _last_tag(circuit: cirq.AbstractCircuit) -> tuple[int, str] | None:
    """Return the last moment that is tagged as tapered, with its tag."""
    tags = [
        (number, tag)
        for number, moment in enumerate(circuit)
        for operation in moment
        for tag in operation.tags
        if isinstance(tag, str) and tag.startswith(_TAG)
    ]
    return tags[-1] if tags else None


def _with_tag(circuit: cirq.Circuit, tag: str) -> cirq.Circuit:
    return circuit[:-1] + cirq.Moment(operation.with_tags(tag) for operation in circuit[-1])


def tagged_as(circuit: cirq.Circuit, original: cirq.AbstractCircuit | None) -> cirq.Circuit:
    """Return the circuit as a tapered one, if it stands for an original that is."""
    found = _last_tag(original) if original is not None else None
    return _with_tag(circuit, found[1]) if found and circuit else circuit


def untapered(circuit: cirq.AbstractCircuit, *, always: bool = False) -> cirq.AbstractCircuit:
    """Decode a tapered circuit to all qubits: always, or if it has met one that was removed."""
    if not (found := _last_tag(circuit)):
        return circuit
    end, tag = found
    try:
        taper = Taper.decoded(json.loads(tag.removeprefix(_TAG)))
        removed = set(taper.qubits) - set(taper.kept)
        decoder = taper.decoder()
    except (LookupError, TypeError, ValueError) as error:
        raise VqsError(f"The circuit's tag {tag!r:.60} is damaged. Remove it.") from error
    is_apart = removed and not removed & circuit.all_qubits()
    if (is_apart and not always) or not set(taper.kept) <= circuit.all_qubits():
        return circuit
    moments = circuit.moments
    bare = (cirq.Moment(_without(tag, op) for op in moment) for moment in moments[: end + 1])
    return cirq.Circuit.from_moments(*bare, *decoder, *moments[end + 1 :])


def _without(tag: str, operation: cirq.Operation) -> cirq.Operation:
    return operation.untagged.with_tags(*(other for other in operation.tags if other != tag))
