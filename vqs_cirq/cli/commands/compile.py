"""`vqs-cirq compile` compiles a problem's circuits, and prints their cost."""

from __future__ import annotations

import argparse
import datetime

import cirq

from vqs_cirq.cli.commands.shared import plan_of, print_layout, problem_from, refuse_overwrite
from vqs_cirq.formats.sampled import DEFAULT_SHOTS
from vqs_cirq.support.files import write_atomically
from vqs_cirq.support.text.tables import located


def execute(options: argparse.Namespace) -> None:
    """Print the plan's cost, and write its circuits or the plan itself."""
    problem = problem_from(options)
    refuse_overwrite(options, options.circuits, options.save)
    with located(options.problem), problem.backend.sampled() as backend:
        plan = plan_of(problem, backend)
    print(plan)
    if backend.device:
        shots = backend.shots or DEFAULT_SHOTS
        time = datetime.timedelta(seconds=round(plan.device_seconds(shots)))
        print(f"Estimated device time for {shots:,} shots: {time}")
        print_layout(plan)
    if options.circuits:
        circuits = plan.circuits(problem.initial)
        write_atomically(options.circuits, cirq.to_json(circuits, indent=None))
        print(f"Wrote the circuits, at the initial values, to {options.circuits}")
    if options.save:
        plan.save(options.save)
        print(f"Wrote the plan to {options.save}")
