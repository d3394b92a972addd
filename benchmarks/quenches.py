"""Quenches to t = 1, each with its true states and its second-order Trotter circuits."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.integrate
import sympy

import vqs_cirq as vqs

TIMES = np.linspace(0, 1, 21)


class Group(NamedTuple):
    """Terms of H that commute, and the function of time that multiplies them."""

    terms: list[cirq.PauliString]
    envelope: Callable[[float], float] | None = None

    @property
    def is_diagonal(self) -> bool:
        """Whether all its letters are Z."""
        return all(letter == cirq.Z for term in self.terms for letter in term.values())


@dataclasses.dataclass
class Quench:
    """An evolution from the bit string `start`, under the sum of `groups`."""

    groups: list[Group]
    start: str
    ansatz: vqs.Ansatz

    @property
    def qubits(self) -> list[cirq.LineQubit]:
        """One for each site."""
        return cirq.LineQubit.range(len(self.start))

    @property
    def dynamics(self) -> vqs.RealTime:
        """The Schrödinger equation."""
        return vqs.RealTime([(sum(t), f) if f else sum(t) for t, f in self.groups])

    @property
    def observables(self) -> dict[str, cirq.PauliSum]:
        """Each site's Z, with the sign that starts it at 1; and last their mean."""
        signed = [(-1) ** int(b) * cirq.Z(q) for b, q in zip(self.start, self.qubits, strict=True)]
        return {f"Z{k}": z for k, z in enumerate(signed)} | {"mean": sum(signed) / len(signed)}

    def true_states(self, times: np.ndarray = TIMES) -> np.ndarray:
        """From SciPy."""
        parts = [(sum(t).sparse_matrix(self.qubits), f or (lambda _: 1)) for t, f in self.groups]
        first = np.eye(1, 2 ** len(self.start), int(self.start, 2))[0] + 0j

        def slope(time: float, state: np.ndarray) -> np.ndarray:
            return -1j * sum(envelope(time) * (matrix @ state) for matrix, envelope in parts)

        options = {"t_eval": times, "rtol": 1e-9, "atol": 1e-11}
        return scipy.integrate.solve_ivp(slope, times[[0, -1]], first, **options).y.T

    def misses(self, result: vqs.Result) -> tuple[float, float]:
        """The infidelity of the last circuit, and the largest error of the measured mean."""
        states, mean = self.true_states(), self.observables["mean"].sparse_matrix(self.qubits)
        last = cirq.final_state_vector(result.circuit(), qubit_order=self.qubits, dtype=complex)
        curve = np.abs(states) ** 2 @ mean.diagonal().real
        miss = np.abs(result.expectations["mean"] - curve).max()
        return float(1 - abs(np.vdot(states[-1], last)) ** 2), float(miss)

    def trotters(self, like: vqs.Result) -> Iterator[vqs.Result]:
        """For each order of the groups, the most steps with no more CZs than `like`, or one."""
        most = cz_count(like.circuit())
        for order in itertools.permutations(self.groups):
            tried = (self._trotter(order, steps, like) for steps in itertools.count(1))
            fitting = list(itertools.takewhile(lambda r: cz_count(r.circuit()) <= most, tried))
            yield fitting[-1] if fitting else self._trotter(order, 1, like)

    def _trotter(self, order: Sequence[Group], steps: int, like: vqs.Result) -> vqs.Result:
        stages: list[tuple[Group, np.ndarray]] = []
        for step, group in itertools.product(range(steps), [*order, *reversed(order)]):
            length = TIMES / steps
            angles = length * (group.envelope((step + 0.5) * length) if group.envelope else 1)
            if stages and stages[-1][0] is group:
                angles = angles + stages.pop()[1]
            # On the first bit string a diagonal group is only a phase.
            if stages or not group.is_diagonal:
                stages.append((group, angles))
        symbols = sympy.symbols(f"s:{len(stages)}")
        turns = [
            _rotation(term, symbol)
            for (group, _), symbol in zip(stages, symbols, strict=True)
            for term in group.terms
        ]
        ansatz = vqs.Ansatz(cirq.Circuit(prepared(self.start), turns), parameters=symbols)
        values = np.transpose([angles for _, angles in stages])
        return dataclasses.replace(
            like, ansatz=ansatz, parameters=values, parameter_names=ansatz.names
        )


def cz_count(circuit: cirq.Circuit) -> int:
    """By Cirq's own optimiser."""
    native = cirq.optimize_for_target_gateset(circuit, gateset=cirq.CZTargetGateset())
    return sum(len(operation.qubits) == 2 for operation in native.all_operations())


def _rotation(term: cirq.PauliString, angle: sympy.Expr) -> cirq.Operation:
    """exp(−i·angle·term/2), up to a phase, for a term with one kind of letter."""
    letter = next(iter(term.values()))
    pairs = {cirq.X: cirq.XX, cirq.Y: cirq.YY, cirq.Z: cirq.ZZ}
    gate = letter if len(term) == 1 else pairs[letter]
    return (gate ** (term.coefficient.real * angle / np.pi)).on(*term.qubits)


def prepared(start: str) -> list[cirq.Operation]:
    """The gates that make this bit string."""
    return [(cirq.X if bit == "1" else cirq.I)(cirq.LineQubit(k)) for k, bit in enumerate(start)]


def layered(groups: list[Group], start: str, layers: int) -> Quench:
    """With the ansatz that turns every term in each layer."""
    terms = [term for group in groups for term in group.terms]
    return Quench(groups, start, vqs.hamiltonian_ansatz(terms, layers, prepare=prepared(start)))


def ising(size: int | tuple[int, int], layers: int) -> Quench:
    """ΣX + ΣZZ on a chain or a grid, from all-zeros."""
    hamiltonian = vqs.ising(size, "chain" if isinstance(size, int) else "grid")
    groups = [Group([term for term in hamiltonian if len(term) == n]) for n in (1, 2)]
    start = "0" * len(hamiltonian.qubits)
    return Quench(groups, start, vqs.hamiltonian_ansatz(hamiltonian, layers))


def exchanges(sites: int, weights: Sequence[float]) -> list[Group]:
    """XX, YY and ZZ with these weights, on the even bonds and on the odd ones."""
    qubits, axes = (
        cirq.LineQubit.range(sites),
        list(zip(weights, (cirq.X, cirq.Y, cirq.Z), strict=True)),
    )
    bonds = [range(first, sites - 1, 2) for first in (0, 1)]
    return [
        Group([w * axis(qubits[k]) * axis(qubits[k + 1]) for k in own for w, axis in axes])
        for own in bonds
    ]


def heisenberg(sites: int, layers: int) -> Quench:
    """½Σ(XX + YY + ZZ) on a chain, from the Néel state."""
    return layered(exchanges(sites, (0.5, 0.5, 0.5)), ("01" * sites)[:sites], layers)


def driven(sites: int, layers: int) -> Quench:
    """Σ(XX + 0.8 YY + 0.6 ZZ) + sin t·Σ(−1)ᵏZₖ on a chain, from the Néel state."""
    drive = Group([(-1) ** k * cirq.Z(cirq.LineQubit(k)) for k in range(sites)], np.sin)
    return layered([*exchanges(sites, (1, 0.8, 0.6)), drive], ("01" * sites)[:sites], layers)


def hardware_efficient(sites: int, layers: int) -> Quench:
    """The Ising chain, with Rx and Rz between layers of CZ."""
    ansatz = vqs.hardware_efficient_ansatz(sites, layers, axes="XZ")
    return dataclasses.replace(ising(sites, 1), ansatz=ansatz)
