"""Pauli twirling: random Paulis around native gates, which turn coherent errors into damping.

The channel Λ becomes the mean of P†Λ(PρP†)P over Paulis P. That is the randomised compiling of
Wallman and Emerson, arXiv 1512.01098.

A *twirl* is a pair of Paulis before a gate, with the local gates after it that undo them. A table
of twirls has the axes (α and β, choice, before or after, qubit).
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.interactions import Locals, kak_decompose
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.synthesis.sequences import join_sequences
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.mitigation.base import Mitigation

# II, IY, XI and XY, with two bits for each qubit, so that a product is an exclusive or. Each of a
# coupler's errors ZI, IZ, ZZ, XX and YY changes sign under two of them, and so cancels to
# first order.
_BALANCED = np.array([0b0000, 0b0010, 0b0100, 0b0110])
# A power of a continuous gate at which it has no more symmetries than at any other.
_GENERIC_EXPONENT = 0.6
# In radians: angles that differ by less than this are equal but for rounding.
_ANGLE_TOLERANCE = 1e-9


class Twirling(Mitigation):
    """Pauli twirling, with other Paulis in each row of a sweep."""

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
        native = native_gate(shape.gate)
        if native.is_clifford or native.is_continuous:
            return gates
        return _twirl_rotations(shape, gates, rows, generator)

    def balanced_rows(self, shape: Shape) -> int:
        return len(_BALANCED) if native_gate(shape.gate).is_clifford else 1

    def randomise_variant(
        self,
        shape: Shape,
        gates: np.ndarray,
        blocks: np.ndarray,
        generator: np.random.Generator,
        through_echoes: bool = True,
    ) -> np.ndarray:
        """Put a random Pauli before each native gate, and undo it after the gate and any echo."""
        twirls = _gate_twirls(shape.gate)
        block_choices = generator.integers(twirls.shape[1], size=(len(blocks), len(shape.pairs)))
        choices = block_choices.repeat(blocks, axis=0)
        is_balanced = (blocks > 1).repeat(blocks)
        if is_balanced.any():
            choices[is_balanced] = _balance(shape.gate, choices[is_balanced], generator)
        before, after = shape.gate_sites
        result = gates.copy()
        onward = _sites_after_echoes(shape) if through_echoes else np.full(len(shape.sites), -1)
        _apply_twirls(result, twirls[:, choices], before, after, onward)
        return result


def _balance(gate: str, choices: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Return each block's twirl of each gate, times all of `_BALANCED` in a random order."""
    code_of_choice = _undoing_codes(gate)
    choice_of_code = np.argsort(code_of_choice)
    # By (block, row of the block, gate).
    codes = code_of_choice[choices].reshape(-1, len(_BALANCED), choices.shape[1])
    factors = generator.permuted(np.broadcast_to(_BALANCED[:, None], codes.shape), axis=1)
    return choice_of_code[codes ^ factors].reshape(choices.shape)


@functools.cache
def _undoing_codes(gate: str) -> np.ndarray:
    """Return the string that undoes each twirl of a Clifford gate, in the code of `_BALANCED`."""
    paulis = np.array([su2.PAULIS[letter] for letter in "IXYZ"])
    undoing = _gate_twirls(gate)[:, :, 1]
    # p: Pauli; a: α and β; c: choice; q: qubit.
    overlaps = np.einsum("pa,acq->pcq", paulis.conj(), undoing)
    letters = np.abs(overlaps.real).argmax(axis=0)
    return 4 * letters[:, 0] + letters[:, 1]


def _twirl_rotations(
    shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Return `gates`, twirled around each rotation about one axis.

    The ZZ-like error of √iSWAP and Sycamore commutes with every twirl of a single gate. Two gates
    that make such a rotation have more symmetries, and those reach it.
    """
    result = gates.copy()
    before, after = shape.gate_sites
    onward = _sites_after_echoes(shape)
    first_rows = np.cumsum(rows) - rows
    for row, copies in zip(first_rows, rows, strict=True):
        circuit_rows = result[:, row : row + copies]
        already_twirled = set()
        for first, second in shape.follows.items():
            if first in already_twirled:
                continue
            between = gates[:, row, after[first]].T.tolist()
            twirls = _rotation_twirls(shape.gate, tuple(map(tuple, between)))
            if twirls is None:
                continue
            already_twirled.add(second)
            choices = generator.integers(twirls.shape[1], size=(copies, 1))
            _apply_twirls(circuit_rows, twirls[:, choices], before[first], after[second], onward)
    return result


def _apply_twirls(
    gates: np.ndarray, chosen: np.ndarray, before: np.ndarray, after: np.ndarray, onward: np.ndarray
) -> None:
    """Multiply into `gates` the twirls that are `chosen` for each row and each pair of sites.

    A twirl that was undone at the pulse of an echo would give the two halves of the wait different
    frames, and half of all twirls would then double a detuning's phase. So it is carried through
    each pulse that keeps or flips the Z axis, to the site that `onward` has for that pulse.
    """
    rows = gates.shape[1]
    before = before.ravel()
    after = after.ravel()
    paulis = chosen[:, :, :, 0].reshape(2, rows, len(before))
    undoing = chosen[:, :, :, 1].reshape(2, rows, len(before))
    gates[:, :, before] = su2.product(paulis, gates[:, :, before])
    # A qubit with no later site is not read again, so its Pauli need not be undone.
    has_site = after >= 0
    sites = after[has_site]
    undoing = undoing[:, :, has_site]
    identity = np.array(su2.ONE)[:, None, None]
    while len(sites):
        pulses = gates[:, :, sites]
        may_pass = onward[sites] >= 0
        passes = may_pass & (np.abs(pulses[0] * pulses[1]) < _ANGLE_TOLERANCE)
        gates[:, :, sites] = su2.product(pulses, np.where(passes, identity, undoing))
        carried = np.array(su2.conjugate(undoing[:, :, may_pass], pulses[:, :, may_pass]))
        undoing = np.where(passes[:, may_pass], carried, identity)
        sites = onward[sites[may_pass]]


def _sites_after_echoes(shape: Shape) -> np.ndarray:
    """Return the qubit's next site for each site within a wait, and −1 for every other."""
    onward = np.full(len(shape.sites), -1)
    if not shape.idle_sites:
        return onward
    idle_sites = set(shape.idle_sites)
    barriers = {layer for layer, nanoseconds in shape.waits if not nanoseconds}
    number_of = shape.site_numbers
    for qubit, layers in shape.times.items():
        last_step = -1
        for layer, next_layer in itertools.pairwise(layers):
            if (layer, qubit) not in idle_sites:
                last_step = layer
            elif not barriers.issuperset(range(last_step + 1, layer)):
                onward[number_of[layer, qubit]] = number_of[next_layer, qubit]
    return onward


@functools.cache
def _gate_twirls(gate: str) -> np.ndarray:
    """Return the table of twirls of one native gate.

    CZ has all 16 choices. The other gates keep only the Paulis that they carry to local gates.
    A continuous gate has the eight that commute with it. The others would reverse its angle, which
    the chip cannot do, so an error of the angle itself stays.
    """
    native = native_gate(gate)
    unitary = cirq.unitary(native.gate**_GENERIC_EXPONENT if native.is_continuous else native.gate)
    twirls = []
    for paulis in itertools.product(su2.PAULIS.values(), repeat=2):
        undoing = unitary @ _tensor_product(paulis).conj().T @ unitary.conj().T
        first, axes, second = kak_decompose(undoing)
        is_local = all(angle.is_zero for angle in axes)
        if is_local:
            twirls.append([paulis, join_sequences([first], [second])[0]])
    return np.moveaxis(np.array(twirls), -1, 0)


@functools.lru_cache(maxsize=4096)
def _rotation_twirls(gate: str, between: Locals) -> np.ndarray | None:
    """Return the table of twirls of two native gates, if they make a rotation about one axis."""
    unitary = cirq.unitary(native_gate(gate).gate)
    before, axes, after = kak_decompose(unitary @ _tensor_product(between) @ unitary)
    if abs(axes[1].offset) > _ANGLE_TOLERANCE:
        return None
    # The rotation is about XX. A string that anticommutes with it passes only a quarter turn.
    is_quarter_turn = abs(abs(axes[0].offset) - np.pi / 2) <= _ANGLE_TOLERANCE
    twirls = []
    for letters in itertools.product("IXYZ", repeat=2):
        paulis = [su2.PAULIS[letter] for letter in letters]
        anticommutes = sum(letter in "YZ" for letter in letters) == 1
        if not anticommutes:
            images = paulis
        elif is_quarter_turn:
            images = [su2.product(su2.PAULIS["X"], pauli) for pauli in paulis]
        else:
            continue
        entering = [
            su2.conjugate(pauli, su2.inverse(local))
            for pauli, local in zip(paulis, before, strict=True)
        ]
        undoing = [su2.conjugate(image, local) for image, local in zip(images, after, strict=True)]
        twirls.append([entering, undoing])
    return np.moveaxis(np.array(twirls), -1, 0)


def _tensor_product(gates: Sequence[su2.Su2]) -> np.ndarray:
    """Return the 4 × 4 matrix of a one-qubit gate on each of two qubits."""
    first, second = gates
    return np.kron(su2.to_matrix(first), su2.to_matrix(second))
