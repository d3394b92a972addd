"""A sweep is cut here into jobs that keep to a device's limits, and those are priced."""

from __future__ import annotations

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


def check_shots(what: str, shots: _Shots, remedy: str = "Lower it.") -> _Shots:
    """Return `shots`, or refuse more than one measurement may have."""
    if shots > MOST_SHOTS:
        raise VqsError(
            f"{what} comes to {shots:.3g} shots for one measurement, and the limit is "
            f"{MOST_SHOTS:.0e}. {remedy} For values with no shot noise, use the exact backend."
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

    def pieces(self, rows: int, repetitions: int, limits: Limits) -> tuple[list[int], list[int]]:
        """Return the rows of each group, and the repetitions of each job that a group is run in."""
        seconds = 60 * limits.minutes
        fitting = (limits.bytes - self.bytes(0)) // (self.bytes(1) - self.bytes(0))
        most = min(limits.repetitions, self.runtime.most_repetitions(seconds))
        if fitting < 1 or most < 1 or self.moments > limits.moments:
            raise VqsError(
                f"A circuit of {self.operations:,} operations in {self.moments:,} moments exceeds "
                f"the device's {limits}. Use a smaller ansatz, or raise the limits."
            )
        repeats = _even_parts(repetitions, most)
        each = max(repeats[0], 1)
        fitting = min(fitting, limits.repetitions // each, self.runtime.most_rows(seconds, each))
        return _even_parts(rows, fitting), repeats

    def usage(self, rows: int, repetitions: int, limits: Limits) -> Usage:
        """Return what the sweep costs, once it is cut up."""
        groups, repeats = self.pieces(rows, repetitions, limits)
        seconds = sum(
            groups.count(group) * repeats.count(each) * self.runtime.seconds(group, each)
            for group in set(groups)
            for each in set(repeats)
        )
        return Usage(len(groups) * len(repeats), rows * repetitions, seconds)


def _even_parts(total: int, most: int) -> list[int]:
    count = max(-(-total // most), 1)
    size, larger = divmod(total, count)
    return [size + 1] * larger + [size] * (count - larger)
