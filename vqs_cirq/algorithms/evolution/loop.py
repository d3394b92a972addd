"""The loop over output times, which every kind of evolution shares.

The model is the engine of TeNPy's time evolution, which is advanced from outside.
"""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from vqs_cirq.results.result import Result
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.context import Context


class Advancing(abc.ABC):
    """A run that goes to its next output time when it is asked to.

    Attributes:
        times: The output times.
        outputs: What is known at each of them so far, from the checkpoint or from this run.
        outputs_done: How many of those `advance` has shown.
    """

    def __init__(self, times: np.ndarray) -> None:
        self.times = times
        self.outputs: list[Any] = []
        self.outputs_done = 0

    @property
    def is_finished(self) -> bool:
        """Whether the last output time has been reached."""
        return self.outputs_done == len(self.times)

    @property
    def is_replaying(self) -> bool:
        """Whether the next output time comes from the checkpoint."""
        return self.outputs_done < len(self.outputs)

    def advance(self) -> Step:
        """Go to the next output time, and return what is known there."""
        number = self.outputs_done
        time = self._time(number)
        if not self.is_replaying:
            self._add_output(number, time)
        self.outputs_done += 1
        return self._step_of(self.outputs[number], time)

    def _time(self, number: int) -> float:
        return float(self.times[number])

    @abc.abstractmethod
    def _add_output(self, number: int, time: float) -> None:
        """Go on to this output time, append its output, and keep that in the checkpoint."""

    @abc.abstractmethod
    def _step_of(self, output: Any, time: float) -> Step:
        """Return an output as a callback sees it."""

    @abc.abstractmethod
    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warnings."""


def run_to_end(run: Advancing, context: Context) -> Result:
    """Advance the run to its end, or until the callback stops it, and return its result."""
    while not run.is_finished:
        if not run.is_replaying:
            context.report(run.outputs_done, len(run.times))
        if context.show(run.advance()):
            break
    context.is_cut_short = not run.is_finished
    context.report(run.outputs_done, run.outputs_done)
    return run.result()
