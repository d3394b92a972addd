"""A circuit of numbers, rewritten with parameters for its angles of interaction.

Error mitigation learns from circuits with known answers, which it makes by changing a state's
angles. With none to change, it would learn from a simulation of the state itself.

The rewritten circuit takes no more native gates than the user's. It keeps the state's charges at
all values of its parameters, and its Clifford gates, barriers and delays stay as they are.
"""

from __future__ import annotations

import cmath
import dataclasses
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.compiler.ir.interactions import clifford_decompose, kak_decompose
from vqs_cirq.compiler.ir.operations import Angle
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import TOLERANCE
from vqs_cirq.model.ansatz import Ansatz, resolver_of
from vqs_cirq.model.circuits import waits
from vqs_cirq.model.circuits.blocks import FusedGate, small_unitaries
from vqs_cirq.model.circuits.cores import Cores
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.model.state import State
from vqs_cirq.symbolic.charges.finding import find_charges
from vqs_cirq.symbolic.charges.pullback import ROUNDING, Pullback
from vqs_cirq.symbolic.gates.program import written_program_of

_IDENTITY = MATRICES["I"]
# The matrices of XX, YY and ZZ.
_GENERATORS = np.array([np.kron(MATRICES[letter], MATRICES[letter]) for letter in "XYZ"])
# The ways in which one parameter may turn XX, YY and ZZ: one alone, then two, then all three.
_DIRECTIONS = sorted(
    (signs for signs in itertools.product((1, -1, 0), repeat=3) if signs > (0, 0, 0)),
    key=np.count_nonzero,
)
# Two Schmidt values closer than this, or one smaller, leave the Schmidt bases too ill-defined to
# keep a charge to within its rounding.
_DEGENERATE = 1e-4
# A smaller amplitude is rounding, and has no phase.
_ZERO_AMPLITUDE = 1e-12


class _FreeBlock(NamedTuple):
    """An interaction between one-qubit gates, and the direction in which each symbol turns it."""

    sites: tuple[int, ...]
    before: Sequence[np.ndarray]
    angles: Sequence[float]
    directions: Sequence[tuple[int, ...]]
    after: Sequence[np.ndarray]


_Item = FusedGate | _FreeBlock | cirq.Operation


def with_free_angles(state: State, gate: str = "cz", tick_ns: float | None = None) -> State:
    """Return the same state, by a circuit that has parameters and whose delays have their lengths.

    Args:
        gate: The name of the native gate, in which the cost is counted.
        tick_ns: The device's `dt`, if it has one.
    """
    state = _with_lengths(state, tick_ns)
    ansatz = state.ansatz
    program = written_program_of(ansatz)
    if program.has_channel or any(pauli.support for pauli in program.paulis):
        return state
    circuit = ansatz.substituted(ansatz.written, state.values) if ansatz.names else ansatz.written
    items = _fuse(circuit, ansatz.qubits)
    writer = _rewrite(items, ansatz.qubits, gate, _charge_operators(items, ansatz))
    if not writer.values:
        # The charges leave nothing free, so they are given up.
        writer = _rewrite(items, ansatz.qubits, gate, operators={})
    free = Ansatz(
        waits.circuit_in_order(writer.operations),
        parameters=list(writer.values),
        environment=ansatz.environment,
        postselect=ansatz.postselect,
    )
    values = free.values(writer.values)
    return dataclasses.replace(state, ansatz=free, values=values, first_grown=None)


def _with_lengths(state: State, tick_ns: float | None) -> State:
    """Return the state with nanoseconds for each delay that has a parameter or is in `dt`."""
    ansatz = state.ansatz
    delays = _waits_of(ansatz)
    if not any(map(waits.is_open, delays)):
        return state
    resolver = resolver_of(dict(zip(ansatz.parameters, state.values.tolist(), strict=True)))
    lengths = tuple(waits.nanoseconds_of(delay, resolver, tick_ns) for delay in delays)
    return dataclasses.replace(state, ansatz=_ansatz_with_lengths(ansatz, lengths))


# Both are cached, since the rows of `values` share an ansatz, and should share a plan.
@functools.lru_cache(maxsize=8)
def _waits_of(ansatz: Ansatz) -> list[cirq.Operation]:
    return list(filter(waits.is_wait, waits.timeline(ansatz.written)))


@functools.lru_cache(maxsize=32)
def _ansatz_with_lengths(ansatz: Ansatz, lengths: tuple[float, ...]) -> Ansatz:
    return ansatz.rewritten(waits.with_lengths(ansatz.written, lengths))


def _fuse(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> list[Any]:
    """Return the circuit's blocks on one or two sites, and its waits, in order of time."""
    site_of = {qubit: site for site, qubit in enumerate(qubits)}
    cores: Cores[cirq.Operation] = Cores()
    for operation in waits.timeline(circuit):
        if waits.is_wait(operation):
            cores.add_item([site_of[qubit] for qubit in operation.qubits], operation.untagged)
            continue
        for part in small_unitaries(operation):
            cores.add_gate([site_of[qubit] for qubit in part.qubits], cirq.unitary(part))
    return cores.finish()


def _charge_operators(items: Sequence[_Item], ansatz: Ansatz) -> dict[int, list[np.ndarray]]:
    """Return, by the number of each block, what each charge is on its sites just after it."""
    numbers = [number for number, item in enumerate(items) if isinstance(item, FusedGate)]
    blocks = [item for item in items if isinstance(item, FusedGate)]
    width = len(ansatz.qubits)
    # The charge of one qubit is that qubit's whole state, which must not be taken for granted.
    charges = find_charges(blocks, width, len(ansatz.system))
    charges = tuple(charge for charge in charges if len(charge.wires) > 1)
    counted = [charge.wires for charge in charges if not charge.modulus]
    pullback = Pullback(blocks, width)
    operators: dict[int, list[np.ndarray]] = defaultdict(list)

    def collect_images() -> None:
        for place, images in pullback.images.items():
            operators[numbers[place]] += [image for image in images if image.any()]

    if counted:
        weights = np.array([np.isin(range(width), wires) for wires in counted], float)
        pullback.sums(weights.T, keeps_images=True)
        collect_images()
    for charge in charges:
        if charge.modulus:
            pullback.parity(charge.wires, keeps_images=True)
            collect_images()
    return operators


def _rewrite(
    items: Sequence[_Item],
    qubits: Sequence[cirq.Qid],
    gate: str,
    operators: Mapping[int, Sequence[np.ndarray]],
) -> _Writer:
    """Write the items with as many parameters as the cost and the charges' `operators` allow."""
    is_timed = any(isinstance(item, cirq.Operation) for item in items)
    # The product of each site's gates, until it is entangled.
    starts = dict.fromkeys(range(len(qubits)), _IDENTITY)
    # The sites that begin in a state of parameters, since no block gives them any.
    free_starts: set[int] = set()
    rewritten = list(items)
    for number, block in enumerate(items):
        if not isinstance(block, FusedGate):
            continue
        if len(block.sites) == 1:
            if block.sites[0] in starts:
                starts[block.sites[0]] = block.matrix @ starts[block.sites[0]]
            continue
        inputs = [starts.pop(site) for site in block.sites if site in starts]
        is_first = len(inputs) == 2
        # The compiler prepares the state of a first block with the native gate's entanglers.
        may_prepare = is_first and not is_timed and bool(native_gate(gate).entanglers)
        charges = operators.get(number, ())
        free = _free_interaction(block, charges, gate, may_prepare)
        if free is None and charges and may_prepare:
            free = _free_schmidt_angle(block, inputs)
        if free is None and is_first and not charges:
            free_starts.update(block.sites)
        rewritten[number] = free or block

    writer = _Writer(qubits, free_starts.union(starts))
    for item in rewritten:
        writer.add(item)
    writer.finish()
    return writer


def _free_interaction(
    block: FusedGate, charges: Sequence[np.ndarray], gate: str, may_prepare: bool
) -> _FreeBlock | None:
    """Return the block's KAK decomposition with free angles, if that costs no gate or charge."""
    if clifford_decompose(block.matrix) is not None:
        return None
    before, axes, after = kak_decompose(block.matrix)
    angles = [angle.offset if abs(angle.offset) >= TOLERANCE else 0.0 for angle in axes]
    frame = np.kron(*map(su2.to_matrix, after))
    in_frame = [frame.conj().T @ charge @ frame for charge in charges]
    directions = list(_conserving_directions(angles, in_frame))
    if not directions:
        return None

    is_turned = np.any(directions, axis=0)
    variable = Angle(terms=((0, 1.0),))
    free_axes: Any = tuple(variable if is_turned[k] else axes[k] for k in range(3))
    cost = native_count(free_axes, gate)
    if may_prepare:
        cost = min(cost, len(native_gate(gate).entanglers))
    if cost > native_count(axes, gate):
        return None
    return _FreeBlock(
        sites=block.sites,
        before=[su2.to_matrix(local) for local in before],
        angles=angles,
        directions=directions,
        after=[su2.to_matrix(local) for local in after],
    )


def _conserving_directions(
    angles: Sequence[float], charges: Sequence[np.ndarray]
) -> Iterator[tuple[int, ...]]:
    """Yield directions that commute with the charges, and share no axis. An idle axis stays so."""
    is_available = np.array(angles) != 0
    for direction in _DIRECTIONS:
        is_turned = np.array(direction) != 0
        if (is_turned & ~is_available).any():
            continue
        generator = np.tensordot(direction, _GENERATORS, 1)
        commutators = (generator @ charge - charge @ generator for charge in charges)
        if all(np.abs(commutator).max() < ROUNDING / 10 for commutator in commutators):
            is_available &= ~is_turned
            yield direction


def _free_schmidt_angle(block: FusedGate, inputs: Sequence[np.ndarray]) -> _FreeBlock | None:
    """Return a first block's state as exp(−iθ·XX/2)|00⟩ in its Schmidt bases, with θ free.

    Both terms of the Schmidt decomposition have the state's charges.
    """
    state = block.matrix @ np.kron(*inputs)[:, 0]
    left, (large, small), right = np.linalg.svd(state.reshape(2, 2))
    if min(small, large - small) < _DEGENERATE:
        return None
    return _FreeBlock(
        sites=block.sites,
        before=[start.conj().T for start in inputs],
        angles=[2 * math.atan2(small, large), 0.0, 0.0],
        directions=[(1, 0, 0)],
        after=[left * [1, 1j], right.T],
    )


class _Writer:
    """The operations of a circuit, and the value of each symbol that they have gained."""

    def __init__(self, qubits: Sequence[cirq.Qid], free_starts: set[int]) -> None:
        self._qubits = qubits
        self._site_of = {qubit: site for site, qubit in enumerate(qubits)}
        self._free_starts = free_starts
        self._pending: dict[int, np.ndarray] = {}
        self.operations: list[cirq.Operation] = cirq.I.on_each(qubits)
        self.values: dict[sympy.Symbol, float] = {}

    def add(self, item: _Item) -> None:
        """Append a block or a wait."""
        if isinstance(item, _FreeBlock):
            self._add_free_block(item)
        elif not isinstance(item, FusedGate):
            sites = (self._site_of[qubit] for qubit in item.qubits)
            self._flush([site for site in sites if site in self._pending])
            self.operations.append(item)
        elif len(item.sites) == 1:
            self._turn(item.sites, [item.matrix])
        else:
            self._flush(item.sites)
            self._add_matrix(item.sites, item.matrix)

    def finish(self) -> None:
        """Append the last one-qubit gates."""
        self._flush(range(len(self._qubits)))

    def _new_symbol(self, value: float) -> sympy.Symbol:
        symbol = sympy.Symbol(f"a{len(self.values)}")
        self.values[symbol] = value
        return symbol

    def _add_free_block(self, block: _FreeBlock) -> None:
        angles: list[Any] = list(block.angles)
        for direction in block.directions:
            first, *others = np.flatnonzero(direction).tolist()
            angles[first] = self._new_symbol(block.angles[first])
            for axis in others:
                offset = block.angles[axis] - direction[axis] * block.angles[first]
                angles[axis] = direction[axis] * angles[first]
                if abs(offset) >= TOLERANCE:
                    angles[axis] += offset
        self._turn(block.sites, block.before)
        self._flush(block.sites)
        pair = [self._qubits[site] for site in block.sites]
        for letter, angle in zip("XYZ", angles, strict=True):
            if angle != 0:
                self.operations.append(_two_qubit_rotation(letter, angle).on(*pair))
        self._turn(block.sites, block.after)

    def _turn(self, sites: Sequence[int], matrices: Sequence[np.ndarray]) -> None:
        for site, matrix in zip(sites, matrices, strict=True):
            self._pending[site] = matrix @ self._pending.get(site, _IDENTITY)

    def _flush(self, sites: Sequence[int]) -> None:
        for site in sites:
            if site in self._free_starts:
                self._free_starts.remove(site)
                self._add_free_start(site, *self._pending.pop(site, _IDENTITY)[:, 0])
            elif site in self._pending:
                self._add_matrix([site], self._pending.pop(site))

    def _add_free_start(self, site: int, zero: complex, one: complex) -> None:
        """Prepare a qubit by its two angles on the Bloch sphere, of which the polar one is free."""
        qubit = self._qubits[site]
        polar = self._new_symbol(2 * math.atan2(abs(one), abs(zero)))
        self.operations.append(cirq.ry(polar).on(qubit))
        if abs(one * zero) > _ZERO_AMPLITUDE:
            self.operations.append(cirq.rz(cmath.phase(one * zero.conjugate())).on(qubit))

    def _add_matrix(self, sites: Sequence[int], matrix: np.ndarray) -> None:
        gate = cirq.MatrixGate(matrix, unitary_check=False)
        self.operations.append(gate.on(*(self._qubits[site] for site in sites)))


def _two_qubit_rotation(letter: str, angle: Any) -> cirq.Gate:
    """Return a rotation about XX, YY or ZZ, as a gate that is not lowered to a matrix."""
    if isinstance(angle, sympy.Expr):
        gate: Any = {"X": cirq.XXPowGate, "Y": cirq.YYPowGate, "Z": cirq.ZZPowGate}[letter]
        return gate(exponent=angle / sympy.pi, global_shift=-0.5)
    exponent = angle / (2 * math.pi)
    string = cirq.DensePauliString(2 * letter)
    return cirq.PauliStringPhasorGate(string, exponent_neg=exponent, exponent_pos=-exponent)
