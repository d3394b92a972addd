"""The verb `compile`: the native circuits that measure an equation of motion, or a state."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import cirq

from vqs_cirq.compiler.compile import CompileTarget, Layout
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.state_plans import StateRequest, automatic_checking, compile_states
from vqs_cirq.compiler.synthesis.free_angles import with_free_angles
from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, HasState, as_ansatz
from vqs_cirq.model.circuits.waits import is_wait, timeline
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.forms import OperatorLike, named_operators
from vqs_cirq.model.state import as_state
from vqs_cirq.model.state_lists import qubits_of_bit_strings
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.program import written_program_of
from vqs_cirq.symbolic.problem import problem_of


def compile(
    ansatz: AnsatzLike,
    dynamics: Dynamics | None = None,
    device: DeviceLike | None = None,
    *,
    observables: Mapping[str, OperatorLike] | None = None,
    strategy: str = "auto",
    principle: str = "mclachlan",
    metric: str = "full",
    layout: Layout | None = None,
) -> Plan:
    """Return the circuits that measure M θ̇ = V on `device`, compiled once for every θ.

    With no dynamics, they measure the `observables` of a state instead, as `measure` does. The
    plan of a parameterised circuit serves every θ. That of any other state needs no values.
    A state's barriers and delays are kept, and `Plan.bits` tells which bit is which qubit.

    Args:
        ansatz: An `Ansatz`, a bare circuit, or any state that `measure` takes.
        dynamics: The equation of motion, or None.
        device: Whatever `load_device` accepts. With None, any two qubits may interact by CZ.
        observables: With no dynamics, a name for each operator. By default, Z on each qubit.
        strategy: `"hadamard"` builds the paper's circuits, one for each term. `"direct"` uses no
            ancilla. `"auto"` takes the cheapest method that the device allows.
        principle: The variational principle, as in `equation`.
        metric: `"full"`, or the approximation `"block_diagonal"` or `"diagonal"` of M.
        layout: Pins qubits of the ansatz to the device's: a mapping, which may be partial, or a
            sequence in the order of `Ansatz.qubits`.

    Returns:
        A `Plan`, with its `cost` and its native `circuits(values)`.

    >>> import sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q))
    >>> compile(circuit, vqs.RealTime(cirq.X(q)), "willow_pink").cost.circuits
    1
    >>> compile("+0", device="willow_pink", observables={"x": "X0", "z": "Z0 Z1"}).cost.circuits
    2
    """
    if isinstance(dynamics, Device):
        raise VqsError("The second argument is the dynamics. For a state, write device=...")
    if device is not None:
        # Only a run on a device should pay the second that importing cirq_google takes.
        from vqs_cirq.hardware.loading import load_device

        device = load_device(device)
    target = CompileTarget(device, strategy, layout)
    if dynamics is not None:
        warn_of_unused("beside dynamics, whose plan is that of M and V", observables=observables)
        return target.compile(problem_of(ansatz, dynamics, principle, metric))
    warn_of_unused(
        "with no dynamics",
        strategy=None if target.strategy == "auto" else strategy,
        principle=None if principle == "mclachlan" else principle,
        metric=None if metric == "full" else metric,
    )
    return _compile_state(target, ansatz, observables)


def _compile_state(
    target: CompileTarget, source: AnsatzLike, observables: Mapping[str, OperatorLike] | None
) -> Plan:
    operators = named_operators(observables)
    if not isinstance(source, HasState):
        source = as_ansatz(source, qubits_of_bit_strings(operators.values()))
    if isinstance(source, Ansatz) and source.parameters:
        if any(map(cirq.is_parameterized, filter(is_wait, timeline(source.written)))):
            raise VqsError(
                "A delay depends on a parameter, so no one plan serves all its values. Resolve it, "
                "or use measure(circuit, observables, values=...)."
            )
        # The plan does not depend on the values.
        state = as_state(source, [0] * len(source.parameters))
        values = []
    else:
        state = with_free_angles(as_state(source).without_idle_parameters(), target.gate)
        values = state.values.tolist()
    wired = state.wired(operators or {str(qubit): cirq.Z(qubit) for qubit in state.qubits})
    request = StateRequest(written_program_of(state.ansatz), list(wired.values()))
    (plan,) = compile_states(target, [request], automatic_checking(target.device))
    return dataclasses.replace(plan, values=tuple(values))
