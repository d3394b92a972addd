"""A run: the twirled rows of one layered circuit, which make one job."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.scheduler.jobs.batches import Load
from vqs_cirq.scheduler.jobs.job import Job, shape_job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit
from vqs_cirq.scheduler.mitigation.amplified.twirls import twirl
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection


class Run(NamedTuple):
    """A circuit with its rows and the shots of each.

    Attributes:
        block: How many consecutive rows balance each other's twirls: `BALANCED_ROWS`, or 1.
    """

    circuit: LayeredCircuit
    rows: int
    repetitions: int
    block: int = 1

    @property
    def load(self) -> Load:
        """What the job's cost depends on."""
        size = Size.of(self.circuit.shape, int(self.circuit.is_live.sum()))
        return Load(size, self.rows, self.repetitions)

    def make_job(
        self,
        pulses: PulseCorrection,
        generator: np.random.Generator,
        errors: np.ndarray | None = None,
    ) -> tuple[Job, np.ndarray]:
        """Return the job, with its pulses corrected, and its flipped bits.

        `errors` are the codes of Paulis to put after the layers, by (row, layer, qubit).
        """
        gates, flips = twirl(
            self.circuit, self.rows, generator, is_balanced=self.block > 1, errors=errors
        )
        shape = self.circuit.shape
        active = np.ones(gates.shape[2], bool)
        job = shape_job(shape, active, gates, self.repetitions)
        return pulses.adjust_job(job, shape, active, generator), flips
