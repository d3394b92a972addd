"""Evolution with an ansatz that grows when the residual asks for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.hardware.loading import load_device
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.rotations import rotation
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.solve.backends import checked_backend
from vqs_cirq.solve.results.reference import with_reference
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.run import Run
from vqs_cirq.solve.stepping import pools
from vqs_cirq.solve.stepping.motion import Snapshot
from vqs_cirq.solve.stepping.regularisers import Solver
from vqs_cirq.solve.stepping.trajectory import Progress
from vqs_cirq.solve.subject import subject_of
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem


def evolve_adaptive(
    ansatz: Any,
    dynamics: Dynamics,
    initial: Values = (),
    *,
    duration: float,
    dt: float,
    threshold: float = 1e-3,
    pool: Iterable[Any] | None = None,
    device: Any = None,
    max_parameters: int = 1000,
    method: str = "auto",
    solver: Solver | None = None,
    observables: Mapping[str, Any] | None = None,
    backend: Exact | None = None,
    checkpoint: PathLike | None = None,
    tolerance: float | None = None,
    reference: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Evolve a pure state by McLachlan's principle, adding rotations exp(−iθP/2) as needed.

    At an output time at which the residual passes `threshold`, the rotations from `pool` that
    lower it most are appended at θ = 0, on disjoint qubits where possible. `Result.ansatz` is the
    grown ansatz, and a parameter is 0 before it was added. The other arguments are as in `evolve`.

    Args:
        ansatz: What to start from. It may have no parameters, and be an empty circuit.
        threshold: The squared McLachlan distance that is tolerated.
        pool: Operators whose Pauli strings may be added. By default H's terms in real time, and
            strings on one and two qubits in imaginary time.
        device: Keeps the pool to the device's couplers, in the layout that the result's
            `metadata["layout"]` records.
        max_parameters: Growth stops here.
    """
    exact = checked_backend(backend)
    start = as_ansatz(ansatz)
    closed = isinstance(dynamics, RealTime | ImaginaryTime)
    if not closed or not isinstance(exact, Exact) or program_of(start).is_mixed or start.postselect:
        raise VqsError(
            "An ansatz grows on the exact backend, for a pure state with no post-selection, in "
            "real or imaginary time. Grow it there, then run Result.ansatz wherever you like."
        )
    (hamiltonian,) = dynamics.operators()
    idle = [qubit for qubit in hamiltonian.qubits(start.system) if qubit not in start.qubits]
    start = Ansatz(start.circuit + cirq.Circuit(cirq.I.on_each(idle)), parameters=start.parameters)
    qubits = start.qubits
    terms = hamiltonian.wired(qubits).paulis
    strings = pools.default_pool(terms, len(qubits), isinstance(dynamics, ImaginaryTime))
    if pool is not None:
        listed = [pool] if isinstance(pool, str) or hasattr(pool, "qubits") else list(pool)
        strings = [p for p in as_operator(listed, "The pool").wired(qubits).paulis if p.support]
    options: dict[str, Any] = {"threshold": positive("threshold", threshold)}
    if device is not None:
        target = load_device(device)
        layout = pools.layout_for(terms, qubits, target)
        strings = pools.on_couplers(strings, layout, target)
        options["layout"] = encode_layout(dict(zip(qubits, layout, strict=True)))
    if not strings:
        raise VqsError(
            "The pool is empty, so the ansatz cannot grow. Give pool some Pauli strings."
        )
    options |= {
        "pool": list(map(str, strings)),
        "max_parameters": whole("max_parameters", max_parameters),
    }

    run = Run(
        exact,
        duration=duration,
        dt=dt,
        method=method,
        tolerance=tolerance,
        solver=solver,
        checkpoint=checkpoint,
        progress=progress,
    )
    grower = _Grower(start, dynamics, strings, observables, run, options)
    result = run(lambda: grower.subject, lambda _: grower, start.values(initial), options)
    return with_reference(result, grower.subject) if reference else result


@dataclasses.dataclass
class _Grower:
    """A `Mover` whose snapshots may return more parameters than they were given."""

    start: Ansatz
    dynamics: Dynamics
    pool: Sequence[Pauli]
    observables: Any
    run: Run
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._prefix = "g"
        while any(name.startswith(self._prefix) for name in self.start.names):
            self._prefix += "g"
        self._adopt([])

    def _problem(self, chosen: Sequence[int]) -> Problem:
        symbols = [sympy.Symbol(f"{self._prefix}{k}") for k in range(len(chosen))]
        strings = (self.pool[k].on(self.start.qubits) for k in chosen)
        circuit = self.start.circuit + cirq.Circuit(map(rotation, strings, symbols))
        ansatz = Ansatz(circuit, parameters=[*self.start.parameters, *symbols])
        return Problem(ansatz, self.dynamics, "mclachlan")

    def _adopt(self, chosen: list[int]) -> None:
        self._chosen, self.problem = chosen, self._problem(chosen)
        self.subject = subject_of(self.problem, self.observables)
        self._trial: Problem | None = None
        if self.problem.ansatz.names:
            self._motion = self.run.motion(self.problem, self.subject, None)

    def __call__(self, time: float, values: np.ndarray) -> np.ndarray:
        return self._motion(time, values)

    def state(self) -> Any:
        return self._chosen

    def restore(self, state: Any, time: float, snapshot: Snapshot) -> None:
        self._adopt(list(state))
        self._motion.restore(None, time, snapshot)

    def snapshot(self, time: float, values: np.ndarray) -> Snapshot:
        room = self.options["max_parameters"] - len(values)
        before = self._motion.snapshot(time, values) if len(values) else None
        if before and (before.residual <= self.options["threshold"] or room <= 0):
            return before
        # Appended at θ = 0, every candidate has its tangent at once, whatever their order.
        self._trial = self._trial or self._problem([*self._chosen, *range(len(self.pool))])
        evaluator = self.run.backend.prepare(self._trial)
        padded = np.pad(values, (0, len(self.pool)))
        system, flow = (
            evaluator.equation(padded, time),
            evaluator.observe(padded, time, {}, True).flow,
        )
        picked = pools.pick(system, flow, self.pool, self.options["threshold"])
        if before and not picked:
            return before
        # Even a state that stands still needs one parameter to have an equation.
        picked = picked[:room] or [0]
        self._adopt(self._chosen + picked)
        return self._motion.snapshot(time, np.pad(values, (0, len(picked))))
