"""Random problems for the analyses of true states, and for couplings of long range."""

from __future__ import annotations

import tempfile

import cirq
import numpy as np
import scipy.sparse.linalg
import scipy.special

import vqs_cirq as vqs
from benchmarks.stress.trial import Trial, heard

# What an entropy and the root of an echo may be off by: a few times the distance of 3·10⁻⁴ that the
# time steps may add at the default tolerance, and as much again for truncation.
_ALLOWED = 3e-3


def true_states(seed: int) -> Trial:
    """Evolve a bit string under a power law, and ask the true state for an entropy and the echo.

    The circuit is poor, and its warning is not counted. Half of the results are loaded from a file.
    """
    random = np.random.default_rng(seed)
    sites = int(random.integers(8, 13))
    unit = 10 ** random.uniform(-2, 2)
    hamiltonian = _random_power_law(random, sites) * unit
    bits = "".join(random.choice(["0", "1"], sites))
    factor = -1 if random.random() < 0.25 else -1j
    duration = random.uniform(0.1, 0.8) / unit
    dynamics = (vqs.ImaginaryTime if factor == -1 else vqs.RealTime)(hamiltonian)
    with heard():
        result = vqs.evolve_compressed(
            bits, dynamics, duration=duration, dt=duration, depth=1, effort=0.02
        )
    if random.random() < 0.5:
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder)
            result = vqs.load_result(folder)
    part = random.permutation(sites)[: random.integers(1, sites)].tolist()
    with heard() as sentences:
        entropy = result.entropy(part, of="true")
        echo = result.overlap(of="true")

    start = np.zeros(2**sites, complex)
    start[int(bits, 2)] = 1
    matrix = hamiltonian.sparse_matrix(cirq.LineQubit.range(sites))
    vector = scipy.sparse.linalg.expm_multiply(factor * duration * matrix, start)
    vector /= np.linalg.norm(vector)
    rows = np.moveaxis(vector.reshape((2,) * sites), part, range(len(part)))
    weights = np.linalg.svd(rows.reshape(2 ** len(part), -1), compute_uv=False) ** 2
    errors = [entropy - scipy.special.entr(weights).sum(), np.sqrt(echo) - abs(start @ vector)]
    return Trial(float(np.abs(errors).max()) / _ALLOWED, tuple(sentences))


def matched_quenches(seed: int) -> Trial:
    """Quench a chain of over ten sites, and ask the circuit for its echo and an entropy.

    The echo is right within a tenth of itself, and the entropy within 0.03.
    """
    random = np.random.default_rng(seed)
    sites = int(random.integers(11, 14))
    unit = 10 ** random.uniform(-2, 2)
    fields = random.uniform(-1, 1, sites)
    hamiltonian = vqs.heisenberg(sites, anisotropy=random.uniform(-1, 1.5), field=fields) * unit
    bits = "".join(random.choice(["0", "1"], sites))
    duration = random.uniform(0.3, 0.6) / unit
    cut = int(random.integers(1, sites))
    with heard() as sentences:
        result = vqs.evolve_compressed(
            bits, vqs.RealTime(hamiltonian), duration=duration, dt=duration, depth=10, effort=0.1
        )
        entropy = result.entropy(range(cut))
        echo = result.overlap()

    start = np.zeros(2**sites, complex)
    start[int(bits, 2)] = 1
    matrix = hamiltonian.sparse_matrix(cirq.LineQubit.range(sites))
    vector = scipy.sparse.linalg.expm_multiply(-1j * duration * matrix, start)
    weights = np.linalg.svd(vector.reshape(2**cut, -1), compute_uv=False) ** 2
    entropy_error = abs(entropy - scipy.special.entr(weights).sum())
    echo_error = abs(echo / abs(start @ vector) ** 2 - 1)
    return Trial(float(max(entropy_error / 0.03, echo_error / 0.1)), tuple(sentences))


def _random_power_law(random: np.random.Generator, sites: int) -> cirq.PauliSum:
    lattice = str(random.choice(["chain", "ring"]))
    fields = random.uniform(0.3, 1.5, sites)
    exponent = random.uniform(0.5, 3)
    kind = random.choice(["ions", "dipoles", "atoms"])
    if kind == "ions":
        return vqs.ising(sites, lattice, coupling=random.normal(), field=fields, exponent=exponent)
    if kind == "dipoles":
        anisotropy = random.uniform(-1, 1)
        return vqs.heisenberg(
            sites, lattice, coupling=0.5, anisotropy=anisotropy, field=fields, exponent=exponent
        )
    strength = random.uniform(1, 20)
    return vqs.rydberg(sites, lattice, rabi=2 * fields, detuning=1, interaction=strength)
