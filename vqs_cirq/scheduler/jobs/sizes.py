"""The size of a sweep, how to cut it into jobs within a device's limits, and what those cost."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, TypeVar

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.device import Limits
from vqs_cirq.support.errors import VqsError

_Shots = TypeVar("_Shots", int, float)

# Upper estimates of the bytes that a serialiser writes: for one operation,
_OPERATION_BYTES = 120
# for the name of one symbol,
_NAME_BYTES = 40
# and for one symbol's value in one row.
_VALUE_BYTES = 8

# The most shots of one measurement or calibration. A processor would need years for them.
MOST_SHOTS = 10**12
# The most jobs of one measurement. A judgement: all of them are made, and held in memory, before
# the first is sent.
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
    """The size of a sweep's circuit.

    Attributes:
        width: Its number of qubits.
        readouts: How many of its moments hold a measurement.
        waits_ns: The length of its delays, one after another.
    """

    operations: int
    moments: int
    symbols: int
    width: int
    readouts: int = 1
    waits_ns: float = 0.0

    @classmethod
    def of(cls, shape: Shape, active_sites: int) -> Size:
        """Return the size of a shape with this many one-qubit gates."""
        steps = sum(map(len, shape.layers)) + len(shape.waits) * len(shape.qubits)
        return cls(
            operations=active_sites + steps + 1,  # The last is the final measurement.
            moments=shape.depth,
            symbols=3 * active_sites,  # A PhasedXZGate has three exponents.
            width=len(shape.times),
            readouts=len({layer for layer, _ in shape.columns}),
            waits_ns=sum(nanoseconds for _, nanoseconds in shape.waits),
        )

    def bytes(self, rows: int) -> int:
        """Return an upper bound on the size of the request for a sweep of so many rows."""
        circuit_bytes = _OPERATION_BYTES * self.operations + _NAME_BYTES * self.symbols
        row_bytes = _VALUE_BYTES * max(self.symbols, 1)
        return circuit_bytes + row_bytes * rows

    def pieces(
        self, rows: int, repetitions: int, limits: Limits
    ) -> tuple[Counter[int], Counter[int]]:
        """Cut a sweep into groups of rows, and each group into jobs that share its repetitions.

        Returns:
            How many groups have each number of rows, and how many jobs of a group have each number
            of repetitions.
        """
        tariff = limits.tariff
        runtime = tariff.model(self)
        seconds = 60 * limits.minutes
        most_shots = min(limits.repetitions, tariff.most_shots)
        row_bytes = self.bytes(1) - self.bytes(0)
        rows_by_bytes = (limits.bytes - self.bytes(0)) // row_bytes
        most_repetitions = min(
            most_shots, tariff.most_repetitions, runtime.most_repetitions(seconds)
        )
        if rows_by_bytes < 1 or most_repetitions < 1 or self.moments > limits.moments:
            raise VqsError(
                f"A circuit of {self.operations:,} operations in {self.moments:,} moments exceeds "
                f"the device's {limits}. Use a smaller ansatz, or raise the limits."
            )
        repeats = _split_evenly(repetitions, most_repetitions)
        longest = max(*repeats, 1)
        rows_by_shots = most_shots // longest
        rows_by_time = runtime.most_rows(seconds, longest)
        most_rows = min(tariff.most_rows, rows_by_bytes, rows_by_shots, rows_by_time)
        return _split_evenly(rows, most_rows), repeats

    def usage(self, rows: int, repetitions: int, limits: Limits) -> Usage:
        """Return what the sweep costs, once it is cut up."""
        groups, repeats = self.pieces(rows, repetitions, limits)
        runtime = limits.tariff.model(self)
        seconds = sum(
            group_count * job_count * runtime.seconds(job_rows, job_repetitions)
            for job_rows, group_count in groups.items()
            for job_repetitions, job_count in repeats.items()
        )
        jobs = groups.total() * repeats.total()
        return Usage(jobs=jobs, shots=rows * repetitions, seconds=seconds)


def _split_evenly(total: int, most: int) -> Counter[int]:
    """Split `total` into the fewest parts of at most `most`, and count them, the larger first."""
    parts = max((total + most - 1) // most, 1)
    size, larger_parts = divmod(total, parts)
    sizes: Counter[int] = Counter()
    if larger_parts:
        sizes[size + 1] = larger_parts
    sizes[size] = parts - larger_parts
    return sizes
