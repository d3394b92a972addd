"""A job as a Qiskit circuit in a backend's own gates, with no transpilation."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.gates.bases import BASES, find_basis
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.vendors import QISKIT_NAMES
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.providers.instructions import (
    BARRIER,
    DELAY,
    MEASURE,
    Instruction,
    in_basis,
    instructions_of,
)
from vqs_cirq.scheduler.providers.timing import fill_gaps
from vqs_cirq.support.errors import VqsError

# Qiskit's names of the two-qubit gates whose qubits cannot be exchanged.
_DIRECTED = [
    qiskit_name for name, qiskit_name in QISKIT_NAMES.items() if native_gate(name).is_directed
]


class QiskitCircuits:
    """A translator of jobs for one `Target`, or for None, which takes any gate.

    Attributes:
        basis: The one-qubit gates that are sent.
        tick_ns: The backend's `dt`, in which a Qiskit circuit may state a delay.
    """

    def __init__(self, target: Any, source: str) -> None:
        self._target = target
        self._source = source
        name = find_basis(target) if target else "rz_sx"
        if name is None:
            raise VqsError(f"No known one-qubit gates are on {source}: it needs sx, u, rx or r.")
        self.basis = BASES[name]
        self.tick_ns = 1e9 * target.dt if target and target.dt else None

    @property
    def one_qubit_pulses(self) -> list[str]:
        """The names of the instructions that make one one-qubit gate."""
        return [name for name, *_ in self.basis.decompose(0, 0, 0)]

    def longest_seconds(self, name: str) -> float:
        """Return how long an instruction lasts on its slowest qubits, or 0 if nothing says."""
        table = self._target.get(name) if self._target else None
        return max((entry.duration or 0 for entry in (table or {}).values() if entry), default=0)

    def translate(self, job: Job) -> tuple[Any, np.ndarray]:
        """Return the job's circuit in Qiskit, and the values of its parameters for each row."""
        from qiskit.circuit import ParameterVector, QuantumCircuit

        numbers = {qubit: _physical_number(qubit) for qubit in job.circuit.all_qubits()}
        instructions = self._with_timing(job) if job.echoes else self._instructions(job, carried={})
        columns: list[np.ndarray] = []
        for instruction in instructions:
            if instruction.name != DELAY:
                columns += instruction.angles

        circuit = QuantumCircuit(max(numbers.values()) + 1, job.bit_count)
        parameters = iter(ParameterVector("angle", len(columns)))
        for instruction in instructions:
            places = tuple(numbers[qubit] for qubit in instruction.qubits)
            self._append(circuit, instruction, places, parameters)

        values = np.empty((len(job.values), len(columns)))
        for number, column in enumerate(columns):
            values[:, number] = column
        return circuit, values

    def _instructions(self, job: Job, carried: dict[cirq.Qid, Any]) -> list[Instruction]:
        return list(in_basis(instructions_of(job), self.basis, carried))

    def _with_timing(self, job: Job) -> list[Instruction]:
        """Return the instructions with delays, or else barriers, that hold each echo in place."""
        carried: dict[cirq.Qid, Any] = {}
        moments = [
            self._instructions(
                dataclasses.replace(job, circuit=cirq.FrozenCircuit(moment)), carried
            )
            for moment in job.circuit
        ]
        target = self._target
        if (
            self.tick_ns
            and DELAY in target
            and any(map(self.longest_seconds, self.one_qubit_pulses))
        ):
            return fill_gaps(
                moments, job.echoes, ticks_of=self._ticks, grid=_grid(target), tick_ns=self.tick_ns
            )
        barrier = Instruction(BARRIER, tuple(sorted(job.circuit.all_qubits())))
        return list(itertools.chain.from_iterable([barrier, *moment] for moment in moments))

    def _ticks(self, instruction: Instruction) -> int:
        """Return how long an instruction lasts on its qubits, in ticks of the backend's clock."""
        target = self._target
        if instruction.name == DELAY:
            return int(_convert_delay(target, nanoseconds=instruction.angles[0][0])[0])
        places = tuple(map(_physical_number, instruction.qubits))
        table = target.get(instruction.name) or {}
        entry = table.get(places) or table.get(places[::-1]) or table.get(None)
        return round(entry.duration / target.dt) if entry and entry.duration else 0

    def _append(
        self,
        circuit: Any,
        instruction: Instruction,
        places: tuple[int, ...],
        parameters: Iterator[Any],
    ) -> None:
        """Append an instruction on the physical qubits `places`, with parameters for angles."""
        name = instruction.name
        if name == BARRIER:
            circuit.barrier(*places)
            return
        if name not in _DIRECTED and not _supports(self._target, name, places):
            places = places[::-1]  # A target may list a symmetric gate one way only.
        is_supported = _supports(self._target, name, places)
        if name == MEASURE:
            circuit.measure(*places, instruction.bit)
        elif name == DELAY and is_supported:
            length, unit = _convert_delay(self._target, nanoseconds=instruction.angles[0][0])
            circuit.delay(length, *places, unit=unit)
        elif is_supported and name == "u3":  # A circuit has no method of this name.
            from qiskit.circuit.library import U3Gate

            circuit.append(U3Gate(*(next(parameters) for _ in instruction.angles)), places)
        elif is_supported and hasattr(circuit, name):
            angles = [next(parameters) for _ in instruction.angles]
            getattr(circuit, name)(*angles, *places)
        else:
            raise VqsError(
                f"There is no {name} gate on the qubits {places} of {self._source}. Give "
                "Sampled the device that load_device makes of that backend."
            )


def _grid(target: Any) -> int:
    """Return the ticks at whose multiples both a pulse and a measurement may start."""
    return int(np.lcm(target.pulse_alignment, target.acquire_alignment))


def _convert_delay(target: Any, nanoseconds: float) -> tuple[float, str]:
    """Return a wait and its unit, in whole steps of the backend's clock if it has one."""
    if not (target and target.dt):
        return nanoseconds, "ns"
    ticks_per_step = _grid(target)
    steps = round(1e-9 * nanoseconds / (target.dt * ticks_per_step))
    return ticks_per_step * steps, "dt"


def _supports(target: Any, name: str, places: tuple[int, ...]) -> bool:
    """Return whether the backend has this instruction on these qubits. With no target, it has."""
    return not target or target.instruction_supported(name, places)


def _physical_number(qubit: cirq.Qid) -> int:
    if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
        raise VqsError(
            f"Qiskit's qubits are cirq.LineQubit(k); got {qubit!r}. Give Sampled the device that "
            "load_device makes of the backend."
        )
    return qubit.x
