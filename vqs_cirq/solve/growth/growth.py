"""The settings of growth are checked here."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import sympy

from vqs_cirq.hardware.device import Device
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.builders import hartree_fock_circuit
from vqs_cirq.model.dynamics import Dynamics, NoJump, RealTime
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.solve.growth.pools import pool_of, terms_of
from vqs_cirq.solve.growth.prices import Prices, layout_for
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.problem import Problem


@dataclasses.dataclass(frozen=True)
class Growth:
    """This has the strings that may be added, the tolerated residual, and where growth stops.

    Attributes:
        is_lasting: Whether no error ever fades, so that a rotation is best added early.
        settings: What a result records, and a checkpoint must match.
    """

    pool: Sequence[Axis]
    prices: Prices
    threshold: float
    max_parameters: int
    is_lasting: bool
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        problem: Problem,
        threshold: float,
        pool: Any,
        device: Device | None,
        max_parameters: int,
        depth_price: float = 0.0,
    ) -> Growth:
        """Make it from the arguments of `evolve_adaptive`."""
        qubits, prices = problem.program.qubits, Prices()
        axes = pool_of(problem, pool)
        settings: dict[str, Any] = {"threshold": positive("threshold", threshold)}
        if device is not None:
            system, width = len(problem.system), len(qubits)
            partners = [Pauli(1 << k - system | 1 << k) for k in range(system, width)]
            prices = Prices(device, layout_for(terms_of(problem) + partners, qubits, device))
            settings["layout"] = encode_layout(dict(zip(qubits, prices.layout, strict=True)))
        if positive("depth_price", depth_price, or_zero=True):
            settings["depth_price"] = float(depth_price)
            prices = dataclasses.replace(prices, depth_price=float(depth_price))
        if not (axes := list(filter(prices.allows, axes))):
            raise VqsError(
                "The pool is empty, so the ansatz cannot grow. Give pool some Pauli strings."
            )
        most = whole("max_parameters", max_parameters)
        settings |= {"pool": list(map(str, axes)), "max_parameters": most}
        settings["first_grown"] = len(problem.ansatz.names)
        is_lasting = isinstance(problem.dynamics, RealTime | NoJump)
        return cls(axes, prices, settings["threshold"], most, is_lasting, settings)

    def with_pool(self, problem: Problem, axes: Sequence[Axis] | None = None) -> Problem:
        """Return the problem with a trial rotation about each of `axes`, or of the whole pool."""
        tried = self.pool if axes is None else axes
        prefix = free_prefix("trial", problem.ansatz.names)
        return problem.extended(
            {sympy.Symbol(f"{prefix}{k}"): p for k, p in enumerate(tried)}, True
        )


def free_prefix(word: str, names: Iterable[str]) -> str:
    """Return `word`, with its last letter repeated until none of the names starts with it."""
    taken = [name for name in names if name.startswith(word)]
    while any(name.startswith(word) for name in taken):
        word += word[-1]
    return word


def with_all_qubits(ansatz: Ansatz, dynamics: Dynamics) -> Ansatz:
    """Return the start of a growth, with each qubit that only the dynamics names."""
    if ansatz.postselect:
        raise VqsError("A post-selected ansatz cannot grow. Use evolve, or drop postselect.")
    named = {qubit for o in dynamics.operators() for qubit in o.qubits(ansatz.system)}
    idle = cirq.Circuit(cirq.I.on_each(sorted(named - set(ansatz.qubits))))
    if not ansatz.qubits and dynamics.operators():
        # A molecule with no start given begins in its Hartree-Fock state.
        idle += hartree_fock_circuit(dynamics.operators()[0])
    return Ansatz(
        ansatz.circuit + idle, parameters=ansatz.parameters, environment=ansatz.environment
    )
