"""The driver, which gives every task its checkpoint, progress, callback, budget and executor."""

from __future__ import annotations

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.tasks.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.tasks.context import Context, Controls
from vqs_cirq.tasks.task import Outcome, Task


def run_task(task: Task[Outcome], controls: Controls, share: float = 1.0) -> Outcome:
    """Do the task's work, with this share of its backend's budgets."""
    task = task.resolve(Checkpoint.peek(controls.checkpoint))
    with open_checkpoint(controls.checkpoint) as checkpoint:
        if checkpoint.folder is not None:
            checkpoint.claim(task.identity())
        context = Context(checkpoint=checkpoint, controls=controls, share=share)
        outcome = task.execute(context)
        if not context.is_cut_short:
            checkpoint.finish()
    if not context.is_executor_used:
        warn_of_unused("on one run with no sampler", executor=controls.executor)
    return outcome


def price_task(task: Task[Outcome], share: float = 1.0) -> DryRun:
    """Return what the task would cost from its beginning. No job is sent and no file is written."""
    return task.resolve(Checkpoint(None)).cost(share)
