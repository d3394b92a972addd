"""Calibration rounds: one experiment on all qubits, or on a layer of couplers, at once.

A unit is what one sequence runs on: a qubit, or a pair. Neighbouring units get different colours,
and the colours take turns in those sequences in which neighbours would disturb each other.
"""

from __future__ import annotations

import dataclasses
import datetime
import functools
import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import cirq
import networkx as nx
import numpy as np
import sympy

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.device import FOREVER_NS, Device, Limits, Pair, Part
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.calibration.sequences import (
    CHARACTERISATIONS,
    COLOURS,
    Characterisation,
    characterisation_of,
    pulses_of,
)
from vqs_cirq.scheduler.jobs.batches import Load
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.sizes import Size

Unit: TypeAlias = tuple[cirq.Qid, ...]

# The T₁ that sizes the waits of a chip which states none. A judgement: usual for a transmon.
_USUAL_T1_NS = 50_000.0
# The longest wait for each microsecond that the device allows a circuit. A sequence has two waits,
# and a tenth of the time is left for its pulses and its readout.
_WAIT_NS_PER_MICROSECOND = 450


@dataclasses.dataclass(frozen=True)
class Chip:
    """The parts that are to be measured, and what the experiments must know of them.

    Attributes:
        has_fixed_pulses: Whether the sampler plays each one-qubit gate as two quarter turns.
        tests_bit_order: Whether it needs readout circuits that differ from their mirror images.
    """

    qubits: tuple[cirq.Qid, ...]
    couplers: tuple[Pair, ...]
    gate: str
    backwards: frozenset[Pair]
    pulse_ns: float
    # Not in the text of a chip, which identifies a checkpoint.
    gate_ns: float = dataclasses.field(repr=False)
    limits: Limits
    t1_ns: float = _USUAL_T1_NS
    has_fixed_pulses: bool = dataclasses.field(default=False, repr=False)
    tests_bit_order: bool = dataclasses.field(default=False, repr=False)

    @classmethod
    def of(cls, source: Device | Plan) -> Chip:
        """Return all parts of a device, or those that a plan uses."""
        lifetimes = []
        if isinstance(source, Device):
            stated = [source.stated(qubit, "t1_ns") for qubit in source.qubits]
            lifetimes = [t1_ns for t1_ns in stated if t1_ns < FOREVER_NS]
        return cls(
            qubits=tuple(sorted(source.qubits)),
            couplers=tuple(sorted(source.couplers)),
            gate=source.gate,
            backwards=source.backwards,
            pulse_ns=source.durations.one_qubit_ns,
            gate_ns=source.durations.two_qubit_ns,
            limits=source.limits,
            t1_ns=statistics.median(lifetimes) if lifetimes else _USUAL_T1_NS,
        )

    def only(self, qubits: Iterable[cirq.Qid], couplers: Iterable[Pair] = ()) -> Chip:
        """Return these qubits and couplers, and the qubits of those."""
        pairs = tuple(sorted(couplers))
        all_qubits = set(qubits).union(*pairs)
        return dataclasses.replace(self, qubits=tuple(sorted(all_qubits)), couplers=pairs)

    @property
    def layers(self) -> list[tuple[Pair, ...]]:
        """Groups of couplers that share no qubit. A square grid has four."""
        if all(isinstance(a, cirq.GridQubit) and a.is_adjacent(b) for a, b in self.couplers):
            colours = {pair: _colour_on_grid(*pair) for pair in self.couplers}
        else:
            # A link from a qubit to itself joins the couplers that share it.
            colours = _colour(self.couplers, links=[(qubit, qubit) for qubit in self.qubits])
        return _group_by_colour(self.couplers, colours)


def _colour_on_grid(first: Any, second: Any) -> int:
    """Return 0 or 1 for a vertical coupler of `GridQubit`s, and 2 or 3 for a horizontal one."""
    return 2 + first.col % 2 if first.row == second.row else first.row % 2


def _colour(units: Sequence[Unit], links: Iterable[Pair]) -> dict[Any, int]:
    """Colour the units so that no link joins two of one colour."""
    units_of_qubit: dict[cirq.Qid, list[int]] = {}
    for number, unit in enumerate(units):
        for qubit in unit:
            units_of_qubit.setdefault(qubit, []).append(number)
    graph = nx.empty_graph(len(units))
    for a, b in links:
        pairs = itertools.product(units_of_qubit.get(a, ()), units_of_qubit.get(b, ()))
        graph.add_edges_from((j, k) for j, k in pairs if j != k)
    return {units[k]: colour for k, colour in nx.greedy_color(graph, "DSATUR").items()}


def _group_by_colour(units: Sequence[Unit], colours: dict[Any, int]) -> list[tuple[Any, ...]]:
    groups = []
    for colour in sorted(set(colours.values())):
        groups.append(tuple(unit for unit in units if colours[unit] == colour))
    return groups


class Track(NamedTuple):
    """Units that get the same pulses.

    Attributes:
        pulses: The exponents, by (row, pulse, qubit, x z axis).
        rows: The rows in which the units do not rest.
        is_backwards: Whether their directed gate has the second qubit for its control.
    """

    units: list[Unit]
    pulses: np.ndarray
    rows: list[int]
    is_backwards: bool = False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ParallelRound:
    """One experiment on many units at once, with a job for each length of its sequences.

    Each unit has a measurement to itself, so that a simulator can hold any number of them apart.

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
    has_fixed_pulses: bool = False

    @property
    def rows(self) -> int:
        """The number of rows of all its jobs together."""
        return len(self.lengths) * len(self.tracks[0].pulses)

    @property
    def units(self) -> list[Unit]:
        """The qubits or pairs that it measures."""
        return [unit for track in self.tracks for unit in track.units]

    def is_joined_by(self, link: Pair) -> bool:
        """Return whether the link joins two of its units."""
        first, second = (self._unit_of_qubit.get(qubit) for qubit in link)
        return first is not None and second is not None and first != second

    @functools.cached_property
    def _unit_of_qubit(self) -> dict[cirq.Qid, Unit]:
        return {qubit: unit for unit in self.units for qubit in unit}

    @functools.cached_property
    def _values(self) -> np.ndarray:
        """The values of the circuits' symbols, by (row, symbol)."""
        return np.hstack([track.pulses.reshape(len(track.pulses), -1) for track in self.tracks])

    @functools.cached_property
    def _circuits(self) -> list[cirq.FrozenCircuit]:
        first, *cycle, last = self._pulse_moments()
        readout = cirq.Moment(cirq.measure(*unit, key=f"m{k}") for k, unit in enumerate(self.units))
        circuits = []
        for length, wait_ns in zip(self.lengths, self.waits_ns, strict=True):
            between = self._moments_between_pulses(wait_ns)
            one_cycle = [moment for pulses in cycle for moment in (pulses, *between)]
            moments = [first, *between, *(one_cycle * length), last, readout]
            circuits.append(cirq.FrozenCircuit.from_moments(*moments))
        return circuits

    def _pulse_moments(self) -> list[cirq.Moment]:
        """Return a moment for each pulse, with symbols in the order of `_values`."""
        symbols = iter(sympy.symbols(f"p:{self._values.shape[1]}"))
        pulse_count = self.tracks[0].pulses.shape[1]
        layers: list[list[cirq.Operation]] = [[] for _ in range(pulse_count)]
        for track, layer in itertools.product(self.tracks, layers):
            # The first qubits of the track's units share one pulse, and so do the second ones.
            for qubits in zip(*track.units, strict=True):
                x, z, axis = itertools.islice(symbols, 3)
                pulse = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
                layer += pulse.on_each(qubits)
        return [cirq.Moment(layer) for layer in layers]

    def _moments_between_pulses(self, wait_ns: float) -> list[cirq.Moment]:
        if wait_ns:
            return [cirq.Moment(cirq.wait(qubit, nanos=wait_ns) for (qubit,) in self.units)]
        if self.gate is None:
            return []
        gates = []
        for track in self.tracks:
            for pair in track.units:
                directed = reversed(pair) if track.is_backwards else pair
                gates.append(self.gate.on(*directed))
        return [cirq.Moment(gates)]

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
        return [job.size for job in self.jobs(repetitions=1)]

    def records(self, replies: Sequence[Counts]) -> dict[Part, list[Record]]:
        """Return the counts of each unit, in the rows in which it did not rest."""
        time = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
        records: dict[Part, list[Record]] = {}
        columns = itertools.count()
        for track in self.tracks:
            for unit in track.units:
                unit_columns = [next(columns) for _ in unit]
                counts = [_histogram(reply, unit_columns, len(track.pulses)) for reply in replies]
                part: Any = unit if len(unit) > 1 else unit[0]
                record = Record(
                    experiment=self.experiment,
                    pulses=track.pulses[track.rows],
                    lengths=self.lengths,
                    waits_ns=self.waits_ns,
                    counts=np.array(counts)[:, track.rows],
                    time=time,
                    pulse_ns=self.pulse_ns,
                    is_backwards=track.is_backwards,
                    has_fixed_pulses=self.has_fixed_pulses,
                )
                records[part] = [record]
        return records


def _histogram(reply: Counts, columns: list[int], row_count: int) -> np.ndarray:
    """Return the counts of these bits by (row, outcome), with the first bit most significant."""
    outcome_count = 2 ** len(columns)
    place_values = 1 << np.arange(len(columns))[::-1]
    bins = outcome_count * reply.rows + reply.bits[:, columns] @ place_values
    counts = np.bincount(bins, weights=reply.counts, minlength=outcome_count * row_count)
    return counts.reshape(-1, outcome_count).astype(int)


@functools.lru_cache(maxsize=32)
def rounds_of(
    chip: Chip, experiments: tuple[str, ...], links: tuple[Pair, ...]
) -> list[ParallelRound]:
    """Return the rounds of these experiments and of those that they need.

    Units that one of the `links` joins are neighbours.
    """
    wanted = set(experiments)
    for name in experiments:
        wanted.update(CHARACTERISATIONS[name].needs)
    rounds = []
    for name, characterisation in CHARACTERISATIONS.items():
        if name not in wanted or not chip.qubits:
            continue
        groups: Sequence[Sequence[Unit]] = [[(qubit,) for qubit in chip.qubits]]
        if characterisation.width > 1:
            groups = chip.layers
        for number, units in enumerate(groups):
            rounds.append(_make_round(chip, name, f"{name}{number}", _colour(units, links)))
    return rounds


def parted_rounds(
    chip: Chip, joint: ParallelRound, strong: Iterable[Pair], links: tuple[Pair, ...]
) -> list[ParallelRound]:
    """Return rounds in place of `joint`, such that no `strong` link joins two units of one."""
    turns = _colour(joint.units, strong)
    if not any(turns.values()):
        return [joint]
    return [
        _make_round(chip, joint.experiment, f"{joint.name}t{turn}", _colour(units, links))
        for turn, units in enumerate(_group_by_colour(joint.units, turns))
    ]


def _make_round(chip: Chip, experiment: str, name: str, colours: dict[Unit, int]) -> ParallelRound:
    characterisation = characterisation_of(
        experiment, has_fixed_pulses=chip.has_fixed_pulses, tests_bit_order=chip.tests_bit_order
    )
    if chip.tests_bit_order and experiment == "readout":
        colours = _without_mirror_symmetry(colours)
    has_gate = experiment == "gates"
    return ParallelRound(
        name=name,
        experiment=experiment,
        tracks=_make_tracks(chip, characterisation, colours, has_gate),
        lengths=characterisation.lengths,
        waits_ns=_waits_ns(chip, characterisation),
        pulse_ns=chip.pulse_ns,
        gate=native_gate(chip.gate).emit() if has_gate else None,
        has_fixed_pulses=chip.has_fixed_pulses,
    )


def _without_mirror_symmetry(colours: dict[Unit, int]) -> dict[Unit, int]:
    """Return colours with which the first and the last bit of an outcome are not always equal.

    The bits go colour by colour, so only a single colour has that fault.
    """
    if any(colour % COLOURS for colour in colours.values()) or len(colours) < 2:
        return colours
    return colours | {max(colours): 1}


def _make_tracks(
    chip: Chip, characterisation: Characterisation, colours: dict[Unit, int], has_gate: bool
) -> list[Track]:
    """Return a track for each colour and direction: the shared rows, then each colour's turn."""
    native = native_gate(chip.gate)
    groups: dict[tuple[int, bool], list[Unit]] = {}
    for unit in sorted(colours):
        is_backwards = has_gate and native.is_directed and unit in chip.backwards
        groups.setdefault((colours[unit] % COLOURS, is_backwards), []).append(unit)

    turn = characterisation.in_turn(native)
    turn_count = min(max(colours.values()) + 1, COLOURS)
    no_pulse = [su2.ONE] * characterisation.width
    rest = [[no_pulse] * len(row) for row in turn]
    tracks = []
    for (colour, is_backwards), units in groups.items():
        shared = characterisation.shared(colour)
        rows = shared + rest * colour + turn + rest * (turn_count - 1 - colour)
        first_of_turn = len(shared) + colour * len(turn)
        active_rows = [*range(len(shared)), *range(first_of_turn, first_of_turn + len(turn))]
        frames = None
        if has_gate:
            frames = native.frames[:, :, ::-1] if is_backwards else native.frames
        pulses = pulses_of(rows, frames)
        tracks.append(Track(units, pulses, rows=active_rows, is_backwards=is_backwards))
    return tracks


def _waits_ns(chip: Chip, characterisation: Characterisation) -> tuple[float, ...]:
    """Return the wait between two pulses, for each length of the sequences."""
    if not characterisation.waits:
        return (0.0,) * len(characterisation.lengths)
    if characterisation.waits_in_pulses:
        longest = chip.pulse_ns
    else:
        longest = min(chip.t1_ns, _WAIT_NS_PER_MICROSECOND * chip.limits.microseconds)
    return tuple(float(math.ceil(share * longest)) for share in characterisation.waits)
