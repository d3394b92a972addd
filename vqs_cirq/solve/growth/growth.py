"""The settings of growth are checked here."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import sympy

from vqs_cirq.backend.protocol import Backend
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz
from vqs_cirq.model.builders import hartree_fock_circuit
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.solve.growth.pools import pool_of, terms_of
from vqs_cirq.solve.growth.prices import Prices, device_of, layout_for
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.problem import Problem


class GrowthOptions(NamedTuple):
    """These are the arguments of `evolve_adaptive` that say how an ansatz grows."""

    threshold: float
    pool: Any = None
    device: DeviceLike | None = None
    max_parameters: int = 1000
    depth_price: float = 0.0


@dataclasses.dataclass(frozen=True)
class Growth:
    """This has the strings that may be added, the tolerated residual, and where growth stops.

    Attributes:
        settings: What a result records, and a checkpoint must match.
    """

    pool: Sequence[Axis]
    prices: Prices
    threshold: float
    max_parameters: int
    settings: dict[str, Any]

    @classmethod
    def of(cls, problem: Problem, asked: GrowthOptions, backend: Backend) -> Growth:
        """Check the options, and make the pool and its prices."""
        qubits, prices = problem.program.qubits, Prices()
        axes = pool_of(problem, asked.pool)
        settings: dict[str, Any] = {"threshold": positive("threshold", asked.threshold)}
        if device := device_of(asked.device, backend):
            system, width = len(problem.system), len(qubits)
            partners = [Pauli(1 << k - system | 1 << k) for k in range(system, width)]
            prices = Prices(device, layout_for(terms_of(problem) + partners, qubits, device))
            settings["layout"] = encode_layout(dict(zip(qubits, prices.layout, strict=True)))
        if depth_price := positive("depth_price", asked.depth_price, or_zero=True):
            settings["depth_price"] = depth_price
            prices = dataclasses.replace(prices, depth_price=depth_price)
        if not (axes := list(filter(prices.allows, axes))):
            raise VqsError("The pool is empty, so the ansatz cannot grow. Give it Pauli strings.")
        most = whole("max_parameters", asked.max_parameters)
        settings |= {"pool": list(map(str, axes)), "max_parameters": most}
        settings["first_grown"] = len(problem.ansatz.names)
        return cls(axes, prices, settings["threshold"], most, settings)

    def with_pool(self, problem: Problem, axes: Sequence[Axis] | None = None) -> Problem:
        """Return the problem with a trial rotation about each of `axes`, or of the whole pool."""
        tried = self.pool if axes is None else axes
        prefix = free_prefix("trial", problem.ansatz.names)
        named = {sympy.Symbol(f"{prefix}{k}"): axis for k, axis in enumerate(tried)}
        return problem.extended(named, trial=True)


def free_prefix(word: str, names: Iterable[str]) -> str:
    """Return `word`, with its last letter repeated until none of the names starts with it."""
    taken = [name for name in names if name.startswith(word)]
    while any(name.startswith(word) for name in taken):
        word += word[-1]
    return word


def with_all_qubits(start: AnsatzLike, dynamics: Dynamics) -> Ansatz:
    """Return the start of a growth, with each qubit that only the dynamics names."""
    ansatz = as_ansatz(start, dynamics.qubits())
    if ansatz.postselect:
        raise VqsError("A post-selected ansatz cannot grow. Use evolve, or drop postselect.")
    named = {qubit for o in dynamics.operators() for qubit in o.qubits(ansatz.system)}
    circuit = ansatz.circuit + cirq.Circuit(cirq.I.on_each(sorted(named - set(ansatz.qubits))))
    if not ansatz.qubits and dynamics.operators():
        # A molecule with no start given begins in its Hartree-Fock state.
        circuit += hartree_fock_circuit(dynamics.operators()[0])
    return Ansatz(circuit, parameters=ansatz.parameters, environment=ansatz.environment)
