"""The settings of growth are checked here."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.algorithms.growth.pools import pool_of, terms_of
from vqs_cirq.algorithms.growth.prices import Prices, device_of
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.compiler.layout.bonds import layout_for
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz
from vqs_cirq.model.builders import hartree_fock_circuit
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.tapering import untapered
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.defaults import DefaultFloat, DefaultInt, is_default
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.problem import Problem, subsystems_by_owner
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint

# In the square of `TimeScale.unit`.
THRESHOLD = DefaultFloat(1e-3)
MAX_PARAMETERS = DefaultInt(1000)


class GrowthOptions(NamedTuple):
    """These are the arguments of `evolve_adaptive` that say how an ansatz grows."""

    threshold: float
    pool: Any = None
    device: DeviceLike | None = None
    max_parameters: int = 1000
    depth_price: float = 0.0


@dataclasses.dataclass(frozen=True)
class Growth:
    """The rotations that may be added, the tolerated residual, and where growth stops.

    Attributes:
        jump_threshold: The threshold within a quantum jump, whose generator has no unit.
        settings: What a result records, and a checkpoint must match.
    """

    pool: Sequence[Axis]
    prices: Prices
    threshold: float
    jump_threshold: float
    is_threshold_open: bool
    max_parameters: int
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        problem: Problem,
        values: np.ndarray,
        asked: GrowthOptions,
        options: Options,
        earlier: Checkpoint,
    ) -> Growth:
        """Check the options of a run from these values, and make the pool and its prices."""
        time_scale = options.time_scale(problem)
        threshold = jump_threshold = float(positive("threshold", asked.threshold))
        if not is_default(asked.threshold):
            jump_threshold /= time_scale.rate(0) ** 2 or 1
        elif not legacy.has_absolute_threshold(earlier):
            in_units = float(f"{threshold * time_scale.unit() ** 2:.6g}")
            threshold = earlier.choice("threshold") or in_units
        settings: dict[str, Any] = {"threshold": threshold}

        qubits = problem.program.qubits
        prices = Prices()
        if device := device_of(asked.device, options.chosen_backend):
            system = len(problem.system)
            partners = [Pauli(1 << k - system | 1 << k) for k in range(system, len(qubits))]
            prices = Prices(device, layout_for(terms_of(problem) + partners, qubits, device))
            settings["layout"] = encode_layout(dict(zip(qubits, prices.layout, strict=True)))
        if depth_price := positive("depth_price", asked.depth_price, or_zero=True):
            settings["depth_price"] = depth_price
            prices = dataclasses.replace(prices, depth_price=depth_price)

        axes = list(filter(prices.allows, pool_of(problem, values, asked.pool)))
        if not axes:
            raise VqsError("The pool is empty, so the ansatz cannot grow. Give it Pauli strings.")
        if asked.pool is None:
            axes = legacy.choose_pool(
                earlier, axes, lambda: list(filter(prices.allows, pool_of(problem, None, None)))
            )
        settings["pool"] = list(map(str, axes))
        settings["max_parameters"] = whole("max_parameters", asked.max_parameters)
        settings["first_grown"] = len(problem.ansatz.names)
        return cls(
            pool=axes,
            prices=prices,
            threshold=threshold,
            jump_threshold=jump_threshold,
            is_threshold_open=is_default(asked.threshold),
            max_parameters=settings["max_parameters"],
            settings=settings,
        )

    @property
    def choices(self) -> dict[str, Any]:
        """What a checkpoint keeps for a later call that leaves the threshold open."""
        return {"threshold": self.threshold} if self.is_threshold_open else {}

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
    if (decoded := untapered(ansatz.circuit, always=True)) is not ansatz.circuit:
        ansatz = Ansatz(decoded, parameters=ansatz.parameters, environment=ansatz.environment)
    named = {qubit for o in dynamics.operators() for qubit in o.qubits(ansatz.system)}
    circuit = ansatz.circuit + cirq.Circuit(cirq.I.on_each(sorted(named - set(ansatz.qubits))))
    if not ansatz.qubits and dynamics.operators():
        # A molecule with no start given begins in its Hartree-Fock state.
        circuit += hartree_fock_circuit(dynamics.operators()[0])
    complete = Ansatz(circuit, parameters=ansatz.parameters, environment=ansatz.environment)
    complete.subsystems = ansatz.subsystems
    subsystems_by_owner(complete, dynamics)  # It refuses dims that differ.
    return complete
