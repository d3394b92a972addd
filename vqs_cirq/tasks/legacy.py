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
import sympy

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.compiler.ir.interactions import kak_decompose
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.calibration.file import VERSION_1_MITIGATIONS
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.blocks import fuse_gates
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.extended import ExtendedAnsatz
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.state import State
from vqs_cirq.support.digests import digest
from vqs_cirq.support.stored import decode_array, encode_array, stored, write_stored
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.identity import Identity, description_of

# The version of the format of a checkpoint and of its steps.
VERSION = 3
# The earlier versions did not name their verb, but each verb had a key that no other had.
_VERB_BY_KEY = {
    "growth": "evolve_trajectories",
    "states": "measure",
    "options": "minimize_energy",
    "threshold": "evolve_adaptive",
    "times": "evolve",
}
# The present name of each field that the earlier versions stored under another.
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
# The fields that hold further fields, some of which are renamed.
_NESTED = ("residual", "tally", "integrator")
# Version 1 does not record its duration. This many of the new output times are tried for it.
# A judgement: each try digests a list of times, so the work grows as the square of this number.
_MOST_GUESSES = 2_000
# The shots in each row of a job, which release 1 did not vary.
_SHOTS_PER_ROW_OF_RELEASE_1 = 400
# The angle of interaction below which `measure` gave a block no gate.
_ANGLE_ROUNDING = 1e-9

# A manifest's `choices` have these keys, set to True, if its work was begun the present way.
_STRICT_PENALTIES = "strict penalties"
_TRUE_PROBLEMS = "true problems"
_RANGE_CHECKS = "range checks"
_TWIRLS_THROUGH_ECHOES = "twirls through echoes"

_MAY_BE_SPARE = (
    "This checkpoint was begun with the spare levels at the energy 0, so this may be one of them. "
    "Use another folder."
)


class EarlierWork(Protocol):
    """What a checkpoint says of the call that began it. A new one has no `verb`."""

    @property
    def verb(self) -> str | None: ...

    def choice(self, name: str) -> Any: ...

    def setting(self, name: str) -> Any: ...


# Methods that have changed


def keeps_order_of_modes(earlier: EarlierWork) -> bool:
    """Return whether growth was begun before it reordered the modes of fermions."""
    return bool(earlier.choice("order"))


def has_absolute_threshold(earlier: EarlierWork) -> bool:
    """Return whether growth took its default threshold as a number, and not in H's unit."""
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
    """Return whether a steady state was begun by evolution, which was once its only route."""
    return earlier.verb is not None and earlier.setting("method") != "fit"


def cools_to_ground_state(earlier: EarlierWork) -> bool:
    """Tell whether a problem file's ground state was begun by growth in imaginary time."""
    return earlier.verb == "evolve_adaptive"


def complete_step_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in a step's file, with the fields that it may not have had yet."""
    if not state.get("session"):
        return state
    return state | {"session": {"unknown_damping": False, "lost_readings": [], **state["session"]}}


def with_unmitigated(stored_curves: dict[str, Any]) -> dict[str, Any]:
    """Return an output or a trajectory, with NaN for what the sampler gave if that was not kept."""
    unknown = np.full(decode_array(stored_curves["expectations"]).shape, np.nan)
    return {"unmitigated": encode_array(unknown), **stored_curves}


def complete_output(output: dict[str, Any]) -> dict[str, Any]:
    """Return the output in a step's file, such that it keeps the error bars that it had.

    Before an interval had its `angle`, the regulariser's bias was estimated higher, and added up
    as if it never changed direction. An eighth of that counted.
    """
    output = with_unmitigated(output)
    budget = output["error_budget"]
    if "angle" in budget or not budget.get("shrinkage_bias"):
        return output
    return output | {"error_budget": budget | {"shrinkage_bias": budget["shrinkage_bias"] / 8}}


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchRules:
    """The rules by which a grown search for low states goes on. The defaults are the present ones.

    Attributes:
        is_strict: Whether spare levels are raised, and penalties until what they keep out is within
            the tolerance.
        has_true_problems: Whether a level is measured by the problem that it solves. Otherwise a
            bit string gets a rotation that does nothing, and tomography gets the dynamics H = 0.
            Those decide the layout, and so the jobs.
    """

    is_strict: bool = True
    has_true_problems: bool = True

    @classmethod
    def of(cls, earlier: EarlierWork) -> SearchRules:
        """Return the rules by which the checkpoint's search was begun."""
        if earlier.setting("method") != "adapt":
            return cls()
        return cls(
            is_strict=bool(earlier.choice(_STRICT_PENALTIES)),
            has_true_problems=bool(earlier.choice(_TRUE_PROBLEMS)),
        )

    @property
    def choices(self) -> dict[str, bool]:
        """What the checkpoint records, for `of` to read."""
        return {_STRICT_PENALTIES: self.is_strict, _TRUE_PROBLEMS: self.has_true_problems}

    def problem_of_energy(self, problem: Problem) -> Problem:
        """Return the problem by which the rounds of a finished search are measured."""
        if self.has_true_problems or problem.ansatz.parameters:
            return problem
        return problem.extended(_idle_rotation())

    def problem_of_tomography(self, problem: Problem) -> Problem:
        """Return the problem by which the |ψ⟩⟨ψ| of a level is measured."""
        return problem if self.has_true_problems else Problem(problem.ansatz, RealTime(0))

    def doubt_of_spare_levels(self, energy: float, *, tolerance: float, is_padded: bool) -> str:
        """Return a warning if a level at this energy may be a spare one that was not raised."""
        may_be_spare = is_padded and not self.is_strict and energy > -tolerance
        return _MAY_BE_SPARE if may_be_spare else ""


def _idle_rotation() -> dict[sympy.Symbol, Axis]:
    """Return the rotation about Z that a bit string got when each circuit needed a parameter."""
    return {sympy.Symbol("g0"): Axis.of(Pauli(0, 1))}


def checks_ranges(earlier: EarlierWork) -> bool:
    """Return whether a calibration has range checks. One that was begun without goes on so."""
    return earlier.verb is None or bool(earlier.choice(_RANGE_CHECKS))


def calibration_choices(has_range_checks: bool) -> dict[str, bool]:
    """Return what a calibration's checkpoint records, for `checks_ranges` to read."""
    return {_RANGE_CHECKS: has_range_checks}


def folder_of_measurement(end: float) -> str:
    """Return where a run that ended at this time once kept the measurement of its circuits."""
    return f"jobs/to-{end:g}"


def twirls_through_echoes(earlier: EarlierWork) -> bool:
    """Return whether a twirl outlasts an echo. In work that was begun without that, it does not."""
    return earlier.verb is None or bool(earlier.choice(_TWIRLS_THROUGH_ECHOES))


def sampling_choices(earlier: EarlierWork) -> dict[str, bool]:
    """Return what every checkpoint records, for `twirls_through_echoes` to read."""
    return {_TWIRLS_THROUGH_ECHOES: True} if earlier.verb is None else {}


def measured_problems(earlier: EarlierWork) -> bool:
    """Return whether `measure` was begun when it took each state for a problem with H = 0."""
    return earlier.verb == "measure" and earlier.setting("dynamics") is not None


def states_with_a_parameter(states: Sequence[State]) -> list[State]:
    """Return the states of a run as `measure` prepared them then, when each needed a parameter."""
    return [_state_with_a_parameter(_as_search_gave_it(state)) for state in states]


def _as_search_gave_it(state: State) -> State:
    """Return the state, with its idle rotation if it is a bit string that a search has ended on."""
    if state.ansatz.parameters or state.first_grown is None:
        return state
    ansatz = ExtendedAnsatz(state.ansatz, _idle_rotation())
    return dataclasses.replace(state, ansatz=ansatz, values=np.zeros(1))


def _state_with_a_parameter(state: State) -> State:
    ansatz = state.ansatz
    if state.values.any():
        return state.without_idle_parameters()
    if ansatz.parameters:
        if len(ansatz.parameters) > 1:
            ansatz = ansatz.keeping(ansatz.parameters[:1])
        return dataclasses.replace(state, ansatz=ansatz, values=state.values[:1])
    operations, values = _with_free_interactions(ansatz)
    if not values:
        symbol = sympy.Symbol("a0")
        values[symbol] = 0.0
        operations.insert(0, cirq.rx(symbol).on(ansatz.qubits[0]))
    free = Ansatz(
        cirq.Circuit(operations),
        parameters=list(values),
        environment=ansatz.environment,
        postselect=ansatz.postselect,
    )
    return dataclasses.replace(state, ansatz=free, values=free.values(values))


def _with_free_interactions(ansatz: Ansatz) -> tuple[list[cirq.Operation], dict[Any, float]]:
    """Return each fused block as its KAK decomposition, with a symbol for each angle, as then."""
    operations: list[cirq.Operation] = []
    values: dict[Any, float] = {}
    discrete = [name for name, gate in NATIVE_GATES.items() if not gate.is_continuous]

    def add_single_gates(gates: Sequence[su2.Su2], qubits: Sequence[cirq.Qid]) -> None:
        for gate, qubit in zip(gates, qubits, strict=True):
            operations.append(cirq.PhasedXZGate.from_matrix(su2.to_matrix(gate)).on(qubit))

    for block in fuse_gates(ansatz.circuit, ansatz.qubits):
        qubits = [ansatz.qubits[site] for site in block.sites]
        if len(qubits) == 1:
            add_single_gates([su2.from_matrix(block.matrix)], qubits)
            continue
        before, angles, after = kak_decompose(block.matrix)
        is_free = block.layer == 0 or all(native_count(angles, name) > 1 for name in discrete)
        add_single_gates(before, qubits)
        for gate, angle in zip((cirq.XX, cirq.YY, cirq.ZZ), angles, strict=True):
            if abs(angle.offset) <= _ANGLE_ROUNDING:
                continue
            exponent = angle.offset / math.pi
            if is_free:
                symbol = sympy.Symbol(f"a{len(values)}")
                values[symbol] = angle.offset
                exponent = symbol / sympy.pi
            operations.append((gate**exponent).on(*qubits))
        add_single_gates(after, qubits)
    return operations, values


def measurement_identity(states: Sequence[State], observables: Any, backend: Estimator) -> Identity:
    """Return the identity that `measure` then had, for these states of one run."""
    states = [_as_search_gave_it(state) for state in states]
    arguments = {"states": digest([state.values.tolist() for state in states])}
    ansatz = states[0].ansatz
    if not ansatz.parameters:
        prepared = states_with_a_parameter(states)
        circuits = [
            (program_of(state.ansatz).fingerprint, state.values.tolist()) for state in prepared
        ]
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
    """Return an old checkpoint.json in the present layout, but for what it never recorded."""
    marks = dict(content["identity"])
    if marks.get("noise") is not None:
        marks.setdefault("source", "a simulator")  # In version 1, only a simulator said so.
    is_sampled = "shots" in marks.get("backend", {})
    choices = {"seed": marks["seed"]} if "seed" in marks else {}
    choices["order"] = "as given"  # Growth did not reorder the modes of fermions.
    if is_sampled and marks.get("method") == "heun" and marks.get("max_step") is None:
        choices["method"] = "heun"  # In release 1, "auto" on a sampler stood for that.
    errors = marks.pop("device errors", None)
    duration = marks.pop("duration", None)
    verbs = (verb for key, verb in _VERB_BY_KEY.items() if key in marks)
    return {
        "version": content["version"],
        "verb": next(verbs, "another verb"),
        "duration": duration,
        "identity": marks | {"kind of backend": "Sampled" if is_sampled else "Exact"},
        "advisory": {"device errors": errors} if errors else {},
        "choices": choices,
        "finished": None,
    }


def may_be_from(manifest: dict[str, Any], verb: str) -> bool:
    """Return whether this verb left manifests that read as another's, as a Gibbs state's did."""
    is_a_run = manifest["verb"] in ("evolve", "evolve_adaptive")
    return manifest["version"] < VERSION and is_a_run and verb == "gibbs_state"


def complete_manifest(
    manifest: dict[str, Any], identity: Identity, steps: list[Path]
) -> dict[str, Any]:
    """Fill in what an old manifest never recorded from the call that is to go on with it."""
    old_marks = manifest["identity"]
    duration = manifest["duration"]
    if duration is None and identity.duration is not None:
        duration = _guess_duration(manifest, identity, steps)
    times = identity.times if duration is None else identity.shortened(duration)
    new_marks = identity.marks(times)

    recorded = {key: value for key, value in old_marks.items() if value is not None}
    # In version 1 only a virtual sampler said whether it had noise.
    has_said = manifest["version"] > 1 or new_marks.get("sampler") == "VirtualSampler"
    if "noise" in old_marks and has_said:
        recorded["noise"] = old_marks["noise"]
    if recorded.get("backend") and new_marks["backend"]:
        recorded["backend"] = new_marks["backend"] | recorded["backend"]
    return manifest | {"identity": new_marks | recorded, "duration": duration}


def _guess_duration(
    manifest: dict[str, Any], identity: Identity, steps: list[Path]
) -> float | None:
    """Return the duration whose output times have the manifest's digest, or else the call's."""
    guesses: list[Any] = [identity.duration, *identity.times[:_MOST_GUESSES].round(12).tolist()]
    if steps and manifest["verb"] != "evolve_trajectories":
        with stored(steps[0], "step", VERSION) as first:
            # RK45 would have begun with a step of the whole duration.
            guesses.append(first["state"].get("step") or 0)
    for guess in guesses:
        if digest(identity.shortened(guess).tolist()) == manifest["identity"]["times"]:
            return guess
    return identity.duration


def upgrade_steps(steps: list[Path], times: np.ndarray, manifest: dict[str, Any]) -> None:
    """Rewrite each old file of an output time or a trajectory, with the time that it ends at."""
    if manifest["verb"] == "evolve_trajectories":
        for path in steps:
            with stored(path, "trajectory", VERSION) as content:
                added = {"version": VERSION, "duration": times[-1]}
                write_stored(path, "trajectory", VERSION, content | added)
        return
    previous = None
    for path, time in zip(steps, times.tolist(), strict=False):
        with stored(path, "step", VERSION) as content:
            if content["version"] < VERSION:
                content = _upgrade_step(content, previous, time, manifest["identity"])
                write_stored(path, "step", VERSION, content)
            previous = content


def _upgrade_step(
    content: dict[str, Any], previous: dict[str, Any] | None, time: float, marks: dict[str, Any]
) -> dict[str, Any]:
    """Return a step in the present layout. The `previous` one is in that layout already."""
    if content["version"] == 1:
        content = {
            "snapshot": _upgrade_output_of_version_1(content["snapshot"], previous, time),
            "state": _upgrade_state_of_version_1(content["state"], marks),
        }
    state = _rename_fields(content["state"])
    if state["session"]:
        state["session"] = _upgrade_session(state["session"], marks["backend"]["gate"])
    return {"time": time, "output": _rename_fields(content["snapshot"]), "state": state}


def _rename_fields(fields: dict[str, Any]) -> dict[str, Any]:
    renamed = {}
    for key, value in fields.items():
        renamed[_RENAMED.get(key, key)] = _rename_fields(value) if key in _NESTED else value
    return renamed


def _upgrade_session(old: dict[str, Any], gate: str) -> dict[str, Any]:
    """Upgrade a session. It keeps its mitigations, and from version 1 its rows, to fit its jobs."""
    state = {
        "averaged": 0,
        "discarded": 0,
        "untagged_snapshots": 0,
        "seconds": 0,
        "tickets": 0,
        "calibration_evaluations": {},
        "snapshots": [],
        **old,
        "timed": [0, 0],
        "watched": "",
        "sentinels": [],
        "outdated": "",
        "recalibrations": 0,
        "largest_drift": 0,
    }
    is_release_1 = state.pop("is_release_1", True)
    if is_release_1:
        state["untagged_snapshots"] = 1
        state["pinned"] = {
            "mitigation": sorted(VERSION_1_MITIGATIONS[gate]),
            "shots_per_row": _SHOTS_PER_ROW_OF_RELEASE_1,
            "weight": 1.0,
        }
    elif not state.get("pinned"):
        mitigations = {"readout", "twirling", "rescaling"}
        if gate in ("sqrt_iswap", "sycamore"):
            mitigations.add("compensation")
        state["pinned"] = {"mitigation": sorted(mitigations)}
    return state


def _upgrade_output_of_version_1(
    output: dict[str, Any], previous: dict[str, Any] | None, time: float
) -> dict[str, Any]:
    """Return an output in the layout of version 2. It has no estimate of the time steps' error."""
    fields = dict(output)
    residual = fields.pop("residual")
    residual_error = fields.pop("residual_error")
    squared_speed = fields.pop("flow")
    fields["residual"] = {"value": residual, "error": residual_error, "flow": squared_speed}
    # McLachlan's velocity is a projection of the true one.
    fields["speed"] = math.sqrt(max(squared_speed - (residual or 0), 0))
    fields["bias"] = 0.0
    fields["tally"] = {}
    if previous is not None:
        fields["tally"] = _errors_of_interval(previous["output"], fields, time - previous["time"])
    return fields


def _errors_of_interval(
    first: dict[str, Any], last: dict[str, Any], length: float
) -> dict[str, float]:
    """Return the error budget of the time between two outputs, by the trapezoidal rule."""
    # Release 1 stepped by Heun's method on a sampler, unless told otherwise.
    noise_variance = length**2 * (first["noise"] + last["noise"]) / 4
    if last["residual"]["value"] is None:
        return {"wander": noise_variance}
    residuals = np.array([first["residual"]["value"], last["residual"]["value"]])
    errors = np.array([first["residual"]["error"], last["residual"]["error"]])
    distances = residuals.clip(0) ** 0.5
    return {
        "wander": noise_variance,
        "root": length * distances.mean(),
        "square": length * residuals.mean(),
        "error": length * errors.mean(),
        "error_root": length * (errors**0.5).mean(),
        "bound": length * distances.max(),
        "variance": length**2 * (errors**2).mean(),
    }


def _upgrade_state_of_version_1(state: dict[str, Any], marks: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a run in the layout of version 2."""
    # One field held a sampler's session, or else the grown strings by their places in the pool.
    session = state["mover"]
    grown = None
    if isinstance(session, list):
        strings = [parse_operator(marks["pool"][int(place)]) for place in session]
        grown = {"axes": [[list(string), [1.0]] for string in strings], "dropped": []}
        session = None
    return {
        "integrator": {"step": state["step"]},
        "session": session,
        "motion": grown,
        "stretching": {},
    }
