"""Answers that owe nothing to the package: Cirq's simulators, finite differences, dense algebra."""

from pathlib import Path

import cirq
import numpy as np
import scipy.linalg

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"


def resolve(ansatz, values):
    return cirq.resolve_parameters(ansatz.circuit, dict(zip(ansatz.names, values, strict=True)))


def outcome_of(ansatz):
    return cirq.big_endian_bits_to_int(ansatz.postselect.values())


def state(ansatz, values):
    """Cirq's state vector, post-selected and normalised."""
    vector = resolve(ansatz, values).final_state_vector(qubit_order=ansatz.qubits, dtype=complex)
    kept = vector.reshape(-1, 2 ** len(ansatz.postselect))[:, outcome_of(ansatz)]
    return kept / np.linalg.norm(kept)


def density(ansatz, values):
    """Cirq's density matrix of the system, post-selected and normalised."""
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    whole = simulator.simulate(resolve(ansatz, values), qubit_order=ansatz.qubits)
    shape = [2 ** len(part) for part in (ansatz.system, ansatz.environment, ansatz.postselect)]
    outcome = outcome_of(ansatz)
    kept = whole.final_density_matrix.reshape(shape * 2)[:, :, outcome, :, :, outcome]
    reduced = np.einsum("aebe->ab", kept)
    return reduced / np.trace(reduced)


def derivatives(function, values, step=2e-4):
    """Central differences of fourth order."""
    values = np.asarray(values, float)

    def along(shift):
        near = function(values + shift) - function(values - shift)
        far = function(values + 2 * shift) - function(values - 2 * shift)
        return (8 * near - far) / (12 * step)

    return np.array([along(step * unit) for unit in np.eye(len(values))])


def pure_system(ansatz, hamiltonian, values, principle="mclachlan", imaginary=False):
    """The table of interface conventions, written out."""
    phi = state(ansatz, values)
    bras = derivatives(lambda v: state(ansatz, v), values).conj()
    h = cirq.PauliSum.wrap(hamiltonian).matrix(ansatz.system)
    a, b, c, energy = bras @ bras.conj().T, bras @ phi, bras @ h @ phi, phi.conj() @ h @ phi
    matrix, real_time, imaginary_time = {
        "mclachlan": ((a - np.outer(b, b.conj())).real, (c - b * energy).imag, -c.real),
        "mclachlan_uncorrected": (a.real, c.imag, -c.real),
        "dirac_frenkel": (a, -1j * c, -(c - b * energy)),
        "tdvp": (a.imag, -c.real, None),
    }[principle]
    return matrix, imaginary_time if imaginary else real_time


def mixed_system(ansatz, generator, values):
    """M and V for a generator given as a function of ρ."""
    tangents = derivatives(lambda v: density(ansatz, v), values)
    motion = generator(density(ansatz, values))
    return np.einsum("iab,jba->ij", tangents, tangents).real, np.einsum(
        "iab,ba", tangents, motion
    ).real


def lindbladian(h, jumps=()):
    def generator(rho):
        total = -1j * (h @ rho - rho @ h)
        for jump in jumps:
            loss = jump.conj().T @ jump
            total += jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2
        return total

    return generator


def cooling(h):
    return lambda rho: 2 * np.trace(h @ rho) * rho - h @ rho - rho @ h


def true_state(hamiltonian, start, time):
    return scipy.linalg.expm(-1j * time * hamiltonian.matrix()) @ start


def fidelities(result, hamiltonian):
    states = [state(result.ansatz, row) for row in result.parameters]
    true = [true_state(hamiltonian, states[0], time) for time in result.times]
    return np.abs(np.einsum("ta,ta->t", np.conj(states), true)) ** 2


def qutip_open_ising(times):
    """⟨Z₀⟩ of the paper's example."""
    import qutip

    def on(operator, site):
        return qutip.tensor([operator if k == site else qutip.qeye(2) for k in (0, 1)])

    x, z = qutip.sigmax(), qutip.sigmaz()
    h = on(x, 0) + on(x, 1) + on(z, 0) * on(z, 1) / 4
    jumps = [on(qutip.destroy(2), site) for site in (0, 1)]
    return qutip.mesolve(h, qutip.basis([2, 2], [0, 0]), times, jumps, e_ops=[on(z, 0)]).expect[0]


def assert_system(equation, expected, atol=1e-8):
    np.testing.assert_allclose(equation.matrix, expected[0], atol=atol, rtol=0)
    np.testing.assert_allclose(equation.vector, expected[1], atol=atol, rtol=0)


def flat(equation):
    """Every entry, and every standard error."""
    values = np.append(equation.matrix, equation.vector)
    return values, np.append(equation.matrix_error, equation.vector_error)


def assert_within_errors(measured, exact, largest_error, sigmas=5):
    """Each entry is within its error bars, and those are no larger than the shots allow."""
    (values, errors), (truth, _) = flat(measured), flat(exact)
    assert 0 < errors.max() < largest_error
    assert (np.abs(values - truth) <= sigmas * errors + 1e-7 + 0.1 * errors.max()).all()
