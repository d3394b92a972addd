"""A plan's circuits as jobs at several gains of the noise, and their counts as extrapolated means.

Each circuit makes four experiments, which all go out together, so that they see the same chip: the
circuit itself, its mirror circuit and its Clifford circuit, each at every gain; and a bare readout.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.batches import usage_of
from vqs_cirq.scheduler.jobs.job import Counts, Job, shape_template
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.amplified.amplifier import (
    CLIFFORD,
    MAIN,
    MIRROR,
    READOUT,
    Amplifier,
    stated_losses,
    strings_of,
)
from vqs_cirq.scheduler.mitigation.amplified.analysis import KnownSeries, Measurements
from vqs_cirq.scheduler.mitigation.amplified.checks import clifford_check, mirror_check
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit, Pulses
from vqs_cirq.scheduler.mitigation.amplified.runs import Run
from vqs_cirq.scheduler.mitigation.amplified.tallies import Tally
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.sweeps import Batch, Request, Sweeps, check_limits
from vqs_cirq.support.errors import VqsError

# The error bar that the advice on a lost reading aims at.
_USEFUL_ERROR = 0.1
# Each try for the shots that would serve has this many times more.
_SHOT_STEP = 10**0.5
# No more shots than this are advised. A processor would need half a day for them.
_MOST_ADVISED_SHOTS = 1e9
# The factor between a check's loss and the most that the device's figures allow, from which on a
# gate counts as faulty. A judgement: those figures are commonly off by half.
_FAULTY = 2
# The loss that is too small for a faulty gate to spoil the extrapolation. A judgement.
_HARMLESS_LOSS = 0.5
_NOISIER_THAN_STATED = (
    "The device is far noisier than it states, as if a gate were faulty, so the error bars may be "
    "too small. Find the fault by calibrate, and give its result to load_device(calibration=…)."
)


class _Sent(NamedTuple):
    """What a job's counts are read with: its number, its block of rows and its flipped bits."""

    job: int
    block: int
    flips: np.ndarray


class _Experiments(NamedTuple):
    """The jobs of one circuit, by gain and copy, and the answers of its checks."""

    shots: float
    main: list[list[_Sent]]
    mirror: list[list[_Sent]]
    clifford: list[list[_Sent]]
    readout: list[list[_Sent]]
    mirror_answers: np.ndarray
    clifford_answers: np.ndarray


class AmplifiedSweeps(Sweeps):
    """A plan under an amplifier of noise, which twirls it and corrects its readout too."""

    def __init__(
        self, plan: Plan, mitigations: Sequence[Mitigation], rows: Rows, amplifier: Amplifier
    ) -> None:
        obstacle = amplifier.obstacle(plan)
        if obstacle:
            raise VqsError(f'"{amplifier.name}" cannot serve, since {obstacle}. Use "auto".')
        super().__init__(plan, mitigations, rows)
        self._amplifier = amplifier
        self._gains = amplifier.gains_for(plan)
        self._templates = functools.cache(self._make_templates)

    def batch(self, requests: Sequence[Request], generator: np.random.Generator) -> Batch:
        jobs: list[Job] = []
        experiments = [self._add_jobs(request, jobs, generator) for request in requests]
        return Batch(jobs, experiments, [request.circuit for request in requests])

    def _add_jobs(
        self, request: Request, jobs: list[Job], generator: np.random.Generator
    ) -> _Experiments:
        """Append the jobs of one circuit's experiments."""
        native = self.plan.natives[request.circuit]
        strings = strings_of(native)
        circuit = LayeredCircuit.of(native.shape, request.gates)
        mirror = mirror_check(circuit, strings, native.charges, generator)
        clifford = clifford_check(circuit, strings)

        def send(run: Run, gain: float) -> _Sent:
            errors = self._amplifier.draw_errors(run, gain, generator)
            job, flips = run.make_job(self._amplifier.pulses, generator, errors)
            jobs.append(job)
            return _Sent(len(jobs) - 1, run.block, flips)

        def send_all(by_gain: list[list[Run]]) -> list[list[_Sent]]:
            pairs = zip(self._gains, by_gain, strict=False)
            return [[send(run, gain) for run in runs] for gain, runs in pairs]

        copies = self._copies_of(circuit, mirror.circuit, clifford.circuit)
        experiments = self._lay_out_experiments(copies, request.shots)
        main, mirrored, rounded, readout = map(send_all, experiments)
        return _Experiments(
            shots=request.shots,
            main=main,
            mirror=mirrored,
            clifford=rounded,
            readout=readout,
            mirror_answers=mirror.answers,
            clifford_answers=clifford.answers,
        )

    def _copies_of(self, *circuits: LayeredCircuit) -> list[list[list[LayeredCircuit]]]:
        """Return what runs in place of each circuit, by (circuit, gain, copy)."""
        return [[self._amplifier.copies(one, gain) for gain in self._gains] for one in circuits]

    def _lay_out_experiments(
        self, copies: list[list[list[LayeredCircuit]]], shots: float
    ) -> list[list[list[Run]]]:
        """Return the runs by (experiment, gain, copy). The readout's come last, with one gain."""
        experiments = [
            self._amplifier.lay_out(by_gain, self._gains, sizing, shots)
            for by_gain, sizing in zip(copies, (MAIN, MIRROR, CLIFFORD), strict=True)
        ]
        circuit = copies[0][0][0]
        bare = circuit.only(Pulses.identity(circuit.width))
        repetitions = max(int(READOUT.share * shots / READOUT.most_rows), 1)
        return [*experiments, [[Run(bare, READOUT.most_rows, repetitions, READOUT.block)]]]

    def means(self, batch: Batch, replies: Sequence[Counts]) -> list[Means]:
        pairs = zip(batch.circuits, batch.layouts, strict=True)
        return [self._analyse(circuit, experiments, replies) for circuit, experiments in pairs]

    def _analyse(self, circuit: int, experiments: _Experiments, replies: Sequence[Counts]) -> Means:
        native = self.plan.natives[circuit]
        strings = strings_of(native)

        def tally(copies: list[_Sent], charges: Sequence[BitCharge] = ()) -> Tally:
            return Tally.added(
                [
                    Tally.of(replies[job], flips, strings, block=block, charges=charges)
                    for job, block, flips in copies
                ]
            )

        kept = None
        if native.charges and any(mitigation.discards for mitigation in self.mitigations):
            kept = (
                tally(experiments.main[0], native.charges),
                tally(experiments.mirror[0], native.charges),
            )
        measurements = Measurements(
            gains=self._gains,
            gain_error=self._amplifier.gain_error,
            lengths=np.maximum(strings.sum(axis=1), 1),
            main=list(map(tally, experiments.main)),
            readout=tally(experiments.readout[0]),
            mirror=KnownSeries(list(map(tally, experiments.mirror)), experiments.mirror_answers),
            clifford=KnownSeries(
                list(map(tally, experiments.clifford)), experiments.clifford_answers
            ),
            kept=kept,
        )
        means = measurements.means()
        if self._is_noisier_than_stated(circuit, measurements):
            means = means._replace(caution=_NOISIER_THAN_STATED)
        if not np.any(means.doubt):
            return means
        advice = self._advise(
            circuit, measurements, np.not_equal(means.doubt, 0), experiments.shots
        )
        return means._replace(advice=advice)

    def _is_noisier_than_stated(self, circuit: int, measurements: Measurements) -> bool:
        """Tell whether a check has lost far more than even a string on all qubits should.

        That is the sign of a faulty gate. Its noise does not scale with the gain as the sum of many
        small errors does, and the mirror circuit may lack it.
        """
        if self.plan.fidelities[circuit] == 1:
            return False
        width = len(self.plan.natives[circuit].shape.qubits)
        (most_stated,) = stated_losses(self.plan, circuit, [width])
        return measurements.largest_checked_loss() > max(_FAULTY * most_stated, _HARMLESS_LOSS)

    def _advise(
        self, circuit: int, measurements: Measurements, is_lost: np.ndarray, shots: float
    ) -> str:
        """Say which depth, or how many shots, would give the lost readings a useful error bar."""
        lengths = measurements.lengths[is_lost]
        stated = stated_losses(self.plan, circuit, lengths)
        losses = np.maximum(measurements.least_losses()[is_lost], stated)

        def serves(depth_share: float, circuit_shots: float) -> bool:
            errors = self._amplifier.expected_errors(
                self._gains, depth_share * losses, lengths, circuit_shots
            )
            return bool(errors.max() < _USEFUL_ERROR)

        remedies = []
        depth = len(self.plan.natives[circuit].shape.layers)
        depths = [layers for layers in range(1, depth) if serves(layers / depth, shots)]
        if depths:
            remedies.append(f"at most about {max(depths)} of its {depth} layers")
        needed = _SHOT_STEP * shots
        while needed <= _MOST_ADVISED_SHOTS and not serves(1, needed):
            needed *= _SHOT_STEP
        if needed <= _MOST_ADVISED_SHOTS:
            remedies.append(f"{needed * len(self.plan.natives):.0e} shots or more")
        else:
            remedies.append("observables on fewer qubits, since no number of shots would serve")
        return f"An error bar of {_USEFUL_ERROR} would take {', or '.join(remedies)}."

    def _make_templates(self, shape: Shape) -> list[list[list[LayeredCircuit]]]:
        """Return the copies of a circuit with no gates at its sites, which cost the same."""
        circuit = LayeredCircuit.of(shape)
        plain, mirror = self._copies_of(circuit, circuit.mirror())
        return [plain, mirror, plain]

    def _runs(self, shots: np.ndarray) -> Iterator[Run]:
        """Yield runs of the sizes that these shots of each circuit would have."""
        for native, circuit_shots in zip(self.plan.natives, shots.ravel(), strict=True):
            for by_gain in self._lay_out_experiments(self._templates(native.shape), circuit_shots):
                for runs in by_gain:
                    yield from runs

    def usage(self, shots: np.ndarray) -> Usage:
        loads = [run.load for run in self._runs(shots)]
        return usage_of(loads, self.plan.limits, self._rows.is_batched)

    def outlines(self, shots: np.ndarray) -> list[tuple[cirq.FrozenCircuit, int, int]]:
        outlines = []
        for circuit, rows, repetitions, _ in self._runs(shots):
            active = np.ones(circuit.is_live.sum(), bool)
            outlines.append((shape_template(circuit.shape, active.tobytes()), rows, repetitions))
        return outlines

    def check(self) -> None:
        for run in self._runs(np.zeros(len(self.plan.natives))):
            check_limits(self.plan, run.circuit.shape, run.load.size)
