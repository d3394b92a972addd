import cirq
import numpy as np
import openfermion
import pytest
import scipy.linalg

import vqs_cirq as vqs
from tests import references, zoo


def matrix(operator, modes):
    return openfermion.get_sparse_operator(operator, modes).toarray()


def test_the_hubbard_model_is_openfermions():
    theirs = openfermion.fermi_hubbard(3, 1, 0.7, 2.5, 0.3, periodic=False)
    ours = vqs.fermi_hubbard(3, tunneling=0.7, coulomb=2.5, chemical_potential=0.3)
    np.testing.assert_allclose(ours.matrix(), matrix(theirs, 6), atol=1e-12)


def test_uccsd_is_a_product_of_excitations():
    values, state = [0.3, -0.7, 0.45], np.eye(16)[0b1100]
    for text, value in zip(["2^ 0", "3^ 1", "2^ 3^ 1 0"], values, strict=True):
        raising = matrix(openfermion.FermionOperator(text), 4)
        state = scipy.linalg.expm(value * (raising - raising.conj().T)) @ state
    np.testing.assert_allclose(references.state(vqs.uccsd_ansatz(2, 2), values), state, atol=1e-12)


@pytest.mark.parametrize(("size", "lattice"), [(3, "chain"), ((2, 2), "grid")])
def test_a_hubbard_layer_holds_every_term(size, lattice):
    """So the first velocity has no residual, from any basis state."""
    ansatz = vqs.hubbard_ansatz(size, lattice, layers=1)
    pairs = [op.qubits for op in ansatz.circuit.all_operations() if len(op.qubits) == 2]
    assert all(first.is_adjacent(second) for first, second in pairs)
    modes = len(ansatz.qubits)
    mixing = [cirq.ry(0.3 + 0.2 * k)(qubit) for k, qubit in enumerate(ansatz.qubits)]
    generic = vqs.Ansatz(cirq.Circuit(mixing) + ansatz.circuit.unfreeze())
    dynamics = vqs.RealTime(vqs.fermi_hubbard(size, lattice))
    result = vqs.evolve(generic, dynamics, np.zeros(len(ansatz.names)), duration=0, dt=1)
    assert result.residuals[0] < 1e-8
    weights = np.abs(references.state(ansatz, zoo.random_values(ansatz))) ** 2
    assert weights[np.bitwise_count(np.arange(2**modes)) != modes // 2].sum() < 1e-20


def test_real_hubbard_layers_find_the_ground_state():
    hamiltonian, ansatz = vqs.fermi_hubbard(2), vqs.hubbard_ansatz(2, layers=2, real=True)
    found = vqs.minimize_energy(ansatz, hamiltonian, zoo.random_values(ansatz))
    assert found.energy == pytest.approx(2 - np.sqrt(8), abs=1e-5)


def test_openfermions_objects_are_operators():
    path = f"{openfermion.config.DATA_DIRECTORY}/H2_sto-3g_singlet_0.7414"
    molecule = openfermion.MolecularData(filename=path)
    integrals = molecule.get_molecular_hamiltonian()
    for form in (molecule, integrals, openfermion.get_fermion_operator(integrals)):
        found = vqs.minimize_energy(vqs.uccsd_ansatz(2, 2), form, [0, 0, 0])
        assert found.energy == pytest.approx(molecule.fci_energy, abs=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda: vqs.uccsd_ansatz(2, 4),
        lambda: vqs.uccsd_ansatz(400, 200),
        lambda: vqs.hubbard_ansatz(2, layers=1, occupied=[4]),
        lambda: vqs.fermi_hubbard(0),
    ],
)
def test_impossible_sizes(call):
    with pytest.raises(vqs.VqsError, match="whole number"):
        call()
