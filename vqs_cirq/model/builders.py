"""Common Hamiltonians and ansätze."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators import as_operator
from vqs_cirq.model.pauli import GATES, Pauli
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError, choice, whole

LATTICES = ("chain", "ring", "grid")


def bonds(size: int | Sequence[int], lattice: str = "chain") -> tuple[int, list[tuple[int, int]]]:
    """The number of sites and their bonds, even bonds before odd ones, so that layers are flat.

    A grid's `size` is (rows, columns), and its sites are numbered row by row.
    """
    lattice = choice("lattice", lattice, LATTICES)
    shape = list(size) if isinstance(size, list | tuple) else [size]
    if len(shape) != (2 if lattice == "grid" else 1):
        wanted = "[rows, columns]" if lattice == "grid" else "one number"
        raise VqsError(f"The size of a {lattice} must be {wanted}; got {size!r}.")
    rows, columns = [1, *(whole("size", side, most=limits.QUBITS) for side in shape)][-2:]
    sites = whole("The number of sites", rows * columns, most=limits.QUBITS)
    across = [(k, k + 1) for k in range(sites) if (k + 1) % columns]
    if lattice == "ring" and sites > 2:
        across.append((sites - 1, 0))
    down = [(k, k + columns) for k in range(sites - columns)]
    across.sort(key=lambda bond: bond[0] % columns % 2)
    down.sort(key=lambda bond: bond[0] // columns % 2)
    return sites, across + down


def _spin_model(
    size: int | Sequence[int], lattice: str, field: tuple[str, float], couplings: dict[str, float]
) -> cirq.PauliSum:
    sites, pairs = bonds(size, lattice)
    qubits = cirq.LineQubit.range(sites)
    terms = [(Pauli.of({site: field[0]}), field[1]) for site in range(sites)]
    terms += [(Pauli.of(dict.fromkeys(p, axis)), c) for p in pairs for axis, c in couplings.items()]
    return cirq.PauliSum.from_pauli_strings([p.on(qubits) * c for p, c in terms if c])


def ising(
    size: int | Sequence[int], lattice: str = "chain", *, coupling: float = 1, field: float = 1
) -> cirq.PauliSum:
    """H = field·Σ Xᵢ + coupling·Σ ZᵢZⱼ on `LineQubit`s of a chain, ring or grid."""
    return _spin_model(size, lattice, ("X", field), {"Z": coupling})


def heisenberg(
    size: int | Sequence[int],
    lattice: str = "chain",
    *,
    coupling: float = 1,
    anisotropy: float = 1,
    field: float = 0,
) -> cirq.PauliSum:
    """H = field·Σ Zᵢ + coupling·Σ (XᵢXⱼ + YᵢYⱼ + anisotropy·ZᵢZⱼ), on a lattice as in `ising`."""
    couplings = {"X": coupling, "Y": coupling, "Z": coupling * anisotropy}
    return _spin_model(size, lattice, ("Z", field), couplings)


def rotation(string: cirq.PauliString, angle: Any) -> cirq.Operation:
    """exp(−i·angle·P/2) for a Pauli string P, as the plainest Cirq gate that equals it."""
    letters = "".join(str(gate) for gate in string.values())
    if len(letters) == 1:
        return {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}[letters](angle)(*string.qubits)
    turns = angle / (sympy.pi if isinstance(angle, sympy.Expr) else float(sympy.pi))
    pairs = {"XX": cirq.XXPowGate, "YY": cirq.YYPowGate, "ZZ": cirq.ZZPowGate}
    if letters in pairs:
        return pairs[letters](exponent=turns, global_shift=-0.5)(*string.qubits)
    unit = string.with_coefficient(1)
    return cirq.PauliStringPhasor(unit, exponent_neg=turns / 2, exponent_pos=-turns / 2)


def pauli_strings(operator: Any, system: Sequence[cirq.Qid] = ()) -> list[cirq.PauliString]:
    """The strings of an operator, in its order, with no coefficient and no constant."""
    checked = as_operator(operator)
    qubits = checked.qubits(system)
    paulis = checked.wired(system or qubits).paulis
    return [pauli.on(system or qubits) for pauli in paulis if pauli.support]


def _check_layers(layers: int, gates: int) -> range:
    count = whole("layers", layers, most=limits.REPETITIONS)
    whole("The number of gates", count * gates, least=0, most=limits.GATES)
    return range(count)


def layered(
    strings: Sequence[cirq.PauliString], layers: int, *, shared: bool = False
) -> Iterator[cirq.Operation]:
    """Rotations about `strings`, repeated. With `shared`, equal letters share a layer's angle."""
    numbers: dict[Any, int] = {}
    for layer in _check_layers(layers, len(strings)):
        for k, string in enumerate(strings):
            kind = "".join(sorted(map(str, string.values()))) if shared else k
            number = numbers.setdefault((layer, kind), len(numbers))
            yield rotation(string, sympy.Symbol(f"t{number}"))


def hamiltonian_ansatz(
    H: Any, layers: int, *, shared: bool = False, prepare: cirq.OP_TREE = ()
) -> Ansatz:
    """The Hamiltonian-variational ansatz: `layers` of exp(−iθP/2) for each string P of `H`.

    `prepare` runs first. With `shared`, strings with the same letters share one angle in a layer.
    """
    start = cirq.Circuit(prepare)
    system = sorted(start.all_qubits())
    strings = pauli_strings(H, () if all(isinstance(q, cirq.LineQubit) for q in system) else system)
    return Ansatz(start + cirq.Circuit(layered(strings, layers, shared=shared)))


def _as_qubits(qubits: int | Iterable[cirq.Qid]) -> list[cirq.Qid]:
    if isinstance(qubits, Iterable):
        return list(qubits)
    return list(cirq.LineQubit.range(whole("qubits", qubits, most=limits.QUBITS)))


def hardware_efficient_ansatz(
    qubits: int | Iterable[cirq.Qid],
    layers: int,
    *,
    axes: str = "YZ",
    shared: bool = False,
    prepare: cirq.OP_TREE = (),
) -> Ansatz:
    """Rotations about `axes` on each qubit, then `layers` of CZs along the chain and rotations.

    With `shared`, the qubits share one angle for each axis of each layer.
    """
    chain = _as_qubits(qubits)
    letters = [choice("axis", letter, GATES) for letter in axes]
    entangler = [cirq.CZ(chain[a], chain[b]) for a, b in bonds(len(chain))[1]]
    moments = [cirq.Circuit(prepare)]
    numbers = itertools.count()
    for layer in range(len(_check_layers(layers, len(chain) * (len(letters) + 1))) + 1):
        moments.append(cirq.Circuit(entangler if layer else ()))
        for letter in letters:
            own = [next(numbers)] * len(chain) if shared else [next(numbers) for _ in chain]
            turns = (
                rotation(cirq.PauliString(GATES[letter](qubit)), sympy.Symbol(f"t{number}"))
                for qubit, number in zip(chain, own, strict=True)
            )
            moments.append(cirq.Circuit(turns))
    return Ansatz(cirq.Circuit(moments))


def partners(system: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    """A new environment qubit for each system qubit."""
    if all(isinstance(qubit, cirq.LineQubit) for qubit in system):
        start = max(qubit.x for qubit in system if isinstance(qubit, cirq.LineQubit)) + 1
        return list(cirq.LineQubit.range(start, start + len(system)))
    return [cirq.NamedQubit(f"{qubit}'") for qubit in system]


def purified_ansatz(H: Any, layers: int, *, prepare: cirq.OP_TREE = ()) -> Ansatz:
    """A mixed ansatz with an environment qubit in |+⟩ for each qubit of `H`.

    Each environment qubit controls an X rotation of its partner, which sets the mixedness.
    `prepare` follows, and then the layers of `hamiltonian_ansatz`.
    """
    unitary = hamiltonian_ansatz(H, layers, prepare=prepare)
    environment = partners(unitary.system)
    mixing = cirq.Circuit(
        [cirq.H(partner), cirq.rx(sympy.Symbol(f"m{k}"))(qubit).controlled_by(partner)]
        for k, (qubit, partner) in enumerate(zip(unitary.system, environment, strict=True))
    )
    return Ansatz(mixing + unitary.circuit.unfreeze(), environment=environment)
