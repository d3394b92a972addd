"""Surveys: sets of calibration experiments on some parts of a chip, with their size and cost."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import cirq

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.fit import Fitter
from vqs_cirq.hardware.calibration.records import RANGE_CHECKS, Record
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.device import Device, Pair, Part
from vqs_cirq.hardware.gates.bases import plays_fixed_pulses
from vqs_cirq.scheduler.calibration.rounds import Chip, ParallelRound, parted_rounds, rounds_of
from vqs_cirq.scheduler.jobs.batches import usage_of
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job

# The fewest shots in a row. With fewer, a short sequence no longer tells the next one's angle.
FEWEST_REPETITIONS = 32


@dataclasses.dataclass(frozen=True)
class Survey:
    """Rounds of experiments on a chip, with the same `repetitions` in every row.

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
        whole_chip = Chip.of(source)
        chip = whole_chip.only(qubits, couplers)
        links = whole_chip.couplers
        return cls(chip=chip, rounds=rounds_of(chip, experiments, links), links=links)

    @property
    def rows(self) -> int:
        """The number of rows of all its jobs together."""
        return sum(round_.rows for round_ in self.rounds)

    @property
    def shots(self) -> int:
        """The number of shots of all its jobs together."""
        return self.rows * self.repetitions

    def for_sampler(self, sampler: object) -> Survey:
        """Return the survey whose sequences suit the sampler's pulses, at the same cost."""
        chip = dataclasses.replace(
            self.chip,
            has_fixed_pulses=plays_fixed_pulses(sampler),
            tests_bit_order=getattr(sampler, "tests_bit_order", False),
        )
        if chip == self.chip:
            return self
        experiments = tuple(sorted({round_.experiment for round_ in self.rounds}))
        by_name = {round_.name: round_ for round_ in rounds_of(chip, experiments, self.links)}
        rounds = [by_name[round_.name] for round_ in self.rounds]
        return dataclasses.replace(self, chip=chip, rounds=rounds)

    def with_range_checks(self, *, may_wait: bool) -> Survey:
        """Return the survey with last rounds that tell its frequencies from their aliases."""
        checks = {check for experiment, check in RANGE_CHECKS.items() if self.has(experiment)}
        if self.has("t2") and not self.has("over_rotation"):
            # An echo that turns too far leaves fringes of the detuning, which would pass for decay.
            checks |= {"over_rotation", "detuning_range"}
        if not (may_wait and self.chip.pulse_ns):
            checks.discard("detuning_range")
        needed = rounds_of(self.chip, tuple(sorted(checks)), self.links)
        added = [round_ for round_ in needed if not self.has(round_.experiment)]
        return dataclasses.replace(self, rounds=[*self.rounds, *added])

    def has(self, experiment: str) -> bool:
        """Return whether any round is of this experiment."""
        return any(round_.experiment == experiment for round_ in self.rounds)

    def only(self, is_wanted: Callable[[str], bool]) -> Survey:
        """Return the survey with the rounds of some experiments."""
        rounds = [round_ for round_ in self.rounds if is_wanted(round_.experiment)]
        return dataclasses.replace(self, rounds=rounds)

    def joining(self, links: Iterable[Pair]) -> list[Pair]:
        """Return those of the links that join two units of one round."""
        return [link for link in links if any(round_.is_joined_by(link) for round_ in self.rounds)]

    def split_up(self, strong: Sequence[Pair]) -> Survey:
        """Return the survey in which units that these links join take turns, if its shots allow."""
        rounds = []
        for joint in self.rounds:
            rounds += parted_rounds(self.chip, joint, strong, self.links)
        parted = dataclasses.replace(self, rounds=rounds).fit_to_shots(self.shots)
        return parted if parted.shots <= self.shots else self

    def fit_to_shots(self, shots: float) -> Survey:
        """Return the survey that takes at most `shots`, or else the fewest."""
        repetitions = max(int(shots // max(self.rows, 1)), FEWEST_REPETITIONS)
        return dataclasses.replace(self, repetitions=repetitions)

    def jobs(self) -> list[Job]:
        """Return the jobs of all its rounds, in their order."""
        return [job for round_ in self.rounds for job in round_.jobs(self.repetitions)]

    def usage(self, is_batched: bool) -> Usage:
        """Return what its rounds would cost, as one batch."""
        loads = [load for round_ in self.rounds for load in round_.loads(self.repetitions)]
        return usage_of(loads, self.chip.limits, is_batched)

    def usage_by_experiment(self, is_batched: bool) -> dict[str, Usage]:
        """Return what each experiment would cost with its range check, round after round."""
        parts: dict[str, Usage] = {}
        experiment_of_check = {check: experiment for experiment, check in RANGE_CHECKS.items()}
        for round_ in self.rounds:
            cost = dataclasses.replace(self, rounds=[round_]).usage(is_batched)
            experiment = experiment_of_check.get(round_.experiment, round_.experiment)
            parts[experiment] = cost.plus(parts.get(experiment, Usage()))
        return parts

    def values(self, dispatcher: Dispatcher, name: str) -> dict[str, dict[Part, Measured]]:
        """Run all rounds as one batch, and return the values that are fitted to their counts."""
        survey = self.for_sampler(dispatcher.sampler)
        jobs = survey.jobs()
        replies = iter(dispatcher.run(name, jobs) if jobs else ())
        records = []
        for round_ in survey.rounds:
            replies_of_round = list(itertools.islice(replies, len(round_.lengths)))
            records.append(round_.records(replies_of_round))
        return Fitter(self.chip.gate).analyse(join_records(records)).values


def join_records(rounds: Iterable[Mapping[Part, Sequence[Record]]]) -> dict[Part, list[Record]]:
    """Return the records of each qubit and coupler from all these rounds."""
    joined: dict[Part, list[Record]] = {}
    for round_ in rounds:
        for part, records in round_.items():
            joined.setdefault(part, []).extend(records)
    return joined
