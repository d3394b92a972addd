"""`vqs-cirq compile`: compile the circuits of a problem or of a state, and print their cost."""

from __future__ import annotations

import argparse
import datetime
from pathlib import Path
from typing import Any

import cirq
import numpy as np

import vqs_cirq
from vqs_cirq.cli.commands.shared import (
    backend_from_flags,
    measurement_from,
    plan_of,
    print_layout,
    problem_from,
    refuse_overwrite,
)
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.formats.backend import BackendSpec
from vqs_cirq.formats.call import Call
from vqs_cirq.formats.problem import call_of
from vqs_cirq.formats.sampled import DEFAULT_SHOTS
from vqs_cirq.formats.scope import load_state
from vqs_cirq.model.state_lists import as_states
from vqs_cirq.support.files import write_atomically
from vqs_cirq.support.text.tables import locate_errors


def execute(options: argparse.Namespace) -> None:
    """Print the plan's cost, and write its circuits or the plan itself."""
    call, backend_spec = _call_and_backend(options)
    refuse_overwrite(options, options.circuits, options.save)
    with locate_errors(options.problem or options.state), backend_spec.sampled() as backend:
        plan = plan_of(call, backend)
    print(plan)
    if backend.device:
        shots = backend.shots or DEFAULT_SHOTS
        time = datetime.timedelta(seconds=round(plan.device_seconds(shots)))
        print(f"Estimated device time for {shots:,} shots: {time}")
        print_layout(plan)
    if options.circuits:
        circuits = plan.circuits(_initial_values(plan, call))
        write_atomically(options.circuits, cirq.to_json(circuits, indent=None))
        print(f"Wrote the circuits, at the initial values, to {options.circuits}")
    if options.save:
        plan.save(options.save)
        print(f"Wrote the plan to {options.save}")


def _call_and_backend(options: argparse.Namespace) -> tuple[Call, BackendSpec]:
    """Return the call whose plan is wanted, and the backend that it is for."""
    if options.problem is None:
        arguments = {"result": load_state(options.state, Path()), "observables": None}
        return Call(vqs_cirq.measure, arguments), backend_from_flags(options)
    if options.state is not None:
        _, call = measurement_from(options)
        return call, call.arguments["backend"]
    problem = problem_from(options)
    call = call_of(problem)
    if call.name == "compile":
        call = Call(call.verb, {"initial": problem.initial, **call.arguments})
    return call, problem.backend


def _initial_values(plan: Plan, call: Call) -> Any:
    """Return the values that the plan keeps, or the first that the call gives, or else zeros."""
    arguments = call.arguments
    if plan.values:
        return ()
    if call.name == "measure" and arguments.get("values") is not None:
        states, _ = as_states(arguments["result"], arguments["values"], observables=())
        return states[0].values
    for name in ("initial", "values"):
        if arguments.get(name) is not None and len(arguments[name]):
            return arguments[name]
    return np.zeros(len(plan.angles.names))
