"""A checkpoint has a file for each output time, with all that is needed to go on from there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output, Residual
from vqs_cirq.support.stored import decode_array, encode_array, write_stored
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.legacy import VERSION

_GROUPS: dict[str, Any] = {"residual": Residual, "error_budget": ErrorBudget}


def write_step(
    checkpoint: Checkpoint, number: int, time: float, output: Output, parts: Mapping[str, Any]
) -> None:
    """Store an output time, with the `state()` of each of the run's parts."""
    if path := checkpoint.step(number):
        fields = {
            name: _encoded(vars(value)) if name in _GROUPS else encode_array(value)
            for name, value in vars(output).items()
        }
        state = {name: part.state() for name, part in parts.items()}
        write_stored(path, "step", VERSION, {"time": time, "output": fields, "state": state})


def stored_outputs(checkpoint: Checkpoint, times: np.ndarray) -> tuple[list[Output], Any]:
    """Return the outputs that the checkpoint has for these times, and the state after the last."""
    outputs: list[Output] = []
    last: dict[str, Any] = {}
    paths = checkpoint.steps()
    for number, (path, time) in enumerate(zip(paths, times.tolist(), strict=False)):
        with checkpoint.read(path, "step", VERSION) as content:
            if number and not np.isclose(content["time"], time, rtol=1e-9, atol=0):
                # A shorter run ended between two output times. Its shots stay on the account.
                last["state"]["session"] = content["state"]["session"]
                write_stored(paths[number - 1], "step", VERSION, last)
                path.unlink()
                break
            last, data = content, dict(content["output"])
            groups = {name: kind(**_decoded(data.pop(name))) for name, kind in _GROUPS.items()}
            outputs.append(Output(**_decoded(data), **groups))
            if not np.isfinite([outputs[-1].values, outputs[-1].velocity]).all():
                raise ValueError("a parameter or its velocity is not finite")
    return outputs, legacy.complete_step_state(last.get("state", {}))


def _encoded(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: encode_array(value) for name, value in fields.items()}


def _decoded(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: decode_array(value)[()] for name, value in fields.items()}
