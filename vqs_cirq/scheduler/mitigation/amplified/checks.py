"""Circuits with known answers at any width, which check an extrapolation.

The *mirror circuit* undoes and redoes the second half of a circuit, so it returns the bits that it
began with (Proctor et al., arXiv 2008.11294). A reading spreads in it as in the circuit itself, so
it shows how strongly the reading is damped, and how far that damping is from one exponential.

The *Clifford circuit* has the very same shape, with each pulse rounded to the nearest Clifford
gate. Stim follows each reading back through it. There a reading decays as exactly one exponential,
so whatever is left shows noise that was not amplified as it should be.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import stim

from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.cliffords import (
    LETTERS,
    PAULI_GATES,
    nearest_cliffords,
    one_qubit_cliffords,
    stim_name,
)
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit

# The gate that prepares the eigenstate +1 of each Pauli, by (α and β, code). For I, it is none.
PREPARATIONS = np.array([su2.ONE, *(su2.inverse(su2.TO_Z[letter]) for letter in "XYZ")]).T
# Random bit strings that are tried for one with all of a state's charges. Charges on separate or on
# nested sets of qubits are met at the first try.
_TRIES = 100


class Check(NamedTuple):
    """A circuit, and each reading with no noise: ±1, or 0 if the circuit does not check it."""

    circuit: LayeredCircuit
    answers: np.ndarray


def mirror_check(
    circuit: LayeredCircuit,
    strings: np.ndarray,
    charges: Sequence[BitCharge],
    generator: np.random.Generator,
) -> Check:
    """Return the mirror circuit, on a random bit string that has the state's charges.

    Args:
        circuit: The circuit that is checked.
        strings: Whether each reading is a parity of each bit, by (reading, column).
        charges: What post-selection asks of the bits.
        generator: Draws the bit string.
    """
    mirror = circuit.mirror()
    bits = _draw_bits(strings.shape[1], charges, generator)
    measured = list(circuit.origin.measured)
    gates = mirror.gates
    gates[:, 0, measured] = su2.product(gates[:, 0, measured], PAULI_GATES[:, bits])
    return Check(mirror.with_gates(gates), answers=1 - 2 * (strings @ bits % 2))


def _draw_bits(
    count: int, charges: Sequence[BitCharge], generator: np.random.Generator
) -> np.ndarray:
    """Draw bits that have these charges. They meet the charges on the fewest bits first."""
    for _ in range(_TRIES):
        bits = np.zeros(count, int)
        is_free = np.ones(count, bool)
        for columns, value, modulus in sorted(charges, key=lambda charge: len(charge.columns)):
            free = [column for column in columns if is_free[column]]
            missing = value - bits[list(columns)].sum()
            ones = missing % modulus if modulus else max(missing, 0)
            bits[generator.permutation(free).astype(int)[:ones]] = 1
            is_free[free] = False
        if all(charge.is_kept(bits[None])[0] for charge in charges):
            break
    return bits


def clifford_check(circuit: LayeredCircuit, strings: np.ndarray) -> Check:
    """Return the nearest Clifford circuit, on the product state that gives most readings ±1."""
    names, cliffords = one_qubit_cliffords()
    nearest = nearest_cliffords(circuit.gates)
    nearest[0] = names.index("I")
    backwards = _to_stim(circuit, nearest).to_tableau().inverse()

    # The Pauli whose eigenstate each qubit starts in, or 0 while no reading has asked for one.
    start = np.zeros(circuit.width, int)
    answers = np.zeros(len(strings))
    for reading, string in enumerate(strings):
        codes = np.zeros(circuit.width, int)
        codes[list(circuit.origin.measured)] = LETTERS.index("Z") * string
        at_start = backwards(stim.PauliString(codes.tolist()))
        needed = np.array(at_start)
        if ((needed == 0) | (start == 0) | (needed == start)).all():
            start = np.maximum(start, needed)
            answers[reading] = at_start.sign.real

    gates = cliffords[:, nearest]
    gates[:, 0] = PREPARATIONS[:, start]
    return Check(circuit.with_gates(gates), answers)


def _to_stim(circuit: LayeredCircuit, cliffords: np.ndarray) -> stim.Circuit:
    """Return the circuit with these of `one_qubit_cliffords`, by (moment, qubit), as its pulses."""
    names, _ = one_qubit_cliffords()
    native = stim_name(circuit.origin.gate)
    lines = []
    for moment, numbers in enumerate(cliffords.tolist()):
        lines += [f"{names[number]} {qubit}" for qubit, number in enumerate(numbers)]
        for layer in circuit.layers[moment : moment + 1]:
            lines += [f"{native} {first} {second}" for first, second in layer.pairs]
    return stim.Circuit("\n".join(lines))
