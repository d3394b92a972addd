"""Every rule that only a checkpoint of an earlier release needs.

A resumed task must ask for the very jobs that its checkpoint has paid for. So where a method has
changed, work that was begun the old way goes on that way. The first part of this module tells a
task which way that is. The second rewrites the files of format versions 1 and 2.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.compiler.synthesis.free_angles import FreeAngles
from vqs_cirq.hardware.calibration.file import VERSION_1_MITIGATIONS
from vqs_cirq.model.circuits.blocks import blocks_of
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.state import State
from vqs_cirq.support.digests import digest
from vqs_cirq.support.stored import stored, write_stored
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.identity import Identity, description_of

VERSION = 3
# The earlier versions did not name their verb, but each verb had a key of its own.
_VERBS = {
    "growth": "evolve_trajectories",
    "states": "measure",
    "options": "minimize_energy",
    "threshold": "evolve_adaptive",
    "times": "evolve",
}
_RENAMED = {
    "flow": "squared_speed",
    "wander": "noise_variance",
    "lag": "shrinkage_bias",
    "tally": "error_budget",
    "motion": "ansatz",
    "events": "jumps",
    "stretching": "error_growth",
    "coasted": "extrapolated",
}
_NESTED = ("residual", "tally", "integrator")
# Version 1 does not record its duration. This many of the new output times are tried for it.
_MOST_GUESSES = 2_000


class EarlierWork(Protocol):
    """What a checkpoint says of the call that began it. A new one has no `verb`."""

    @property
    def verb(self) -> str | None: ...

    def choice(self, name: str) -> Any: ...

    def setting(self, name: str) -> Any: ...


# Methods that have changed


def keeps_order_of_modes(earlier: EarlierWork) -> bool:
    """Tell whether growth was begun before it reordered the modes of fermions."""
    return bool(earlier.choice("order"))


def has_absolute_threshold(earlier: EarlierWork) -> bool:
    """Tell whether growth took its default threshold as a number, and not in H's unit."""
    return earlier.verb is not None and earlier.choice("threshold") is None


def choose_pool(
    earlier: EarlierWork, pool: list[Axis], make_plain_pool: Callable[[], list[Axis]]
) -> list[Axis]:
    """Return the default pool, or the one that ignores the start if the work was begun with it."""
    if earlier.verb is None:
        return pool
    plain_pool = make_plain_pool()
    return plain_pool if list(map(str, plain_pool)) == earlier.setting("pool") else pool


def evolves_steady_state(earlier: EarlierWork) -> bool:
    """Tell whether a steady state was begun by evolution, which was once its only route."""
    return earlier.verb is not None and earlier.setting("method") != "fit"


def complete_step_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in a step's file, with the fields that it may not have had yet."""
    if not state.get("session"):
        return state
    return state | {"session": {"unknown_damping": False, **state["session"]}}


def measured_problems(earlier: EarlierWork) -> bool:
    """Tell whether `measure` was begun when it took each state for a problem with H = 0."""
    return earlier.verb == "measure" and earlier.setting("dynamics") is not None


def states_with_a_parameter(states: Sequence[State]) -> list[State]:
    """Return the states of a run as `measure` prepared them then, when each needed a parameter."""
    return [_state_with_a_parameter(state) for state in states]


def _state_with_a_parameter(state: State) -> State:
    ansatz = state.ansatz
    if state.values.any():
        return state.without_idle_parameters()
    if ansatz.parameters:
        kept = ansatz if len(ansatz.parameters) == 1 else ansatz.keeping(ansatz.parameters[:1])
        return dataclasses.replace(state, ansatz=kept, values=state.values[:1])
    rewriting = FreeAngles(ansatz.qubits)
    for block in blocks_of(ansatz.circuit, ansatz.qubits):
        rewriting.add(block, is_first=block.layer == 0)
    if not rewriting.values:
        rewriting.operations.insert(0, cirq.rx(rewriting.new_symbol(0.0)).on(ansatz.qubits[0]))
    return rewriting.applied_to(state)


def measurement_identity(states: Sequence[State], observables: Any, backend: Estimator) -> Identity:
    """Return the identity that `measure` then had, for these states of one run."""
    arguments = {"states": digest([state.values.tolist() for state in states])}
    ansatz = states[0].ansatz
    if not ansatz.parameters:
        prepared = states_with_a_parameter(states)
        circuits = [(program_of(s.ansatz).fingerprint, s.values.tolist()) for s in prepared]
        arguments["circuits"] = digest(circuits)
        ansatz = prepared[0].ansatz
    return Identity(
        verb="measure",
        backend=description_of(backend),
        arguments=arguments,
        problem=Problem(ansatz, RealTime(0)),
        observables=states[0].wired(observables),
        times=np.array([state.time for state in states]),
    )


# Files of format versions 1 and 2


def upgrade_manifest(content: dict[str, Any]) -> dict[str, Any]:
    """Return an old checkpoint.json in today's layout. It still lacks what it never recorded."""
    marks = dict(content["identity"])
    if marks.get("noise") is not None:
        marks.setdefault("source", "a simulator")  # In version 1, only a simulator said so.
    is_sampled = "shots" in marks.get("backend", {})
    choices = {"seed": marks["seed"]} if "seed" in marks else {}
    choices["order"] = "as given"  # Growth did not reorder the modes of fermions.
    if is_sampled and marks.get("method") == "heun" and marks.get("max_step") is None:
        choices["method"] = "heun"  # In release 1, "auto" on a sampler stood for that.
    errors = marks.pop("device errors", None)
    return {
        "version": content["version"],
        "verb": next((verb for key, verb in _VERBS.items() if key in marks), "another verb"),
        "duration": marks.pop("duration", None),
        "identity": marks | {"kind of backend": "Sampled" if is_sampled else "Exact"},
        "advisory": {"device errors": errors} if errors else {},
        "choices": choices,
        "finished": None,
    }


def may_be_from(manifest: dict[str, Any], verb: str) -> bool:
    """Tell whether this verb left manifests that read as another's, as a Gibbs state's did."""
    is_a_run = manifest["verb"] in ("evolve", "evolve_adaptive")
    return manifest["version"] < VERSION and is_a_run and verb == "gibbs_state"


def complete_manifest(
    manifest: dict[str, Any], identity: Identity, steps: list[Path]
) -> dict[str, Any]:
    """Fill in what an old manifest never recorded from the call that is to go on with it."""
    old, duration = manifest["identity"], manifest["duration"]
    if duration is None and identity.duration is not None:
        guesses = [identity.duration, *identity.times[:_MOST_GUESSES].round(12).tolist()]
        if steps and manifest["verb"] != "evolve_trajectories":
            with stored(steps[0], "step", VERSION) as first:
                # RK45 would have begun with a step of the whole duration.
                guesses.append(first["state"].get("step") or 0)
        fits = (d for d in guesses if digest(identity.shortened(d).tolist()) == old["times"])
        duration = next(fits, identity.duration)
    new = identity.marks(identity.times if duration is None else identity.shortened(duration))
    known = {key: value for key, value in old.items() if value is not None}
    # In version 1 only a virtual sampler said whether it had noise.
    if "noise" in old and (manifest["version"] > 1 or new.get("sampler") == "VirtualSampler"):
        known["noise"] = old["noise"]
    if known.get("backend") and new["backend"]:
        known["backend"] = new["backend"] | known["backend"]
    return manifest | {"identity": new | known, "duration": duration}


def upgrade_steps(steps: list[Path], times: np.ndarray, manifest: dict[str, Any]) -> None:
    """Rewrite each old file of an output time or a trajectory, with the time that it ends at."""
    before, marks = None, manifest["identity"]
    if manifest["verb"] == "evolve_trajectories":
        for path in steps:
            with stored(path, "trajectory", VERSION) as content:
                added = {"version": VERSION, "duration": times[-1]}
                write_stored(path, "trajectory", VERSION, content | added)
        return
    for path, time in zip(steps, times.tolist(), strict=False):
        with stored(path, "step", VERSION) as content:
            if (version := content["version"]) < VERSION:
                if version == 1:
                    content = _upgrade_step_of_version_1(content, before, time, marks)
                state = _rename_fields(content["state"])
                state["session"] = state["session"] and _upgrade_session(state["session"], marks)
                content = {
                    "time": time,
                    "output": _rename_fields(content["snapshot"]),
                    "state": state,
                }
                write_stored(path, "step", VERSION, content)
            before = content


def _rename_fields(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        _RENAMED.get(key, key): _rename_fields(value) if key in _NESTED else value
        for key, value in fields.items()
    }


def _upgrade_session(state: dict[str, Any], marks: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a session. It keeps its mitigations, and from version 1 its rows, to fit its jobs."""
    state = {"seconds": 0, "tickets": 0, "calibration_evaluations": {}, "snapshots": []} | state
    if state.pop("is_release_1", True):
        automatic = sorted(VERSION_1_MITIGATIONS[marks["backend"]["gate"]])
        state |= {"pinned": {"mitigation": automatic, "shots_per_row": 400, "weight": 1.0}}
        state |= {"untagged_snapshots": 1}
    last = "compensation" if marks["backend"]["gate"] in ("sqrt_iswap", "sycamore") else "readout"
    names = sorted({"readout", "twirling", "rescaling", last})
    state |= {"timed": [0, 0], "pinned": state.get("pinned") or {"mitigation": names}}
    state |= {"watched": "", "sentinels": [], "outdated": ""}
    state |= {"recalibrations": 0, "largest_drift": 0}
    return {"averaged": 0, "discarded": 0, "untagged_snapshots": 0} | state


def _upgrade_step_of_version_1(
    content: dict[str, Any], before: dict[str, Any] | None, time: float, marks: dict[str, Any]
) -> dict[str, Any]:
    """Upgrade a step of version 1, which has no estimate of the steps' own error."""
    fields, state = dict(content["snapshot"]), content["state"]
    value, error, speed = (fields.pop(key) for key in ("residual", "residual_error", "flow"))
    fields["residual"] = {"value": value, "error": error, "flow": speed}
    # McLachlan's velocity is a projection of the true one.
    fields |= {"speed": math.sqrt(max(speed - (value or 0), 0)), "bias": 0.0, "tally": {}}
    if before is not None:
        length, earlier = time - before["time"], before["output"]
        # Release 1 stepped by Heun's method on a sampler, unless told otherwise.
        fields["tally"] = {"wander": length**2 * (earlier["noise"] + fields["noise"]) / 4}
        if value is not None:
            values = np.array([earlier["residual"]["value"], value])
            errors, roots = np.array([earlier["residual"]["error"], error]), values.clip(0) ** 0.5
            means = {"root": roots, "square": values, "error": errors, "error_root": errors**0.5}
            fields["tally"] |= {name: length * ends.mean() for name, ends in means.items()}
            bound, variance = length * roots.max(), length**2 * (errors**2).mean()
            fields["tally"] |= {"bound": bound, "variance": variance}
    # One field held a sampler's session, or else the grown strings by their places in the pool.
    session, grown = state["mover"], None
    if isinstance(session, list):
        axes = [[list(parse_operator(marks["pool"][int(k)])), [1.0]] for k in session]
        session, grown = None, {"axes": axes, "dropped": []}
    parts = {"integrator": {"step": state["step"]}, "session": session, "motion": grown}
    return {"snapshot": fields, "state": parts | {"stretching": {}}}
