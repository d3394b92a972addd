"""An evolution's checkpoint files: one for each output time, enough to go on from there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output, Residual
from vqs_cirq.algorithms.stepping.time_scale import TIME_ROUNDING
from vqs_cirq.support.stored import decode_array, encode_array, write_stored
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.legacy import VERSION

# The fields of an `Output` that are dataclasses themselves.
_GROUPS: dict[str, Any] = {"residual": Residual, "error_budget": ErrorBudget}


def write_step(
    checkpoint: Checkpoint, number: int, time: float, output: Output, parts: Mapping[str, Any]
) -> None:
    """Store an output time, with the `state()` of each of the run's parts."""
    path = checkpoint.step(number)
    if path is None:
        return
    content = {
        "time": time,
        "output": _encode_output(output),
        "state": {name: part.state() for name, part in parts.items()},
    }
    write_stored(path, "step", VERSION, content)


def read_steps(checkpoint: Checkpoint, times: np.ndarray) -> tuple[list[Output], Any]:
    """Return the outputs that the checkpoint has for these times, and the state after the last."""
    outputs: list[Output] = []
    last: dict[str, Any] = {}
    paths = checkpoint.steps()
    for number, (path, time) in enumerate(zip(paths, times.tolist(), strict=False)):
        with checkpoint.read(path, "step", VERSION) as content:
            if number and not np.isclose(content["time"], time, rtol=TIME_ROUNDING, atol=0):
                # A shorter run ended between two output times. Its shots stay on the account.
                last["state"]["session"] = content["state"]["session"]
                write_stored(paths[number - 1], "step", VERSION, last)
                path.unlink()
                break
            last = content
            outputs.append(_decode_output(legacy.complete_output(content["output"])))
    return outputs, legacy.complete_step_state(last.get("state", {}))


def _encode_output(output: Output) -> dict[str, Any]:
    return {
        name: _encode_fields(vars(value)) if name in _GROUPS else encode_array(value)
        for name, value in vars(output).items()
    }


def _decode_output(stored: Mapping[str, Any]) -> Output:
    fields = dict(stored)
    groups = {name: kind(**_decode_fields(fields.pop(name))) for name, kind in _GROUPS.items()}
    output = Output(**_decode_fields(fields), **groups)
    if not np.isfinite([output.values, output.velocity]).all():
        raise ValueError("a parameter or its velocity is not finite")
    return output


def _encode_fields(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: encode_array(value) for name, value in fields.items()}


def _decode_fields(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: decode_array(value)[()] for name, value in fields.items()}
