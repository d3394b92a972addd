"""Evolution with an ansatz that grows when the residual asks for it."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import cirq

from vqs_cirq.hardware.loading import load_device
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.parameters import Values
from vqs_cirq.solve.growth import pools
from vqs_cirq.solve.growth.growing import GrowingMotion, Growth
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.run import Run
from vqs_cirq.solve.stepping.options import Options, takes_options
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem


@takes_options()
def evolve_adaptive(
    ansatz: Any,
    dynamics: Dynamics,
    initial: Values = (),
    *,
    threshold: float = 1e-3,
    pool: Iterable[Any] | None = None,
    device: Any = None,
    max_parameters: int = 1000,
    **options: Any,
) -> Result:
    """Evolve a pure state by McLachlan's principle, adding rotations exp(−iθP/2) as needed.

    Where a step would pass `threshold`, the run goes back, and appends at θ = 0 the rotations from
    `pool` that lower the residual most, on disjoint qubits where possible. `Result.ansatz` is the
    grown ansatz, and a parameter is 0 before it was added.
    Growth needs the residual, so that is computed whatever `residuals` says.

    Args:
        ansatz: What to start from. It may have no parameters, and be an empty circuit.
        threshold: The squared McLachlan distance that is tolerated.
        pool: Operators whose Pauli strings may be added. By default H's terms in real time, and
            strings on one and two qubits in imaginary time.
        device: Keeps the pool to the device's couplers, in the layout that the result's
            `metadata["layout"]` records.
        max_parameters: Growth stops here.
    """
    checked = Options.of(options | {"residuals": True})
    if (checked.principle, checked.metric) != ("mclachlan", "full"):
        raise VqsError(
            "An ansatz grows by McLachlan's principle, with all of M. Drop principle and metric."
        )
    start = as_ansatz(ansatz)
    closed = isinstance(dynamics, RealTime | ImaginaryTime)
    pure = not program_of(start).is_mixed and not start.postselect
    if not closed or not pure or checked.chosen_backend.is_sampled:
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
    settings: dict[str, Any] = {"threshold": positive("threshold", threshold)}
    if device is not None:
        target = load_device(device)
        layout = pools.layout_for(terms, qubits, target)
        strings = pools.on_couplers(strings, layout, target)
        settings["layout"] = encode_layout(dict(zip(qubits, layout, strict=True)))
    if not strings:
        raise VqsError(
            "The pool is empty, so the ansatz cannot grow. Give pool some Pauli strings."
        )
    settings |= {
        "pool": list(map(str, strings)),
        "max_parameters": whole("max_parameters", max_parameters),
    }

    growth = Growth(strings, settings["threshold"], settings["max_parameters"])
    motion_type = functools.partial(GrowingMotion, growth=growth)
    problem = Problem(start, dynamics, "mclachlan")
    return Run(problem, start.values(initial), checked, motion_type, settings)()
