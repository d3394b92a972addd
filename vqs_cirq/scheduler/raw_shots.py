"""The raw bits of a plan's one circuit, with no mitigation and no calibration."""

from __future__ import annotations

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.model.state import State
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import shape_job
from vqs_cirq.scheduler.jobs.sizes import Size

# The name of the jobs, and so of the account that pays for them.
ACCOUNT = "samples"


def usage_of_shots(plan: Plan, shots: int) -> Usage:
    """Return what `run_shots` would cost."""
    (native,) = plan.natives
    return Size.of(native.shape, int(native.active.sum())).usage(1, shots, plan.limits)


def run_shots(
    dispatcher: Dispatcher, plan: Plan, state: State, shots: int, generator: np.random.Generator
) -> np.ndarray:
    """Return bits by (shot, qubit of the system), of the shots that the ansatz post-selects."""
    (native,) = plan.natives
    angles, _ = plan.angles(state.values)
    gates = plan.binder(angles)[:, None, native.slots]
    job = shape_job(native.shape, native.active, gates, shots)
    (counts,) = dispatcher.run(f"{ACCOUNT}-0", [job])

    column_of = {bit.qubit: column for column, bit in enumerate(plan.bits[0])}
    for qubit, outcome in state.ansatz.postselect.items():
        counts = counts.select(counts.bits[:, column_of[qubit]] == outcome)
    outcomes = counts.bits[:, [column_of[qubit] for qubit in state.ansatz.system]]
    # Counts are sorted by outcome, which would bias any use of the first few rows.
    order = generator.permutation(np.arange(len(outcomes)).repeat(counts.counts))
    return outcomes.astype(np.int8)[order]
