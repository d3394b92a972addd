"""A round runs one experiment on all qubits, or on a layer of couplers that share no qubit."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
import sympy

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.device import FOREVER_NS, Device, Limits, Pair, Part
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.calibration.sequences import CHARACTERISATIONS, COLOURS, pulses_of
from vqs_cirq.scheduler.jobs.batches import Load
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.sizes import Size

# A chip that states no T₁ is taken to have this one, which sizes its waits.
_USUAL_T1_NS = 50_000.0


@dataclasses.dataclass(frozen=True)
class Chip:
    """These are the parts that are to be measured, and what the experiments must know of them."""

    qubits: tuple[cirq.Qid, ...]
    couplers: tuple[Pair, ...]
    gate: str
    backwards: frozenset[Pair]
    pulse_ns: float
    limits: Limits
    t1_ns: float = _USUAL_T1_NS

    @classmethod
    def of(cls, source: Device | Plan) -> Chip:
        """Return all parts of a device, or those that a plan uses."""
        parts = tuple(sorted(source.qubits)), tuple(sorted(source.couplers))
        chip = cls(*parts, source.gate, source.backwards, source.durations[0], source.limits)
        stated = source.qubits.values() if isinstance(source, Device) else ()
        times = [data.t1_ns for data in stated if data.t1_ns < FOREVER_NS]
        return dataclasses.replace(chip, t1_ns=statistics.median(times)) if times else chip

    def only(self, qubits: Iterable[cirq.Qid], couplers: Iterable[Pair] = ()) -> Chip:
        """Return these qubits and couplers, and the qubits of those."""
        pairs = tuple(sorted(couplers))
        kept = tuple(sorted({*qubits, *(qubit for pair in pairs for qubit in pair)}))
        return dataclasses.replace(self, qubits=kept, couplers=pairs)

    @property
    def layers(self) -> list[tuple[Pair, ...]]:
        """These are groups of couplers that share no qubit. A square grid has four."""
        if all(isinstance(a, cirq.GridQubit) and a.is_adjacent(b) for a, b in self.couplers):
            grid: Any = self.couplers
            colours = {(a, b): 2 + a.col % 2 if a.row == b.row else a.row % 2 for a, b in grid}
        else:
            colours = _coloured(self.couplers, [(qubit, qubit) for qubit in self.qubits])
        groups = sorted(set(colours.values()))
        return [tuple(p for p in self.couplers if colours[p] == own) for own in groups]


def _coloured(units: Sequence[tuple[cirq.Qid, ...]], links: Iterable[Pair]) -> dict[Any, int]:
    """Colour the units so that no link joins two of one colour."""
    holders: dict[cirq.Qid, list[int]] = {}
    for number, unit in enumerate(units):
        for qubit in unit:
            holders.setdefault(qubit, []).append(number)
    graph = nx.empty_graph(len(units))
    for a, b in links:
        pairs = itertools.product(holders.get(a, ()), holders.get(b, ()))
        graph.add_edges_from((j, k) for j, k in pairs if j != k)
    return {units[k]: colour for k, colour in nx.greedy_color(graph, "DSATUR").items()}


class Track(NamedTuple):
    """These units share their pulses, by (row, pulse, qubit, x z axis), and rest outside `rows`."""

    units: list[tuple[cirq.Qid, ...]]
    pulses: np.ndarray
    rows: list[int]
    is_backwards: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class ParallelRound:
    """A round has a job for each length. Each unit, a qubit or a pair, has its own measurement.

    A simulator can then hold the units apart, however many there are.

    Attributes:
        gate: What stands between two pulses of a pair, if anything does.
    """

    name: str
    experiment: str
    tracks: Sequence[Track]
    lengths: tuple[int, ...]
    waits_ns: tuple[float, ...]
    pulse_ns: float
    gate: cirq.Gate | None = None

    @property
    def rows(self) -> int:
        """These are the rows of all its jobs together."""
        return len(self.lengths) * len(self.tracks[0].pulses)

    @property
    def units(self) -> list[tuple[cirq.Qid, ...]]:
        """The qubits or pairs that it measures."""
        return [unit for track in self.tracks for unit in track.units]

    @functools.cached_property
    def _values(self) -> np.ndarray:
        return np.hstack([own.pulses.reshape(len(own.pulses), -1) for own in self.tracks])

    @functools.cached_property
    def _circuits(self) -> list[cirq.FrozenCircuit]:
        symbols = iter(sympy.symbols(f"p:{self._values.shape[1]}"))
        layers: list[list[cirq.Operation]] = [[] for _ in range(self.tracks[0].pulses.shape[1])]
        for track in self.tracks:
            for layer in layers:
                for qubits in zip(*track.units, strict=True):
                    x, z, axis = (next(symbols) for _ in range(3))
                    pulse = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
                    layer += pulse.on_each(qubits)
        first, *cycle, last = map(cirq.Moment, layers)
        read = cirq.Moment(cirq.measure(*unit, key=f"m{k}") for k, unit in enumerate(self.units))
        circuits = []
        for length, wait in zip(self.lengths, self.waits_ns, strict=True):
            between = self._between(wait)
            repeated = [moment for pulses in cycle for moment in (pulses, *between)] * length
            circuits.append(cirq.FrozenCircuit.from_moments(first, *between, *repeated, last, read))
        return circuits

    def _between(self, wait_ns: float) -> list[cirq.Moment]:
        if wait_ns:
            return [cirq.Moment(cirq.wait(qubit, nanos=wait_ns) for (qubit,) in self.units)]
        if self.gate is None:
            return []
        pairs = (u[:: -1 if own.is_backwards else 1] for own in self.tracks for u in own.units)
        return [cirq.Moment(self.gate.on(*pair) for pair in pairs)]

    def jobs(self, repetitions: int) -> list[Job]:
        """Return the job of each length."""
        names = [f"p{k}" for k in range(self._values.shape[1])]
        keys = {f"m{k}": len(unit) for k, unit in enumerate(self.units)}
        return [Job(circuit, names, self._values, repetitions, keys) for circuit in self._circuits]

    def loads(self, repetitions: int) -> list[Load]:
        """Return the size of each job."""
        return [Load(size, len(self._values), repetitions) for size in self._sizes]

    @functools.cached_property
    def _sizes(self) -> list[Size]:
        return [job.size for job in self.jobs(1)]

    def records(self, replies: Sequence[Counts]) -> dict[Part, list[Record]]:
        """Return each unit's own counts, in the rows in which it did not rest."""
        time, found = datetime.datetime.now(datetime.UTC).replace(microsecond=0), {}
        columns = iter(range(sum(map(len, self.units))))
        for track in self.tracks:
            for unit in track.units:
                own, size = [next(columns) for _ in unit], 2 ** len(unit)
                weights, bins = 1 << np.arange(len(unit))[::-1], size * len(track.pulses)
                outcomes = [(size * r.rows + r.bits[:, own] @ weights, r.counts) for r in replies]
                seen = [np.bincount(places, tallies, bins) for places, tallies in outcomes]
                counts = np.reshape(seen, (len(replies), -1, size))[:, track.rows].astype(int)
                run = self.experiment, track.pulses[track.rows], self.lengths, self.waits_ns
                part: Any = unit if len(unit) > 1 else unit[0]
                found[part] = [Record(*run, counts, time, self.pulse_ns, track.is_backwards)]
        return found


@functools.lru_cache(maxsize=32)
def rounds_of(
    chip: Chip, experiments: tuple[str, ...], links: tuple[Pair, ...]
) -> list[ParallelRound]:
    """Return the rounds of these experiments and of those that they need.

    Units that one of the `links` joins are neighbours.
    """
    wanted = {name for asked in experiments for name in (asked, *CHARACTERISATIONS[asked].needs)}
    rounds = []
    for name, experiment in CHARACTERISATIONS.items():
        groups: Any = chip.layers if experiment.width > 1 else [[(q,) for q in chip.qubits]]
        for number, units in enumerate(groups if name in wanted and chip.qubits else ()):
            rounds.append(_round(chip, name, f"{name}{number}", _coloured(units, links)))
    return rounds


def parted_rounds(
    chip: Chip, joint: ParallelRound, strong: Iterable[Pair], links: tuple[Pair, ...]
) -> list[ParallelRound]:
    """Return rounds in place of `joint`, such that no `strong` link joins two units of one."""
    turns = _coloured(joint.units, strong)
    if not any(turns.values()):
        return [joint]
    groups = [[u for u in joint.units if turns[u] == k] for k in sorted(set(turns.values()))]
    return [
        _round(chip, joint.experiment, f"{joint.name}t{turn}", _coloured(units, links))
        for turn, units in enumerate(groups)
    ]


def _round(chip: Chip, experiment: str, name: str, colours: dict[Any, int]) -> ParallelRound:
    characterisation = CHARACTERISATIONS[experiment]
    native = native_gate(chip.gate)
    has_gate = experiment == "gates"
    turn, count = characterisation.in_turn(native), min(max(colours.values()) + 1, COLOURS)
    rest = [[[su2.ONE] * characterisation.width] * len(row) for row in turn]
    groups: dict[tuple[int, bool], list[Any]] = {}
    for unit in sorted(colours):
        key = colours[unit] % COLOURS, has_gate and native.is_directed and unit in chip.backwards
        groups.setdefault(key, []).append(unit)
    tracks = []
    for (colour, is_backwards), units in groups.items():
        shared = characterisation.shared(colour)
        rows = shared + rest * colour + turn + rest * (count - 1 - colour)
        frames = native.frames[:, :, :: -1 if is_backwards else 1] if has_gate else None
        first = len(shared) + colour * len(turn)
        active = [*range(len(shared)), *range(first, first + len(turn))]
        tracks.append(Track(units, pulses_of(rows, frames), active, is_backwards))
    # A sequence has two waits, and must end within the device's limit.
    longest = min(chip.t1_ns, 450 * chip.limits.microseconds)
    longest = chip.pulse_ns if characterisation.waits_in_pulses else longest
    shares = characterisation.waits or [0] * len(characterisation.lengths)
    waits = tuple(float(math.ceil(share * longest)) for share in shares)
    gate = native.emitted() if has_gate else None
    return ParallelRound(
        name, experiment, tracks, characterisation.lengths, waits, chip.pulse_ns, gate
    )
