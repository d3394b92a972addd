"""Bit strings drawn from an exact state: by its probabilities, or site by site along a chain.

A matrix product state is sampled as in Ferris and Vidal, arXiv 1201.3974.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.state import State
from vqs_cirq.simulators.exact.states import States
from vqs_cirq.simulators.tensors.estimator import ChainNetwork
from vqs_cirq.symbolic.gates.program import program_of

# The shots that go along a chain together. A judgement: at the widest bond they take 32 MB.
_CHUNK = 4096


def sample_vector(
    state: State, basis: Pauli, shots: int, generator: np.random.Generator, memory_limit: int
) -> np.ndarray:
    """Return bits by (shot, wire of the system), from the whole state."""
    program = program_of(state.ansatz)
    ket, bra, *_ = States(program, memory_limit, tangents=False)(state.values)
    rotated_ket = _rotate_rows(ket, basis)
    rotated_bra = rotated_ket if bra is ket else _rotate_rows(bra, basis)
    probabilities = np.einsum("re,re->r", rotated_ket, rotated_bra.conj()).real.clip(0)
    outcomes = generator.choice(len(probabilities), shots, p=probabilities / probabilities.sum())
    bits = np.empty((shots, program.system_width), np.int8)
    for wire in range(program.system_width):
        bits[:, wire] = outcomes >> wire & 1
    return bits


def _rotate_rows(factor: np.ndarray, basis: Pauli) -> np.ndarray:
    """Turn each letter of the basis into Z. Bit k of a row's number is wire k."""
    rotated = factor
    for wire, letter in basis.letters.items():
        if letter != "Z":
            split = rotated.reshape(-1, 2, factor.shape[1] << wire)
            rotated = su2.to_matrix(su2.TO_Z[letter]) @ split
    return rotated.reshape(factor.shape)


def sample_chain(
    state: State, network: ChainNetwork, basis: Pauli, shots: int, generator: np.random.Generator
) -> np.ndarray:
    """Return bits by (shot, wire of the system), from the state's matrix product state."""
    assert network.mps is not None
    mps = network.mps.copy()
    sites = [network.order.index(qubit) for qubit in state.ansatz.system]
    for wire, letter in basis.letters.items():
        mps.turn(su2.to_matrix(su2.TO_Z[letter]), sites[wire])
    # All that lies right of a site is then an isometry, and drops out of its probabilities.
    mps.move_to(0)
    bits = np.empty((shots, len(mps)), np.int8)
    for start in range(0, shots, _CHUNK):
        chunk = bits[start : start + _CHUNK]
        rows = np.arange(len(chunk))
        carried = np.ones((len(chunk), 1), complex)
        for site, tensor in enumerate(mps.tensors):
            branches = (carried @ tensor.reshape(len(tensor), -1)).reshape(len(chunk), 2, -1)
            weights = (np.abs(branches) ** 2).sum(axis=2)
            outcomes = (generator.random(len(chunk)) * weights.sum(axis=1) < weights[:, 1]) * 1
            chunk[:, site] = outcomes
            carried = branches[rows, outcomes] / np.sqrt(weights[rows, outcomes])[:, None]
    return bits[:, sites]
