"""The half-chain entropy and the Loschmidt echo after a quench of 40 sites, against free fermions.

`python -m benchmarks.entanglement [ising] [xx] [--depth N] [--longer FACTOR]`. Both chains are
quadratic in Majorana operators γ, so the covariance Γ = ⟨iγγ⟩ evolves as exp(At)·Γ·exp(−At). The
entropy follows from the eigenvalues of a block of Γ, and the echo is √det((Γ(t) + Γ(0))/2).
The name `interacting` takes four other chains, whose circuits and true states quimb simulates.
"""

from __future__ import annotations

import argparse
import time
import warnings
from typing import NamedTuple

import cirq
import numpy as np
import quimb.tensor
import scipy.linalg
import scipy.special

import vqs_cirq as vqs
from benchmarks.deep_states import Chain, neel, quimb_state, quimb_states
from benchmarks.measure import table

SITES = 40


class Quench(NamedTuple):
    """A chain as the package is given it, and as free fermions.

    Attributes:
        generator: The antisymmetric A.
        covariance: Γ(0).
    """

    start: str
    hamiltonian: cirq.PauliSum
    duration: float
    generator: np.ndarray
    covariance: np.ndarray

    def entropy_and_echo(self, at: float) -> tuple[float, float]:
        """Return the exact entropy of the left half, and the echo, at this time."""
        rotation = scipy.linalg.expm(at * self.generator)
        covariance = rotation @ self.covariance @ rotation.T
        sites = len(self.start)
        occupations = (1 + np.linalg.eigvalsh(1j * covariance[:sites, :sites])) / 2
        entropy = scipy.special.entr(occupations.clip(0, 1)).sum()
        return entropy, np.sqrt(abs(np.linalg.det((covariance + self.covariance) / 2)))


def ising(sites: int) -> Quench:
    """Return the critical Ising chain, from spins along its field."""
    links = np.diag(np.full(2 * sites - 1, 2.0), 1)
    covariance = np.kron(np.eye(sites), [[0, 1], [-1, 0]])
    return Quench("+" * sites, vqs.ising(sites), 2.0, links - links.T, covariance)


def xx(sites: int) -> Quench:
    """Return the XX chain, from Néel's state."""
    hopping = 2 * (np.eye(sites, k=1) + np.eye(sites, k=-1))
    pairing = np.array([[0, 1], [-1, 0]])
    covariance = np.kron(np.diag((-1.0) ** np.arange(sites)), pairing)
    hamiltonian = vqs.heisenberg(sites, anisotropy=0)
    return Quench("10" * (sites // 2), hamiltonian, 1.0, np.kron(hopping, pairing), covariance)


def compare(name: str, quench: Quench, depth: int, outputs: int = 10) -> None:
    """Print how far the circuit's and the true state's values are from the exact ones."""
    began = time.process_time()
    result = vqs.evolve_compressed(
        quench.start,
        vqs.RealTime(quench.hamiltonian),
        duration=quench.duration,
        dt=quench.duration / outputs,
        depth=depth,
    )
    fitted = time.process_time()
    half = range(len(quench.start) // 2)
    rows = []
    for at, fidelity in zip(result.times[1:], result.fidelities[1:], strict=True):
        entropy, echo = quench.entropy_and_echo(at)
        row = [at, f"{fidelity:.4f}", entropy, echo]
        for of in ("circuit", "true"):
            row.append(result.entropy(half, at, of=of) - entropy)
            row.append(f"{result.overlap(time=at, of=of) / echo - 1:+.2%}")
        rows.append(row)
    seconds = f"{fitted - began:.0f} s to fit and {time.process_time() - fitted:.1f} s to analyse"
    header = ["t", "fidelity", "entropy", "echo"]
    header += [f"{of}: error of {fact}" for of in ("circuit", "true") for fact in header[2:4]]
    table(f"{name} at the depth {depth}: {seconds}", header, rows)


def interacting() -> None:
    """Print the errors of the circuits' entropy and echo, for chains that nothing was tuned on."""
    # Each has its duration, its number of outputs and its depth.
    cases = {
        "XXZ, Δ = 0.3": (Chain({"X": 1, "Y": 1, "Z": 0.3}, {}, "10" * 20), 0.58, 2, 10),
        "XXZ, Δ = 1.6": (Chain({"X": 1, "Y": 1, "Z": 1.6}, {}, "1100" * 10), 0.6, 4, 13),
        "tilted Ising": (Chain({"Z": 1}, {"X": 1.05, "Z": 0.5}, "0" * SITES), 2.0, 8, 7),
        "neel(40)": (neel(SITES), 0.78, 3, 18),
    }
    rows = []
    for name, (chain, duration, outputs, depth) in cases.items():
        result = vqs.evolve_compressed(
            chain.start, chain.dynamics, duration=duration, dt=duration / outputs, depth=depth
        )
        start = quimb.tensor.MPS_computational_state(chain.start)
        times = result.times[1:]
        true_states = quimb_states(chain, times)
        for at, fidelity, true in zip(times, result.fidelities[1:], true_states, strict=True):
            made = quimb_state(result.circuit(at))
            echo_ratio = abs((start.H @ made) / (start.H @ true)) ** 2
            extra_bits = made.entropy(SITES // 2) - true.entropy(SITES // 2)
            errors = [extra_bits * np.log(2), f"{echo_ratio - 1:+.2%}"]
            rows.append([name, at, f"{fidelity:.4f}", *errors])
    table("Against quimb", ["chain", "t", "fidelity", "error of entropy", "of echo"], rows)


if __name__ == "__main__":
    quenches = {"ising": ising, "xx": xx}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(quenches))
    parser.add_argument("--depth", type=int, default=9)
    parser.add_argument("--longer", type=float, default=1, help="a factor on the duration")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for chosen in arguments.names:
        if chosen == "interacting":
            interacting()
            continue
        quench = quenches[chosen](SITES)
        longer = quench._replace(duration=arguments.longer * quench.duration)
        compare(chosen, longer, arguments.depth)
