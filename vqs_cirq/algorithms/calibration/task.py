"""The task of `calibrate`: which experiments run, with how many shots, and what they cost."""

from __future__ import annotations

import dataclasses
import functools

import cirq

from vqs_cirq.algorithms.calibration import layers
from vqs_cirq.algorithms.calibration.damping import add_damping, cost_of_damping
from vqs_cirq.algorithms.calibration.running import run_survey
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.device import Device
from vqs_cirq.scheduler.budget.simulation_time import MANY_SHOTS
from vqs_cirq.scheduler.calibration.sequences import EXPERIMENTS
from vqs_cirq.scheduler.calibration.survey import FEWEST_REPETITIONS, Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import (
    describe_sampler,
    limits_on,
    takes_batches,
    warn_if_executor_unused,
)
from vqs_cirq.scheduler.jobs.sizes import check_jobs
from vqs_cirq.scheduler.mitigation.catalogue import automatic_mitigations, mitigations_named
from vqs_cirq.scheduler.mitigation.coherent.compensation import gate_survey
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.providers.offline import for_device
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

# The share of a device's shots that "layers" takes beside other experiments, and by itself. It then
# leaves the rest to the readout, which every calibration has.
_LAYERS_SHARES = (0.5, 0.95)
# Its shots for a plan, in evaluations. A judgement: more than one measurement would spend on it.
_LAYERS_WEIGHT = 0.5


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Calibrating(Task[Calibration]):
    """The measurement of the errors of a whole device, or of the part that a plan uses.

    Attributes:
        experiments: Their names, or None for those that suit the source.
        checks_ranges: Whether further rounds tell each frequency from its aliases.
    """

    sampler: cirq.Sampler
    source: Device | Plan
    shots: int
    seed: int | None = None
    experiments: tuple[str, ...] | None = None
    checks_ranges: bool = True

    @functools.cached_property
    def survey(self) -> Survey:
        """The rounds of the experiments, with their shots."""
        if isinstance(self.source, Plan):
            return self._survey_of_plan(self.source)
        return self._survey_of_device(self.source)

    @functools.cached_property
    def _layers(self) -> layers.LayersExperiment | None:
        """The experiment that learns each layer's noise, if it is asked for."""
        if layers.NAME not in (self.experiments or ()):
            return None
        if isinstance(self.source, Plan):
            share = _LAYERS_WEIGHT
        else:
            share = _LAYERS_SHARES[self.experiments == (layers.NAME,)]
        return layers.LayersExperiment(self.source, share * self.shots)

    def _survey_experiments(self, default: tuple[str, ...]) -> tuple[str, ...]:
        if self.experiments is None:
            return default
        return tuple(name for name in self.experiments if name != layers.NAME) or ("readout",)

    def resolve(self, earlier: Checkpoint) -> Calibrating:
        limits = limits_on(self.sampler, self.source.limits)
        return dataclasses.replace(
            self,
            source=dataclasses.replace(self.source, limits=limits),
            checks_ranges=legacy.checks_ranges(earlier),
        )

    def identity(self) -> Identity:
        if isinstance(self.source, Plan):
            source = {"plan": self.source.fingerprint}
        else:
            source = {"device": digest(repr(self.survey.chip))}
        return Identity(
            verb="calibrate",
            backend=describe_sampler(self.sampler, None),
            arguments={
                **source,
                "shots": self.shots,
                "seed": self.seed,
                "experiments": self.experiments,
            },
            choices=legacy.calibration_choices(self.checks_ranges),
        )

    def cost(self, share: float) -> DryRun:
        is_batched = takes_batches(self.sampler)
        parts = self.survey.usage_by_experiment(is_batched)
        if self._layers:
            parts[layers.NAME] = self._layers.usage(is_batched)
        cost = DryRun(parts)
        if isinstance(self.source, Plan):
            damping = cost_of_damping(self.source, shots=self.shots, is_batched=is_batched)
            return DryRun.sum([cost, damping])
        return cost

    def execute(self, context: Context) -> Calibration:
        source = self.source
        executor = context.take_executor()
        warn_if_executor_unused(self.sampler, executor)
        self._check_size(is_parallel=executor is not None)
        # The counts lie beside the manifest, and not in the checkpoint's folder of jobs.
        folder = context.checkpoint.folder
        has_device = isinstance(source, Device) or source.device is not None
        sampler = for_device(self.sampler, source.one_qubit_gates if has_device else None)
        dispatcher = Dispatcher(sampler, source.limits, Retry(), executor, folder)
        dispatcher.one_qubit_gates = source.one_qubit_gates
        name = (source.device or "no device") if isinstance(source, Plan) else source.name
        calibration = run_survey(name, self.survey.for_sampler(sampler), dispatcher, context)
        if self._layers:
            calibration = dataclasses.replace(
                calibration,
                layers=self._layers.run(dispatcher, self.seed),
                shots=calibration.shots + self._layers.usage(is_batched=False).shots,
            )
        if not isinstance(source, Plan):
            return calibration
        return add_damping(calibration, source, dispatcher, shots=self.shots, seed=self.seed)

    def _survey_of_plan(self, plan: Plan) -> Survey:
        """Return the survey whose rows get the shots that a run would give to its gates."""
        Sweeps(plan, mitigations_named(automatic_mitigations(plan.gate)), Rows()).check()
        survey = Survey.of(plan, self._survey_experiments(("gates",)), plan.qubits, plan.couplers)
        if self.checks_ranges:
            survey = survey.with_range_checks(may_wait=False)
        repetitions = gate_survey(plan, plan.couplers, self.shots).repetitions
        return survey.fit_to_shots(survey.rows * repetitions)

    def _survey_of_device(self, device: Device) -> Survey:
        """Return the survey that keeps within the shots, with range checks if those allow."""
        experiments = self._survey_experiments(default=tuple(EXPERIMENTS))
        survey = Survey.of(device, experiments, device.qubits, device.couplers)
        layers_shots = self._layers.usage(is_batched=False).shots if self._layers else 0
        fewest_shots = FEWEST_REPETITIONS * survey.rows + layers_shots
        if self.shots < fewest_shots:
            raise VqsError(
                f"These experiments need at least {fewest_shots:,} shots on {device.name}, and "
                f"{self.shots:,} are allowed. Raise shots, or choose fewer experiments."
            )
        checked = survey.with_range_checks(may_wait=True)
        shots = self.shots - layers_shots
        if self.checks_ranges and shots >= FEWEST_REPETITIONS * checked.rows:
            survey = checked
        return survey.fit_to_shots(shots)

    def _check_size(self, is_parallel: bool) -> None:
        """Refuse a survey that is past a limit, and tell of a long one before it begins."""
        survey = self.survey
        sampler = self.sampler
        check_jobs(survey.usage(is_batched=False).jobs)
        if isinstance(sampler, VirtualSampler) and survey.shots > MANY_SHOTS:
            seconds = sum(
                sampler.seconds(job.circuit.freeze(), len(job.values), job.repetitions)
                for job in survey.jobs()
            )
            sampler.announce(seconds, first=0 if is_parallel else seconds)
