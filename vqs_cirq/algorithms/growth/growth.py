"""The settings of a growing ansatz: its pool, its threshold and its largest size."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.algorithms.growth.generators import make_pool, terms_of
from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.growth.prices import Prices, device_of
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.compiler.layout.bonds import layout_for
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz
from vqs_cirq.model.builders import hartree_fock_circuit
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.tapering import undo_tapering
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.defaults import DefaultFloat, DefaultInt, is_default
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.problem import Problem, subsystems_by_owner
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint

# The default limit on the squared McLachlan distance, in the square of `TimeScale.unit`. A
# judgement: a lower one gives a more exact state and a deeper circuit.
THRESHOLD = DefaultFloat(1e-3)
# The default limit on the number of parameters. A judgement: it ends a growth that has run away.
MAX_PARAMETERS = DefaultInt(1000)


class GrowthOptions(NamedTuple):
    """The arguments of `evolve_adaptive` that say how an ansatz grows, as the user gave them."""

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
        is_threshold_open: Whether the user left the threshold at its default.
        settings: What a result records, and a checkpoint must match.
    """

    pool: Pool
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
        """Check the options of a run from these values, and make its pool."""
        threshold, jump_threshold = _thresholds(problem, asked.threshold, options, earlier)
        pricing = _pricing(problem, asked, options)
        pool = make_pool(problem, values, asked.pool, pricing)
        if not pool:
            raise VqsError("The pool is empty, so the ansatz cannot grow. Give it Pauli strings.")
        if asked.pool is None:
            axes = legacy.choose_pool(
                earlier, list(pool), lambda: list(make_pool(problem, None, None, pricing))
            )
            if axes != pool.axes:
                pool = Pool.of(axes, pricing)

        settings: dict[str, Any] = {"threshold": threshold}
        if pricing.device:
            layout = dict(zip(problem.program.qubits, pricing.layout, strict=True))
            settings["layout"] = encode_layout(layout)
        if pricing.depth_price:
            settings["depth_price"] = pricing.depth_price
        settings["pool"] = [str(axis) for axis in pool]
        settings["max_parameters"] = whole("max_parameters", asked.max_parameters)
        settings["first_grown"] = len(problem.ansatz.names)
        return cls(
            pool=pool,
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


def _thresholds(
    problem: Problem, asked: float, options: Options, earlier: Checkpoint
) -> tuple[float, float]:
    """Return the threshold of the run, in the unit of H², and that within a jump, with no unit."""
    time_scale = options.time_scale(problem)
    threshold = float(positive("threshold", asked))
    if not is_default(asked):
        return threshold, threshold / (time_scale.rate(0) ** 2 or 1)
    if legacy.has_absolute_threshold(earlier):
        return threshold, threshold
    in_units = float(f"{threshold * time_scale.unit() ** 2:.6g}")
    return earlier.choice("threshold") or in_units, threshold


def _pricing(problem: Problem, asked: GrowthOptions, options: Options) -> Prices:
    """Return the rule for the prices, with the wires laid out on the device if there is one."""
    device = device_of(asked.device, options.chosen_backend)
    layout: Sequence[cirq.Qid] = ()
    if device:
        qubits = problem.program.qubits
        system_width = len(problem.system)
        # Each qubit of the environment should lie beside its partner in the system.
        environment = range(system_width, len(qubits))
        partners = [Pauli(1 << (wire - system_width) | 1 << wire) for wire in environment]
        layout = layout_for(terms_of(problem) + partners, qubits, device)
    depth_price = positive("depth_price", asked.depth_price, or_zero=True)
    return Prices(device, layout, depth_price)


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
    decoded = undo_tapering(ansatz.circuit, always=True)
    if decoded is not ansatz.circuit:
        ansatz = Ansatz(decoded, parameters=ansatz.parameters, environment=ansatz.environment)
    named: set[cirq.Qid] = set()
    for operator in dynamics.operators():
        named.update(operator.qubits(ansatz.system))
    missing = sorted(named - set(ansatz.qubits))
    circuit = ansatz.circuit + cirq.Circuit(cirq.I.on_each(missing))
    if not ansatz.qubits and dynamics.operators():
        # A molecule with no start given begins in its Hartree-Fock state.
        circuit += hartree_fock_circuit(dynamics.operators()[0])
    complete = Ansatz(circuit, parameters=ansatz.parameters, environment=ansatz.environment)
    complete.subsystems = ansatz.subsystems
    subsystems_by_owner(complete, dynamics)  # It refuses dims that differ.
    return complete
