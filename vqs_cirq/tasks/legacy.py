"""Checkpoints of format versions 1 and 2 are brought up to date here, and nowhere else."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.file import VERSION_1_MITIGATIONS
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.support.digests import digest
from vqs_cirq.support.stored import stored, write_stored
from vqs_cirq.tasks.identity import Identity

VERSION = 3
# The earlier versions did not name their verb, but each verb had a key of its own.
_VERBS = {"growth": "evolve_trajectories", "states": "measure", "options": "minimize_energy"}
_VERBS |= {"threshold": "evolve_adaptive", "times": "evolve"}
_RENAMED = {"flow": "squared_speed", "wander": "noise_variance", "lag": "shrinkage_bias"}
_RENAMED |= {"tally": "error_budget", "motion": "ansatz", "events": "jumps"}
_RENAMED |= {"stretching": "error_growth", "coasted": "extrapolated"}
_NESTED = ("residual", "tally", "integrator")
# Version 1 does not record its duration. This many of the new output times are tried for it.
_MOST_GUESSES = 2_000


def upgraded_manifest(content: dict[str, Any]) -> dict[str, Any]:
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


def completed(manifest: dict[str, Any], identity: Identity, steps: list[Path]) -> dict[str, Any]:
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
                    content = _version_2(content, before, time, marks)
                state = _renamed(content["state"])
                state["session"] = state["session"] and _session(state["session"], marks)
                content = {"time": time, "output": _renamed(content["snapshot"]), "state": state}
                write_stored(path, "step", VERSION, content)
            before = content


def _renamed(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        _RENAMED.get(key, key): _renamed(value) if key in _NESTED else value
        for key, value in fields.items()
    }


def _session(state: dict[str, Any], marks: dict[str, Any]) -> dict[str, Any]:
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


def _version_2(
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
