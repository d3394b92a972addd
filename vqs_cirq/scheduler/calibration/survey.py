"""A survey is a set of experiments on some parts of a chip. It is sized, priced and run here."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import file
from vqs_cirq.hardware.calibration.fit import Fitter
from vqs_cirq.hardware.calibration.records import RANGE_CHECKS, Record
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.device import Device, Pair, Part
from vqs_cirq.scheduler.calibration.rounds import Chip, ParallelRound, parted_rounds, rounds_of
from vqs_cirq.scheduler.jobs.batches import usage_of
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import is_transient
from vqs_cirq.support.errors import JobsPending, VqsError, together
from vqs_cirq.support.stored import write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint

# With fewer shots in a row, a short sequence no longer tells the next one's angle.
FEWEST_REPETITIONS = 32


class Outcome(NamedTuple):
    """The records of some rounds, their shots, and notes on the waits that were refused."""

    records: dict[Part, list[Record]]
    shots: int
    notes: list[str]

    def plus(self, later: Outcome) -> Outcome:
        """Return the outcome of both sets of rounds."""
        records = _joined([self.records, later.records])
        return Outcome(records, self.shots + later.shots, self.notes + later.notes)


@dataclasses.dataclass(frozen=True)
class Survey:
    """A survey runs its rounds with the same `repetitions` in every row.

    Attributes:
        links: The couplers across which units are neighbours, and so must take turns.
    """

    chip: Chip
    rounds: Sequence[ParallelRound]
    links: tuple[Pair, ...]
    repetitions: int = FEWEST_REPETITIONS

    @classmethod
    def of(
        cls,
        source: Device | Plan,
        experiments: tuple[str, ...],
        qubits: Iterable[cirq.Qid],
        couplers: Iterable[Pair] = (),
    ) -> Survey:
        """Return the survey of these parts of a device or a plan, with the fewest shots."""
        whole = Chip.of(source)
        chip = whole.only(qubits, couplers)
        return cls(chip, rounds_of(chip, experiments, whole.couplers), whole.couplers)

    def with_range_checks(self, *, may_wait: bool) -> Survey:
        """Return the survey with last rounds that tell its frequencies from their aliases."""
        # An echo that turns too far leaves fringes of the detuning, which would pass for decay.
        lacks_pulses = self.has("t2") and not self.has("over_rotation")
        checks = {"over_rotation", "detuning_range"} if lacks_pulses else set()
        checks |= {check for experiment, check in RANGE_CHECKS.items() if self.has(experiment)}
        if not (may_wait and self.chip.pulse_ns):
            checks.discard("detuning_range")
        needed = rounds_of(self.chip, tuple(sorted(checks)), self.links)
        added = [round_ for round_ in needed if not self.has(round_.experiment)]
        return dataclasses.replace(self, rounds=[*self.rounds, *added])

    def has(self, experiment: str) -> bool:
        """Whether any round is of this experiment."""
        return any(round_.experiment == experiment for round_ in self.rounds)

    def only(self, is_wanted: Callable[[str], bool]) -> Survey:
        """Return the survey with the rounds of some experiments."""
        rounds = [round_ for round_ in self.rounds if is_wanted(round_.experiment)]
        return dataclasses.replace(self, rounds=rounds)

    def joining(self, links: Iterable[Pair]) -> list[Pair]:
        """Return those of the links that join two units of one round."""
        holders = [{q: unit for unit in round_.units for q in unit} for round_ in self.rounds]
        return [
            (a, b)
            for a, b in links
            if any(a in unit_of and b in unit_of and b not in unit_of[a] for unit_of in holders)
        ]

    def parted(self, strong: Sequence[Pair]) -> Survey:
        """Return the survey in which units that these links join take turns, if its shots allow."""
        rounds = [
            turn
            for joint in self.rounds
            for turn in parted_rounds(self.chip, joint, strong, self.links)
        ]
        shots = self.rows * self.repetitions
        parted = dataclasses.replace(self, rounds=rounds).sized(shots)
        return parted if parted.rows * parted.repetitions <= shots else self

    @property
    def rows(self) -> int:
        """These are the rows of all its jobs together."""
        return sum(own.rows for own in self.rounds)

    def sized(self, shots: float) -> Survey:
        """Return the survey that takes at most `shots`, or else the fewest."""
        repetitions = max(int(shots // max(self.rows, 1)), FEWEST_REPETITIONS)
        return dataclasses.replace(self, repetitions=repetitions)

    def usage(self, is_batched: bool) -> Usage:
        """Return what its rounds would cost, as one batch."""
        loads = [load for own in self.rounds for load in own.loads(self.repetitions)]
        return usage_of(loads, self.chip.limits, is_batched)

    def usage_by_experiment(self, is_batched: bool) -> dict[str, Usage]:
        """Return what each experiment would cost, round after round."""
        parts: dict[str, Usage] = {}
        checked = {check: experiment for experiment, check in RANGE_CHECKS.items()}
        for round_ in self.rounds:
            cost = dataclasses.replace(self, rounds=[round_]).usage(is_batched)
            experiment = checked.get(round_.experiment, round_.experiment)
            parts[experiment] = cost.plus(parts.get(experiment, Usage()))
        return parts

    def values(self, dispatcher: Dispatcher, name: str) -> dict[str, dict[Part, Measured]]:
        """Run all rounds as one batch, and return the values that they give."""
        jobs = [job for own in self.rounds for job in own.jobs(self.repetitions)]
        replies = iter(dispatcher.run(name, jobs) if jobs else ())
        found = (own.records([*itertools.islice(replies, len(own.lengths))]) for own in self.rounds)
        return Fitter(self.chip.gate).analyse(_joined(found)).values

    def run(
        self,
        dispatcher: Dispatcher,
        checkpoint: Checkpoint,
        done: Callable[[], None],
        first: int = 0,
    ) -> Outcome:
        """Run round after round, and keep each as a step of the checkpoint, from number `first`."""
        notes = []

        def run(number: int, own: ParallelRound) -> Mapping[Part, Sequence[Record]]:
            # The counts are kept with the jobs too, but only this file has their time.
            if (path := checkpoint.step(number)) and path.exists():
                with Checkpoint.read(path, "round", file.VERSION) as content:
                    records = file.decoded_records(content)
            else:
                try:
                    replies = dispatcher.run(f"calibration-{own.name}", own.jobs(self.repetitions))
                except VqsError as error:
                    if isinstance(error, JobsPending) or not _refuses_waits(own, error):
                        raise
                    notes.append(f"{own.experiment} is left out, as its waits failed. {error}")
                    records = {}
                else:
                    records = own.records(replies)
                    if path:
                        write_stored(path, "round", file.VERSION, file.encoded_records(records))
            done()
            return records

        numbered = enumerate(self.rounds, first)
        found = together(functools.partial(run, number, round_) for number, round_ in numbered)
        rows = sum(own.rows for own, records in zip(self.rounds, found, strict=True) if records)
        return Outcome(_joined(found), rows * self.repetitions, notes)


def _refuses_waits(own: ParallelRound, error: VqsError) -> bool:
    """Tell a refusal from a broken connection, after which the same call should go on."""
    cause = error.__cause__
    return any(own.waits_ns) and not (isinstance(cause, Exception) and is_transient(cause))


def _joined(rounds: Iterable[Mapping[Part, Sequence[Record]]]) -> dict[Part, list[Record]]:
    found: dict[Part, list[Record]] = {}
    for records in rounds:
        for part, own in records.items():
            found.setdefault(part, []).extend(own)
    return found
