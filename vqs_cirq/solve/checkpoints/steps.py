"""The file of one output time."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.solve.checkpoints.folder import reading_checkpoint
from vqs_cirq.solve.stepping.snapshot import Residual, Snapshot, Tally
from vqs_cirq.support.stored import decode_array, encode_array, stored, write_stored

VERSION = 2
_GROUPS: dict[str, Any] = {"residual": Residual, "tally": Tally}


class Resumption(NamedTuple):
    """What the parts of a run need in order to go on, as plain data."""

    integrator: Any
    session: Any
    motion: Any
    stretching: Any
    events: Any = None


def write_step(path: Path, snapshot: Snapshot, state: Resumption) -> None:
    """Store an output time, with what is needed to go on from it."""
    fields = {
        name: _encoded(vars(value)) if name in _GROUPS else encode_array(value)
        for name, value in vars(snapshot).items()
    }
    write_stored(path, "step", VERSION, {"snapshot": fields, "state": state._asdict()})


def read_step(path: Path, before: Snapshot | None, length: float) -> tuple[Snapshot, Resumption]:
    """The output time that came `length` after the snapshot `before`."""
    with reading_checkpoint(), stored(path, "step", VERSION) as content:
        if content["version"] == 1:
            snapshot, state = _from_version_1(content, before, length)
        else:
            data = dict(content["snapshot"])
            groups = {name: kind(**_decoded(data.pop(name))) for name, kind in _GROUPS.items()}
            snapshot, state = Snapshot(**_decoded(data), **groups), Resumption(**content["state"])
        if not np.isfinite([snapshot.values, snapshot.velocity]).all():
            raise ValueError("a parameter or its velocity is not finite")
        return snapshot, state


def _encoded(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: encode_array(value) for name, value in fields.items()}


def _decoded(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: decode_array(value)[()] for name, value in fields.items()}


def _from_version_1(
    content: dict[str, Any], before: Snapshot | None, length: float
) -> tuple[Snapshot, Resumption]:
    """It has the residual at the output times alone, so its tally leaves out the steps' error."""
    fields, state = _decoded(content["snapshot"]), content["state"]
    residual = Residual(fields.pop("residual"), fields.pop("residual_error"), fields.pop("flow"))
    tally = Tally()
    if before is not None:
        # Release 1 stepped by Heun's method on a sampler, unless told otherwise.
        tally.wander = length**2 * (before.noise + fields["noise"]) / 4
        if math.isfinite(residual.value):
            tally.add_residuals(before.residual, residual, length)
            tally.bound = length * math.sqrt(max(before.residual.value, residual.value, 0))
    # McLachlan's velocity is a projection of the true one.
    speed = math.sqrt(max(residual.flow - np.nan_to_num(residual.value), 0))
    snapshot = Snapshot(**fields, speed=speed, bias=0.0, residual=residual, tally=tally)
    # One field held a sampler's session, or else the list of a grown ansatz.
    session, grown = (
        (None, state["mover"]) if isinstance(state["mover"], list) else (state["mover"], None)
    )
    return snapshot, Resumption({"step": state["step"]}, session, grown, {})
