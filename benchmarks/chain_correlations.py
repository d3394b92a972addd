"""Correlations of long chains by compression, against free fermions.

Name some of: ising, green, thermal, noisy. The times are those of one core.
"""

from __future__ import annotations

import dataclasses
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import openfermion
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.measure import table


class Probe(NamedTuple):
    """An operator on one site, and the same as a product of linear forms in the Majoranas."""

    operator: Any
    forms: np.ndarray


@dataclasses.dataclass(frozen=True)
class FreeChain:
    """H = Σ (xx·XX + yy·YY + field·Z), which is (i/4)·Σ Aₘₙγₘγₙ in Jordan and Wigner's Majoranas.

    Those are γ₂ⱼ = Z…Z·Xⱼ and γ₂ⱼ₊₁ = Z…Z·Yⱼ. They evolve by exp(At), and Wick's theorem gives any
    correlation as a Pfaffian.
    """

    sites: int
    xx: float
    yy: float
    field: float = 0.0

    @property
    def hamiltonian(self) -> str:
        """H as text."""
        bonds = range(self.sites - 1)
        terms = [f"{self.xx} X{k} X{k + 1}" for k in bonds if self.xx]
        terms += [f"{self.yy} Y{k} Y{k + 1}" for k in bonds if self.yy]
        terms += [f"{self.field} Z{k}" for k in range(self.sites) if self.field]
        return " + ".join(terms)

    @property
    def generator(self) -> np.ndarray:
        """The matrix A."""
        upper = np.zeros((2 * self.sites, 2 * self.sites))
        even = 2 * np.arange(self.sites)
        upper[even, even + 1] = -2 * self.field
        upper[even[:-1] + 1, even[1:]] = -2 * self.xx
        upper[even[:-1], even[1:] + 1] = 2 * self.yy
        return upper - upper.T

    def thermal_pairs(self, temperature: float = 1e-9) -> np.ndarray:
        """Return ⟨γₘγₙ⟩ in the thermal state; by default in the ground state."""
        energies, modes = np.linalg.eigh(1j * self.generator)
        return (modes * (1 + np.tanh(energies / (2 * temperature)))) @ modes.conj().T

    def bit_pairs(self, bits: str) -> np.ndarray:
        """Return ⟨γₘγₙ⟩ in the state of a bit string."""
        signs = np.diag([1 - 2 * int(bit) for bit in bits])
        return np.eye(2 * self.sites) + np.kron(signs, [[0, 1j], [-1j, 0]])

    def z(self, site: int) -> Probe:
        """Return Z = −i·γ₂ⱼ·γ₂ⱼ₊₁."""
        first, second = np.eye(2 * self.sites)[2 * site : 2 * site + 2]
        return Probe(f"Z{site}", np.array([-1j * first, second]))

    def x(self, site: int) -> Probe:
        """Return X, which is γ₂ⱼ times the Z's before it."""
        string = [form for k in range(site) for form in self.z(k).forms]
        return Probe(f"X{site}", np.array([*string, np.eye(2 * self.sites)[2 * site]]))

    def ladder(self, site: int, raises: bool = False) -> Probe:
        """Return c = (γ₂ⱼ + i·γ₂ⱼ₊₁)/2, or c†."""
        first, second = np.eye(2 * self.sites)[2 * site : 2 * site + 2]
        form = (first + (-1j if raises else 1j) * second) / 2
        return Probe(openfermion.FermionOperator(((site, int(raises)),)), form[None])

    def correlation(self, pairs: np.ndarray, late: Probe, early: Probe, times: Any) -> np.ndarray:
        """Return ⟨A(t)·B(0)⟩ in the Gaussian state with these ⟨γₘγₙ⟩."""
        curve = []
        for moment in times:
            moved = late.forms @ scipy.linalg.expm(self.generator * moment)
            forms = np.vstack([moved, early.forms])
            contractions = np.triu(forms @ pairs @ forms.T, 1)
            curve.append(pfaffian(contractions - contractions.T))
        return np.array(curve)


def pfaffian(matrix: np.ndarray) -> complex:
    """Return the Pfaffian of an antisymmetric matrix of even size, by elimination with pivots."""
    value = 1 + 0j
    while len(matrix):
        pivot = 1 + int(abs(matrix[0, 1:]).argmax())
        if matrix[0, pivot] == 0:
            return 0j
        order = np.arange(len(matrix))
        order[[1, pivot]] = pivot, 1
        matrix = matrix[np.ix_(order, order)]
        value *= matrix[0, 1] if pivot == 1 else -matrix[0, 1]
        update = np.outer(matrix[1, 2:], matrix[0, 2:]) / matrix[0, 1]
        matrix = matrix[2:, 2:] + update - update.T
    return value


class Case(NamedTuple):
    """A correlation of every site with one, from the state that `find_start` returns."""

    name: str
    chain: FreeChain
    find_start: Callable[[], Any]
    pairs: np.ndarray
    late: Callable[[int], Probe]
    early: Probe

    def run(self, **options: Any) -> vqs.Result:
        """Return the correlation, from one call."""
        observables = {f"a{k}": self.late(k).operator for k in range(self.chain.sites)}
        dynamics = vqs.RealTime(self.chain.hamiltonian)
        start = self.find_start()
        return vqs.correlation(
            start, dynamics, self.early.operator, observables=observables, **options
        )

    def truth(self, times: np.ndarray) -> np.ndarray:
        """Return the true curve of each site."""
        probes = map(self.late, range(self.chain.sites))
        return np.array([self.chain.correlation(self.pairs, p, self.early, times) for p in probes])


def _rows(curves: Any) -> np.ndarray:
    return np.array(list(curves.values()))


def _report(case: Case, **options: Any) -> None:
    began = time.process_time()
    result = case.run(**options)
    seconds = time.process_time() - began
    true = case.truth(result.times)
    misses = abs(_rows(result.expectations) - true)
    columns = {
        "t": result.times.tolist(),
        "sites that have changed by 0.02": (abs(true - true[:, :1]) > 0.02).sum(axis=0).tolist(),
        "largest error": misses.max(axis=0).tolist(),
        "largest bar": _rows(result.expectation_errors).max(axis=0).tolist(),
        "within two bars": (misses <= 2 * _rows(result.expectation_errors)).mean(axis=0).tolist(),
        "error of exact": abs(_rows(result.exact) - true).max(axis=0).tolist(),
        "least fidelity": result.fidelities.tolist(),
    }
    title = f"{case.name}: depth {max(result.metadata['depths'])}, {seconds:.0f} s"
    table(title, list(columns), list(zip(*columns.values(), strict=True)))


def ising_case(sites: int, depth: int) -> Case:
    """Return the order parameter's correlation in the ground state of a paramagnet."""
    chain = FreeChain(sites, xx=1, yy=0, field=1.5)
    return Case(
        name=f"⟨Xⱼ(t) X⟩ of {sites} Ising spins in the field 1.5, from the ground state",
        chain=chain,
        find_start=lambda: vqs.ground_state(chain.hamiltonian, depth=depth),
        pairs=chain.thermal_pairs(),
        late=chain.x,
        early=chain.x(sites // 2),
    )


def ising(sites: int = 40) -> None:
    """A gapped chain, whose excitation spreads over a dozen sites."""
    _report(ising_case(sites, depth=19), duration=2, dt=1, depth=19, tolerance=1e-3)


def green(sites: int = 40) -> None:
    """A fermion's Green's function in a quench, whose strings span half of the chain."""
    chain = FreeChain(sites, xx=0.5, yy=0.5)
    bits = "01" * (sites // 2)
    case = Case(
        name=f"⟨cⱼ(t) c†⟩ of {sites} sites with the hopping 1, from 0101…",
        chain=chain,
        find_start=lambda: bits,
        pairs=chain.bit_pairs(bits),
        late=chain.ladder,
        early=chain.ladder(sites // 4 * 2, raises=True),
    )
    _report(case, duration=1.5, dt=0.75, depth=19, tolerance=1e-3)


def thermal(sites: int = 20) -> None:
    """A warm chain, which has two qubits for each site."""
    chain = FreeChain(sites, xx=0.5, yy=0.5)
    case = Case(
        name=f"⟨Zⱼ(t) Z⟩ of {sites} XX spins at T = 3",
        chain=chain,
        find_start=lambda: vqs.gibbs_state(chain.hamiltonian, 3, depth=19, tolerance=1e-3),
        pairs=chain.thermal_pairs(3),
        late=chain.z,
        early=chain.z(sites // 2),
    )
    _report(case, duration=0.6, dt=0.6, depth=19, tolerance=1e-3)


def noisy(sites: int = 20, seeds: range = range(3)) -> None:
    """The Ising case on the noisy virtual Willow: once in one call, and then by `measure`."""
    case = ising_case(sites, depth=10)
    observables = {f"a{k}": case.late(k).operator for k in range(sites)}
    result = None
    rows = []
    for seed in seeds:
        began = time.process_time()
        sampler = vqs.virtual_sampler("willow_pink", seed=seed)
        backend = vqs.Sampled(sampler, "willow_pink", shots=3e4, seed=seed)
        if result is None:
            result = case.run(duration=0.8, dt=0.4, depth=10, tolerance=1e-3, backend=backend)
        else:
            result = vqs.measure(result, observables, backend=backend)
        true = case.truth(result.times)
        misses = abs(_rows(result.expectations) - true)
        ratios = misses / _rows(result.expectation_errors)
        row = {
            "seed": seed,
            "largest error": float(misses.max()),
            "with no mitigation": float(abs(_rows(result.unmitigated) - true).max()),
            "largest bar": float(_rows(result.expectation_errors).max()),
            "within two bars": float(np.mean(ratios <= 2)),
            "rms error, in bars": float(np.sqrt(np.mean(ratios**2))),
            "largest error, in bars": float(ratios.max()),
            "seconds": time.process_time() - began,
        }
        rows.append(list(row.values()))
    table(f"{case.name}, on noisy Willow", list(row), rows)


SECTIONS = {section.__name__: section for section in (ising, green, thermal, noisy)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
