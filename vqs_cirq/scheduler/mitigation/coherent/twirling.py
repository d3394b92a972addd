"""Pauli twirling puts random Paulis around native gates, to turn coherent errors into damping.

The channel Λ becomes the mean of P†Λ(PρP†)P over Paulis P. This is the randomised compiling of
Wallman and Emerson, arXiv 1512.01098.
"""

from __future__ import annotations

import functools
import itertools

import cirq
import numpy as np

from vqs_cirq.compiler.ir.interactions import Locals, split
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.synthesis.sequences import joined
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.mitigation.base import Mitigation

# II, IY, XI and XY, with two bits for each qubit, so that a product is an exclusive or. Each of a
# coupler's errors ZI, IZ, ZZ, XX and YY changes sign under two of them, and so cancels to
# first order.
_BALANCED = np.array([0b0000, 0b0010, 0b0100, 0b0110])


class Twirling(Mitigation):
    """This twirls each row of a sweep with Paulis of its own."""

    name = "twirling"
    synonyms = ("twirl", "pauli_twirling")
    # An error bar needs the scatter of several twirls.
    shot_factor = 8
    leaves = 0.8

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def randomises(self, shape: Shape) -> bool:
        return bool(shape.pairs)

    def randomise_circuit(
        self, shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        if (native := native_gate(shape.gate)).is_clifford or native.is_continuous:
            return gates
        return _rotations_twirled(shape, gates, rows, generator)

    def balanced_rows(self, shape: Shape) -> int:
        return len(_BALANCED) if native_gate(shape.gate).is_clifford else 1

    def randomise_variant(
        self, shape: Shape, gates: np.ndarray, blocks: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Put a random Pauli before each native gate, and undo it at each qubit's next site."""
        table = _gate_twirls(shape.gate)
        choices = generator.integers(table.shape[1], size=(len(blocks), len(shape.pairs)))
        choices = choices.repeat(blocks, axis=0)
        if (is_balanced := (blocks > 1).repeat(blocks)).any():
            choices[is_balanced] = _balanced(shape.gate, choices[is_balanced], generator)
        result = gates.copy()
        _apply(result, table[:, choices], *shape.gate_sites)
        return result


def _balanced(gate: str, choices: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Return each block's twirl of each gate, times all of `_BALANCED` in a random order."""
    codes = _undoing_codes(gate)
    blocks = codes[choices].reshape(-1, len(_BALANCED), choices.shape[1])
    members = generator.permuted(np.broadcast_to(_BALANCED[:, None], blocks.shape), axis=1)
    return np.argsort(codes)[blocks ^ members].reshape(choices.shape)


@functools.cache
def _undoing_codes(gate: str) -> np.ndarray:
    """Return the string that undoes each twirl of a Clifford gate, in the code of `_BALANCED`."""
    paulis = np.array([su2.PAULIS[letter] for letter in "IXYZ"])
    # p: Pauli; a: α and β; c: choice; q: qubit.
    overlaps = np.einsum("pa,acq->pcq", paulis.conj(), _gate_twirls(gate)[:, :, 1])
    return np.abs(overlaps.real).argmax(axis=0) @ [4, 1]


def _rotations_twirled(
    shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Return `gates`, twirled around each rotation about one axis.

    The ZZ-like error of √iSWAP and Sycamore commutes with every twirl of a single gate. Two gates
    that make such a rotation have more symmetries, and those reach it.
    """
    result = gates.copy()
    before, after = shape.gate_sites
    for row, copies in zip(np.cumsum(rows) - rows, rows, strict=True):
        own = result[:, row : row + copies]
        taken = set()
        for first, second in shape.follows.items():
            between = tuple(map(tuple, gates[:, row, after[first]].T.tolist()))
            table = None if first in taken else _rotation_twirls(shape.gate, between)
            if table is not None:
                taken.add(second)
                choices = generator.integers(table.shape[1], size=(copies, 1))
                _apply(own, table[:, choices], before[first], after[second])
    return result


def _apply(gates: np.ndarray, chosen: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Multiply in the twirls that are `chosen` for each row and each pair of sites."""
    rows, before, after = gates.shape[1], before.ravel(), after.ravel()
    paulis, undoing = (chosen[:, :, :, side].reshape(2, rows, len(before)) for side in (0, 1))
    gates[:, :, before] = su2.product(paulis, gates[:, :, before])
    kept = after >= 0
    gates[:, :, after[kept]] = su2.product(gates[:, :, after[kept]], undoing[:, :, kept])


@functools.cache
def _gate_twirls(gate: str) -> np.ndarray:
    """Return Paulis before the native gate, and the local gates after it that undo them.

    The axes are (α and β, choice, before or after, qubit). CZ has all 16 choices. The other gates
    keep only the Paulis that they carry to local gates. A continuous gate has the eight that
    commute with it. The others would reverse its angle, which the chip cannot do, so an error of
    the angle itself stays.
    """
    own = native_gate(gate)
    native = cirq.unitary(own.gate**0.6 if own.is_continuous else own.gate)
    found = []
    for pair in itertools.product(su2.PAULIS.values(), repeat=2):
        before = np.kron(*map(su2.to_matrix, pair))
        first, axes, second = split(native @ before.conj().T @ native.conj().T)
        if all(angle.is_zero for angle in axes):
            found.append([pair, joined([first], [second])[0]])
    return np.moveaxis(np.array(found), -1, 0)


@functools.lru_cache(maxsize=4096)
def _rotation_twirls(gate: str, between: Locals) -> np.ndarray | None:
    """Do as `_gate_twirls` for two native gates, if they make a rotation about one axis."""
    native = cirq.unitary(native_gate(gate).gate)
    before, axes, after = split(native @ np.kron(*map(su2.to_matrix, between)) @ native)
    if abs(axes[1].offset) > 1e-9:
        return None
    # The rotation is about XX. A string that anticommutes with it passes only a quarter turn.
    found = []
    for pair in itertools.product("IXYZ", repeat=2):
        paulis = [su2.PAULIS[letter] for letter in pair]
        images = paulis
        if sum(letter in "YZ" for letter in pair) == 1:
            if abs(abs(axes[0].offset) - np.pi / 2) > 1e-9:
                continue
            images = [su2.product(su2.PAULIS["X"], pauli) for pauli in paulis]
        found.append(
            [
                [su2.conjugated(p, su2.inverse(g)) for g, p in zip(before, paulis, strict=True)],
                [su2.conjugated(p, g) for g, p in zip(after, images, strict=True)],
            ]
        )
    return np.moveaxis(np.array(found), -1, 0)
