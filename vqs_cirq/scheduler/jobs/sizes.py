"""A sweep is cut here into jobs that keep to a device's limits, and those are priced."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, TypeVar

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.runtime import RuntimeModel, runtime_model
from vqs_cirq.support.errors import VqsError

_Shots = TypeVar("_Shots", int, float)

# Upper estimates of what the Engine's serialiser writes.
_OPERATION_BYTES, _NAME_BYTES, _VALUE_BYTES = 120, 40, 8
# The most shots of one measurement or calibration. A processor would need years for them.
MOST_SHOTS = 10**12
# The most jobs of one measurement, which are all made before the first is sent.
MOST_JOBS = 100_000


def check_jobs(jobs: int) -> None:
    """Refuse more jobs than one measurement may have."""
    if jobs > MOST_JOBS:
        raise VqsError(
            f"One measurement would take {jobs:,} jobs, and the limit is {MOST_JOBS:,}. Take fewer "
            "shots or a smaller budget, or raise job_shots and job_minutes if the device allows."
        )


def check_shots(what: str, shots: _Shots) -> _Shots:
    """Return `shots`, or refuse more than one measurement may have. `what` has set them."""
    if shots > MOST_SHOTS:
        raise VqsError(
            f"One measurement would have more than the limit of {MOST_SHOTS:.0e} shots. Lower "
            f"{what}, or use the exact backend for values with no shot noise."
        )
    return shots


class Size(NamedTuple):
    """This is the size of a sweep's circuit."""

    operations: int
    moments: int
    symbols: int
    width: int

    @classmethod
    def of(cls, shape: Shape, active_sites: int) -> Size:
        """Return the size of a shape with this many one-qubit gates."""
        operations = active_sites + sum(map(len, shape.layers)) + 1
        return cls(operations, shape.depth, 3 * active_sites, len(shape.times))

    @property
    def runtime(self) -> RuntimeModel:
        """This is what a sweep of the circuit costs in processor time."""
        return runtime_model(self.width, self.moments)

    def bytes(self, rows: int) -> int:
        """Return at least the size of the request for a sweep of so many rows."""
        values = _VALUE_BYTES * max(self.symbols, 1) * rows
        return _OPERATION_BYTES * self.operations + _NAME_BYTES * self.symbols + values

    def pieces(
        self, rows: int, repetitions: int, limits: Limits
    ) -> tuple[Counter[int], Counter[int]]:
        """Count the groups by their rows, and the jobs of a group by their repetitions."""
        seconds = 60 * limits.minutes
        fitting = (limits.bytes - self.bytes(0)) // (self.bytes(1) - self.bytes(0))
        most = min(limits.repetitions, self.runtime.most_repetitions(seconds))
        if fitting < 1 or most < 1 or self.moments > limits.moments:
            raise VqsError(
                f"A circuit of {self.operations:,} operations in {self.moments:,} moments exceeds "
                f"the device's {limits}. Use a smaller ansatz, or raise the limits."
            )
        repeats = _even_parts(repetitions, most)
        each = max(*repeats, 1)
        fitting = min(fitting, limits.repetitions // each, self.runtime.most_rows(seconds, each))
        return _even_parts(rows, fitting), repeats

    def usage(self, rows: int, repetitions: int, limits: Limits) -> Usage:
        """Return what the sweep costs, once it is cut up."""
        groups, repeats = self.pieces(rows, repetitions, limits)
        seconds = sum(
            groups[group] * repeats[each] * self.runtime.seconds(group, each)
            for group in groups
            for each in repeats
        )
        return Usage(groups.total() * repeats.total(), rows * repetitions, seconds)


def _even_parts(total: int, most: int) -> Counter[int]:
    """Return how many parts there are of each size, the larger first."""
    count = max(-(-total // most), 1)
    size, larger = divmod(total, count)
    return +Counter({size + 1: larger, size: count - larger})
