import hypothesis
import numpy as np
from hypothesis import strategies

from vqs_cirq.algorithms.compression.networks import WHOLE
from vqs_cirq.algorithms.correlating.superpositions import superpositions
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.tensors.mps import Mps

SITES = 4
masks = strategies.integers(0, 2**SITES - 1)


def weighted_projectors(parts):
    vectors = [(part.weight, part.state.dense()[:, 0]) for part in parts]
    return sum(weight * np.outer(vector, vector.conj()) for weight, vector in vectors)


@hypothesis.settings(max_examples=40, derandomize=True, deadline=None)
@hypothesis.given(
    strings=strategies.sets(strategies.builds(Pauli, masks, masks), min_size=1, max_size=5),
    seed=strategies.integers(0, 1000),
    unit=strategies.sampled_from([1e-9, 1, 1e9]),
    is_bit_string=strategies.booleans(),
)
def test_the_states_add_up_to_the_operator_times_the_start(strings, seed, unit, is_bit_string):
    random = np.random.default_rng(seed)
    vector = random.normal(size=(2**SITES, 2)) @ [1, 1j]
    vector = np.eye(2**SITES)[seed % 2**SITES] if is_bit_string else vector / np.linalg.norm(vector)
    terms = {string: unit * complex(*random.normal(size=2)) for string in sorted(strings)}
    matrix = sum(weight * string.matrix(range(SITES)) for string, weight in terms.items())
    found = weighted_projectors(superpositions(Mps.of_vector(vector, WHOLE), terms))
    np.testing.assert_allclose(found, matrix @ np.outer(vector, vector.conj()), atol=1e-7 * unit)


def test_an_eigenstate_needs_one_state_even_if_the_operator_annihilates_it():
    zeros = Mps.blank(2, WHOLE)
    lowering = {Pauli.of({0: "X"}): 0.5, Pauli.of({0: "Y"}): 0.5j}
    assert [part.weight for part in superpositions(zeros, lowering)] == [0]
    assert [part.weight for part in superpositions(zeros, {Pauli.of({1: "Z"}): 2j})] == [2j]
