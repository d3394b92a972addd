"""Scheduling of a circuit with barriers and delays, with every step as late as it can be.

A device runs a circuit layer by layer, so a delay of some qubits has to share its time with the
others. It lasts through the layers of gates that run beside it, and through layers in which all
qubits wait. Delays side by side share those.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

# Decimals kept of a time in nanoseconds, so that equal delays end together.
_DECIMALS = 6


class Timing(NamedTuple):
    """The layer in which each step begins, and the (layer, nanoseconds) of each waiting layer."""

    layers: list[int]
    waits: tuple[tuple[int, float], ...]


def schedule_with_waits(
    qubits: Sequence[Sequence[int]], waits: Sequence[float | None], layer_ns: float
) -> Timing:
    """Schedule steps that are given in order of time.

    Args:
        qubits: The qubits of each step.
        waits: The nanoseconds of each step that is a wait, and None for each gate.
        layer_ns: How long a layer of gates lasts.
    """
    # The layers are made from the last to the first. A height counts them from the end.
    queues: dict[int, list[int]] = defaultdict(list)
    for step, step_qubits in enumerate(qubits):
        for qubit in step_qubits:
            queues[qubit].append(step)
    heights = [0] * len(qubits)
    waiting_layers = []
    time_left: dict[int, float] = {}
    height = 0
    while last_steps := {queue[-1] for queue in queues.values() if queue}:
        height += 1
        ready = [step for step in last_steps if all(queues[q][-1] == step for q in qubits[step])]
        for step in ready:
            if (length := waits[step]) is not None:
                time_left.setdefault(step, length)
        finished = [step for step in ready if step not in time_left]
        elapsed = layer_ns
        if time_left and (not finished or min(time_left.values()) <= layer_ns):
            elapsed = min(time_left.values())
            finished = [step for step, left in time_left.items() if left == elapsed]
            waiting_layers.append((height, elapsed))
        time_left = {
            step: round(left - elapsed, _DECIMALS)
            for step, left in time_left.items()
            if step not in finished
        }
        for step in finished:
            heights[step] = height
            for qubit in qubits[step]:
                queues[qubit].pop()
    return Timing(
        layers=[height - step_height for step_height in heights],
        waits=tuple((height - above, length) for above, length in reversed(waiting_layers)),
    )
