"""Where the pieces of a lattice's fit run, and how finished ones are kept in a checkpoint."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from vqs_cirq.backend.executors import as_finished
from vqs_cirq.support.digests import digest
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.stored import decode_array, encode_array, write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.legacy import VERSION

_Outcome = TypeVar("_Outcome")
_KIND = "lattice fit"


class Workbench:
    """The cores or the executor of one task, and its record of finished pieces.

    The work is deterministic, and each piece is known by its inputs. So a resumed task simply
    begins again, and finds what was done.

    Attributes:
        on_piece: Called after each piece, be it new or recalled.
    """

    def __init__(self, context: Context) -> None:
        self._executor = context.take_executor()
        self._checkpoint = context.checkpoint
        self._finished: dict[str, np.ndarray] = {}
        for path in self._checkpoint.steps():
            with Checkpoint.read(path, _KIND, VERSION) as piece:
                self._finished[piece["key"]] = decode_array(piece["numbers"])
        self._files = len(self._checkpoint.steps())
        self.on_piece: Callable[[], None] = lambda: None

    def run_all(self, calls: Sequence[Callable[[], _Outcome]]) -> list[_Outcome]:
        """Return the outcomes of independent calls, in their order."""
        serial_calls = dict(enumerate(functools.partial(_run_serially, call) for call in calls))
        outcomes: dict[int, _Outcome] = {}

        def run(number: int) -> None:
            outcomes[number] = serial_calls[number]()

        if self._executor is None:
            threads.share_out(run, len(calls))
        else:
            outcomes.update(as_finished(serial_calls, self._executor))
        return [outcomes[number] for number in range(len(calls))]

    def recall(self, inputs: Any, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the numbers of the piece with these inputs, and compute them only if it is new."""
        key = digest(inputs)
        if key not in self._finished:
            self._finished[key] = compute()
            path = self._checkpoint.step(self._files)
            if path:
                piece = {"key": key, "numbers": encode_array(self._finished[key])}
                write_stored(path, _KIND, VERSION, piece)
                self._files += 1
        self.on_piece()
        return self._finished[key]


def _run_serially(call: Callable[[], _Outcome]) -> _Outcome:
    with threads.serial():
        return call()
