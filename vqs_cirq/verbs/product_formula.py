"""The verb `product_formula`: Trotter's circuit for exp(−iHt)."""

from __future__ import annotations

from typing import Unpack

import cirq
import numpy as np

from vqs_cirq.algorithms.trotter.formula import STAGES, Trotterisation
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.dynamics import Dynamics, RealTime, at_output_times, check_dynamics
from vqs_cirq.support import limits
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(without=("callback", "executor", "dry_run"))
def product_formula(
    dynamics: Dynamics,
    *,
    duration: float,
    steps: int,
    order: int = 2,
    device: DeviceLike | None = None,
    **controls: Unpack[ControlKeywords],
) -> Task[cirq.Circuit]:
    """Return Trotter's circuit for exp(−iHt), up to a global phase, with H split for few layers.

    The terms on a bond are one gate, the bonds go in the fewest layers, terms that commute are
    grouped, and half steps that meet are merged. The error falls as `steps` to the power −`order`.

    Args:
        dynamics: `RealTime(H)`, with any Hermitian H. It may depend on time, from t = 0.
        duration: The time t.
        steps: The number of equal steps.
        order: 1, 2 or 4. A step of order 4 is Suzuki's five steps of order 2.
        device: Gives the native gate, in place of CZ. H's graph must fit its couplers with no swap.
        checkpoint: A folder, which is marked as this call's. The circuit is quick to build anew.
        progress: Called with the exponentials that are done, and their number.

    Returns:
        A circuit on H's qubits, in which moments of one-qubit and of two-qubit gates alternate.

    >>> import vqs_cirq as vqs
    >>> lattice = vqs.RealTime(vqs.ising((3, 3), "grid"))
    >>> circuit = vqs.product_formula(lattice, duration=0.6, steps=3)
    >>> sum(any(len(gate.qubits) == 2 for gate in moment) for moment in circuit)
    24
    """
    check_dynamics(dynamics)
    if not isinstance(dynamics, RealTime):
        raise VqsError(
            f"A product formula is a circuit of unitary gates, and {type(dynamics).__name__} is "
            "not unitary. Give RealTime(H); or use evolve_compressed for imaginary time, and "
            "evolve_adaptive or evolve_trajectories for an open system."
        )
    duration = positive("duration", duration, or_zero=True)
    steps = whole("steps", steps, most=limits.REPETITIONS)
    if whole("order", order) not in STAGES:
        raise VqsError(f"order must be 1, 2 or 4; got {order!r}.")
    hamiltonian = at_output_times(dynamics, np.linspace(0, duration, steps + 1)).hamiltonian
    qubits = hamiltonian.qubits()
    if not qubits:
        raise VqsError("The Hamiltonian acts on no qubit, so it has no circuit. Give it a term.")
    wired = hamiltonian.wired(qubits)
    rotations = steps * len(STAGES[int(order)]) * len(wired.paulis)
    if rotations > limits.GATES:
        raise VqsError(
            f"The circuit would have {rotations:,} rotations, and {limits.GATES:,} is the most. "
            "Take fewer steps, or repeat the circuit of a shorter duration."
        )
    if device is not None:
        # Only a run on a device should pay the second that importing cirq_google takes.
        from vqs_cirq.hardware.loading import load_device

        device = load_device(device)
    return Trotterisation(
        hamiltonian=wired,
        qubits=qubits,
        duration=duration,
        steps=steps,
        order=int(order),
        device=device,
    )
