"""Standard ansätze for spins: Hamiltonian-variational, hardware-efficient and purified.

The Hamiltonian-variational ansatz for H = Σₖ cₖPₖ is Πₗ Πₖ exp(−iθₗₖPₖ/2) (Wecker, Hastings and
Troyer, arXiv 1507.08969). The hardware-efficient ansatz alternates rotations of single qubits with
fixed entangling gates (Kandala et al., arXiv 1704.05018). A mixed state is a pure state of twice as
many qubits, half of which are traced out.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.model.ansatz import Ansatz, StartLike, prepend_start, start_of
from vqs_cirq.model.circuits.starts import partners, preparation
from vqs_cirq.model.lattices import bonds
from vqs_cirq.model.operators.forms import OperatorLike, as_operator
from vqs_cirq.model.operators.pauli import GATES
from vqs_cirq.model.operators.subsystems import Subsystem
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.rotations import rotation
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn


def _pauli_strings(operator: Any, system: Sequence[cirq.Qid] = ()) -> list[cirq.PauliString]:
    """Return the strings of an operator, in its order, with no coefficient and no constant."""
    checked = as_operator(operator)
    qubits = system or checked.qubits()
    return [pauli.on(qubits) for pauli in checked.wired(qubits).paulis if pauli.support]


def hartree_fock_circuit(operator: Operator) -> cirq.Circuit:
    """Return the gates that fill a molecule's orbitals. Any other operator gets none."""
    return cirq.Circuit(cirq.X(cirq.LineQubit(mode)) for mode in operator.hartree_fock)


def _count_layers(layers: int, gates_per_layer: int) -> int:
    """Return the number of layers, checked against the limits on a circuit's size."""
    count = whole("layers", layers, most=limits.REPETITIONS)
    whole("The number of gates", count * gates_per_layer, least=0, most=limits.GATES)
    return count


def _rotation_layers(
    strings: Sequence[cirq.PauliString], layers: int, *, shared: bool = False
) -> Iterator[cirq.Operation]:
    """Yield a rotation about each string, in each layer.

    With `shared`, the strings of a layer that have the same letters share one angle.
    """
    angle_numbers: dict[tuple[int, str | int], int] = {}
    for layer in range(_count_layers(layers, len(strings))):
        for position, string in enumerate(strings):
            group = _sorted_letters(string) if shared else position
            number = angle_numbers.setdefault((layer, group), len(angle_numbers))
            yield rotation(string, sympy.Symbol(f"t{number}"))


def _sorted_letters(string: cirq.PauliString) -> str:
    return "".join(sorted(map(str, string.values())))


def hamiltonian_ansatz(
    H: OperatorLike, layers: int, *, shared: bool = False, prepare: StartLike = ()
) -> Ansatz:
    """Build the Hamiltonian-variational ansatz: each layer has exp(−iθP/2) for each P of H.

    It is the ansatz of Wecker, Hastings and Troyer, arXiv 1507.08969.

    Args:
        H: Any operator. Only its strings matter, not their coefficients.
        layers: The number of layers, each of which has one rotation about every string.
        shared: Whether strings with the same letters share one angle in a layer.
        prepare: What comes first: gates, a bit string or a state vector. A molecule's default is
            its Hartree-Fock state.

    Returns:
        The ansatz. At θ = 0 it gives the prepared state.

    >>> import vqs_cirq as vqs
    >>> vqs.hamiltonian_ansatz(vqs.ising(4), layers=2, prepare="0101")
    <Ansatz: 14 parameters on 4 qubits>
    """
    operator = as_operator(H)
    start, environment = start_of(prepare, operator.qubits())
    start = start or hartree_fock_circuit(operator)

    system = sorted(start.all_qubits() - set(environment))
    is_on_line = all(isinstance(qubit, cirq.LineQubit) for qubit in system)
    is_matrix_of_system = all(part.width == len(system) for part in operator.parts)
    if is_on_line and not is_matrix_of_system:
        # Qubit number k is `LineQubit(k)`, whether or not the start acts on it.
        system = []

    strings = _pauli_strings(operator, system)
    rotations = cirq.Circuit(_rotation_layers(strings, layers, shared=shared))
    idle = set(operator.qubits(system)) - start.all_qubits() - rotations.all_qubits()
    circuit = start + cirq.Circuit(cirq.I.on_each(sorted(idle))) + rotations
    return prepend_start(prepare, circuit, environment)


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
    prepare: StartLike = (),
) -> Ansatz:
    """Build rotations exp(−iθP/2) on each qubit, then layers of a CZ chain and more rotations.

    Args:
        qubits: The qubits, or their number.
        layers: The number of layers of CZs.
        axes: The letters P of each qubit's rotations.
        shared: Whether the qubits share one angle for each axis of each layer.
        prepare: What comes first: gates, a bit string or a state vector.

    Returns:
        The ansatz.

    >>> hardware_efficient_ansatz(4, layers=2, axes="Y")
    <Ansatz: 12 parameters on 4 qubits>
    """
    chain = _as_qubits(qubits)
    letters = [choice("axis", letter, GATES) for letter in axes]
    _, neighbours = bonds(len(chain))
    entangler = [cirq.CZ(chain[left], chain[right]) for left, right in neighbours]
    start, environment = start_of(prepare, chain)
    layer_count = _count_layers(layers, gates_per_layer=len(chain) * (len(letters) + 1))

    symbols = (sympy.Symbol(f"t{number}") for number in itertools.count())
    stages = [start]
    for layer in range(layer_count + 1):
        if layer > 0:
            stages.append(cirq.Circuit(entangler))
        for letter in letters:
            angles = [next(symbols)] * len(chain) if shared else [next(symbols) for _ in chain]
            rotations = (
                rotation(cirq.PauliString(GATES[letter](qubit)), angle)
                for qubit, angle in zip(chain, angles, strict=True)
            )
            stages.append(cirq.Circuit(rotations))
    return prepend_start(prepare, cirq.Circuit(stages), environment)


def purified_ansatz(H: OperatorLike, layers: int, *, prepare: StartLike = ()) -> Ansatz:
    """Build a mixed ansatz with an environment qubit in |+⟩ for each qubit of `H`.

    Each environment qubit controls an X rotation of its partner, which sets the mixedness.
    `prepare` follows, and then the layers of `hamiltonian_ansatz`.

    Args:
        H: The Hamiltonian.
        layers: As in `hamiltonian_ansatz`.
        prepare: The system's start.

    Returns:
        The ansatz, with its `environment`.

    >>> purified_ansatz("X0 + Z0", layers=1)
    <Ansatz: 3 parameters on 2 qubits, 1 traced out>
    """
    unitary = hamiltonian_ansatz(H, layers, prepare=prepare)
    if unitary.environment:
        raise VqsError("This ansatz makes its own mixture. Give it a pure start.")
    environment = partners(unitary.system)
    mixing = []
    for number, (qubit, partner) in enumerate(zip(unitary.system, environment, strict=True)):
        angle = sympy.Symbol(f"m{number}")
        mixing.append(cirq.H(partner))
        mixing.append(cirq.rx(angle)(qubit).controlled_by(partner))
    return prepend_start(prepare, cirq.Circuit(mixing) + unitary.circuit.unfreeze(), environment)


def bell_pairs(H: OperatorLike) -> Ansatz:
    """Build the fully mixed state of the levels of `H`, from Bell pairs with an environment."""
    operator = as_operator(H, "The Hamiltonian")
    system = operator.qubits()
    if not system:
        raise VqsError("The Hamiltonian acts on no qubit. Give it a term.")
    if operator.electrons is not None:
        warn(
            "A thermal state from Bell pairs has every number of electrons, and not just the "
            "molecule's. Add −μ·N to H, to set their mean.",
            InputWarning,
        )
    environment = partners(system)
    padded = [subsystem for subsystem in operator.wired(system).subsystems if subsystem.is_padded]
    padded_wires = {wire for subsystem in padded for wire in subsystem.wires}
    circuit = cirq.Circuit(_even_superposition(subsystem, environment) for subsystem in padded)
    for wire, (qubit, partner) in enumerate(zip(system, environment, strict=True)):
        if wire not in padded_wires:
            circuit.append(cirq.H(partner))
        circuit.append(cirq.CNOT(partner, qubit))
    return Ansatz(circuit, environment=environment)


def _even_superposition(subsystem: Subsystem, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Prepare the same amplitude in each true level, and none in a spare one."""
    is_true_level = np.arange(2 ** len(subsystem.wires)) < subsystem.levels
    amplitudes = np.where(is_true_level, 1 / subsystem.levels**0.5, 0.0)
    return preparation(amplitudes, [qubits[wire] for wire in subsystem.wires])


def thermal_ansatz(H: OperatorLike, layers: int = 2) -> Ansatz:
    """Build Bell pairs, then `layers` of the rotations that begin to cool them under `H`.

    On Bell pairs, a term P of H acts as the rotation about iP·S, for any stabiliser S = XX′ or ZZ′
    of a pair that anticommutes with P. Each layer has those, and then the commutators of H's
    terms, which turn the system's eigenvectors as it cools.

    Args:
        H: The Hamiltonian.
        layers: The number of layers, each of which has every rotation once.

    Returns:
        The ansatz that `gibbs_state` uses by default. At θ = 0 its system is fully mixed.

    >>> thermal_ansatz("Z0", layers=1)
    <Ansatz: 1 parameter on 2 qubits, 1 traced out>
    """
    start = bell_pairs(H)
    partner_of = dict(zip(start.system, partners(start.system), strict=True))
    terms = _pauli_strings(H)

    strings = []
    for term in terms:
        for qubit, letter in term.items():
            for other in (cirq.X, cirq.Z):
                if other != letter:
                    pair = (qubit, partner_of[qubit])
                    stabiliser: cirq.PauliString = cirq.PauliString(dict.fromkeys(pair, other))
                    strings.append((term * stabiliser).with_coefficient(1))
    for first, second in itertools.combinations(terms, 2):
        if not cirq.commutes(first, second):
            strings.append((first * second).with_coefficient(1))

    distinct = list(dict.fromkeys(strings))
    rotations = cirq.Circuit(_rotation_layers(distinct, layers))
    return Ansatz(start.circuit.unfreeze() + rotations, environment=partner_of.values())
