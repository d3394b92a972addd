"""The backend that measures through a sampler."""

from __future__ import annotations

import collections
import concurrent.futures
import copy
import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import cirq

from vqs_cirq.backend.protocol import Backend, Evaluator, Observables, Usage, Workload
from vqs_cirq.compiler.compile import ONE_COPY_FLOW_QUBITS, Layout, Target
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration, load_calibration
from vqs_cirq.hardware.device import Device, DeviceLike, Limits
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.scheduler.forecast import OBSERVABLE_SHARE
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import forked, is_noisy, snapshot_of, source_of
from vqs_cirq.scheduler.mitigation.catalogue import mitigation_set
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Equipment, Plans
from vqs_cirq.scheduler.session import Session
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.problem import Problem

# This many products of terms compile in seconds. Their number grows as the square of H's size.
_MOST_PAIRS = 25_000


class Sampled(Backend):
    """Measures M and V through any `cirq.Sampler`, with standard errors.

    Args:
        sampler: Gets parameter sweeps of native circuits.
        device: Whatever `load_device` accepts. With None, any two qubits may interact.
        shots: The total for one evaluation of the equation, calibration circuits aside.
        strategy: As in `compile`.
        mitigation: Any of `"readout"`, `"twirling"`, `"rescaling"`, `"compensation"`, `"zne"`,
            `"decoupling"` and `"symmetry"`. `"auto"` is the first three, with the fourth if the
            native gate is not CZ and the last for observables; or none if a test finds no noise.
            `()` turns mitigation off.
        seed: Seeds the scheduler's own choices, such as twirls. The sampler has its own seed.
        executor: Runs the jobs, for example on a Dask cluster.
        target_error: Instead of `shots`, or below them: the standard error to reach in the
            state's velocity, √(δθ̇ᵀMδθ̇).
        budget: The most shots that one run may spend on everything. It is spread over the run.
        observable_shots: The shots at each output time; by default a quarter of an evaluation's.
        allocation: `"auto"` sends shots where the last step shows them to help most; or `"even"`.
        refresh: Calibrate again after this many evaluations. By default, only once.
        calibration: A result of `calibrate`, or its file, to use until the first refresh.
        layout: As in `compile`.
        plan: A plan to use instead of compiling one.
        retries: How often a transient failure is tried again.
        backoff: The seconds before the first retry. The wait then doubles.
        time_budget: The most seconds of a processor that one run may take, as `dry_run` counts
            them. It is spread over the run, and can stand in for `shots`.
        job_shots: The most shots in one job, in place of the device's limit.
        job_minutes: The longest that one job may take, likewise.
        circuit_microseconds: The longest that one circuit may last, likewise.

    >>> import cirq, vqs_cirq as vqs
    >>> backend = vqs.Sampled(cirq.Simulator(seed=1), shots=10_000, seed=1)
    >>> problem = vqs.hamiltonian_ansatz("Y0", 1), vqs.ImaginaryTime("Z0"), [1]
    >>> measured, exact = vqs.equation(*problem, backend=backend), vqs.equation(*problem)
    >>> abs(measured.vector - exact.vector) < 3 * measured.vector_error
    array([ True])
    """

    is_sampled = True

    def __init__(
        self,
        sampler: cirq.Sampler,
        device: DeviceLike | None = None,
        *,
        shots: float | None = None,
        strategy: str = "auto",
        mitigation: str | Iterable[str] | None = "auto",
        seed: int | None = None,
        executor: concurrent.futures.Executor | None = None,
        target_error: float | None = None,
        budget: float | None = None,
        observable_shots: float | None = None,
        allocation: str = "auto",
        refresh: int | None = None,
        calibration: Calibration | PathLike | None = None,
        layout: Layout | None = None,
        plan: Plan | None = None,
        retries: int = Retry.retries,
        backoff: float = Retry.backoff,
        time_budget: float | None = None,
        job_shots: float | None = None,
        job_minutes: float | None = None,
        circuit_microseconds: float | None = None,
    ) -> None:
        if not hasattr(sampler, "run_sweep"):
            raise VqsError(f"The sampler must be a cirq.Sampler; got {type(sampler).__name__}.")
        if shots is None and target_error is None and budget is None and time_budget is None:
            raise VqsError(
                "Give shots, target_error or budget, or a time_budget, to say how much to measure."
            )
        self.executor = executor
        self.time_budget = _optional_real("time_budget", time_budget)
        limits = {
            "repetitions": _optional("job_shots", job_shots),
            "minutes": _optional_real("job_minutes", job_minutes),
            "microseconds": _optional_real("circuit_microseconds", circuit_microseconds),
        }
        self._own_limits: dict[str, Any] = {k: v for k, v in limits.items() if v is not None}
        self._strategy, self._layout = strategy, layout
        self._equip(sampler, None if device is None else load_device(device), plan)
        self.shots = _optional("shots", shots)
        self.budget = _optional("budget", budget)
        self.observable_shots = _optional("observable_shots", observable_shots)
        self.refresh = _optional("refresh", refresh)
        self.seed = None if seed is None else whole("seed", seed, least=0)
        self.target_error = _optional_real("target_error", target_error)
        self.mitigation = mitigation_set(mitigation)
        self.allocation = choice("allocation", allocation, ("auto", "even"))
        self.calibration = None if calibration is None else load_calibration(calibration)
        if self.calibration and self.device:
            self.calibration.applied_to(self.device)  # It refuses another device's.
        self._retry = Retry(
            whole("retries", retries, least=0), positive("backoff", backoff, or_zero=True)
        )
        self._loose: Session | None = None

    def _equip(self, sampler: cirq.Sampler, device: Device | None, plan: Plan | None) -> None:
        self.sampler, self.device = sampler, device
        self.target = Target(device, self._strategy, self._layout)
        limits = (device.limits if device else Limits())._replace(**self._own_limits)
        self.plans = Plans(self.target, plan, limits)

    def _equipment(self) -> Equipment:
        return Equipment(self.sampler, self.plans, snapshot_of(self.sampler))

    def _latest(self) -> Equipment:
        """A backend on a live processor looks for a new snapshot first."""
        return self._equipment()

    def session(self, workload: Workload) -> Session:
        """A new run, with the whole budget."""
        fields = dataclasses.fields(SamplingOptions)
        options = SamplingOptions(**{field.name: getattr(self, field.name) for field in fields})
        dispatcher = Dispatcher(
            self.sampler,
            self.plans.limits,
            self._retry,
            self.executor,
            workload.jobs,
            math.floor(self.budget * workload.share) if self.budget else math.inf,
            (self.time_budget or math.inf) * workload.share,
        )
        return Session(options, self._equipment(), dispatcher, workload, self._latest)

    def forked(self, seed: int) -> Sampled:
        """A copy with random streams of its own, whose jobs run where it does."""
        twin = copy.copy(self)
        twin.seed, twin.executor, twin._loose = seed, None, None
        twin._equip(forked(self.sampler), self.device, None)
        return twin

    def prepare(self, problem: Problem) -> Evaluator:
        """An evaluator for single calls. They share calibration, and each has the whole budget."""
        fresh = self.session(Workload(evaluations=1, observations=0))
        if self._loose is None or self._loose.options != fresh.options:
            self._loose = fresh
        self._loose.dispatcher.spent.clear()
        self._loose.dispatcher.seconds = 0
        self._loose.ledger.variances.clear()
        self._loose.learns = self.allocation == "auto" and self.target_error is not None
        return self._loose.evaluator(problem)

    def forecast(
        self, problem: Problem, observables: Observables, residuals: bool, workload: Workload
    ) -> dict[str, Usage]:
        """What each part of a run would cost on a noisy processor."""
        if not (self.shots or self.budget or self.time_budget):
            raise VqsError("A dry run needs a Sampled backend with shots or a budget.")
        session = self.session(workload)
        session.check(problem, observables, residuals)
        return session.forecast()

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must match of where the data comes from."""
        # A simulated device has errors of its own, beside those that the compiler is told.
        devices = [
            d for d in (self.device, getattr(self.sampler, "device", None)) if isinstance(d, Device)
        ]
        errors = [
            (sorted(d.qubits.items()), sorted(d.couplers.items()), d.durations) for d in devices
        ]
        return {
            "noise": is_noisy(self.sampler),
            "source": source_of(self.sampler),
            "device errors": digest(sorted(set(map(repr, errors)))),
        }

    def affords_residual(self, problem: Problem) -> bool:
        """Whether the pairs of terms in H², or in 𝓛², are few enough to compile and measure."""
        if problem.is_mixed:
            terms = len(problem.generator.pairs)
            return len(problem.system) <= ONE_COPY_FLOW_QUBITS or terms**2 <= _MOST_PAIRS
        program, on_wire = problem.program, collections.Counter[int]()
        paulis = problem.hamiltonian.paulis
        if len(paulis) ** 2 <= 2 * _MOST_PAIRS:
            return True
        # Only terms whose light cones meet are paired, and such a pair shares about half a cone.
        for pauli in paulis:
            on_wire.update(bits_of(program.cones.cone(pauli, len(program.gates)).wires))
        meetings = sum(count**2 for count in on_wire.values()) / 2
        cone = on_wire.total() / len(paulis)
        return not program.postselect and meetings / max(cone / 2, 1) <= _MOST_PAIRS

    def shots_for(self, workload: Workload) -> float:
        """About how many shots a run would take, calibration aside; 0 if only a target is known."""
        observing = self.observable_shots or OBSERVABLE_SHARE * (self.shots or 0)
        shots = (self.shots or 0) * workload.evaluations + observing * workload.observations
        return min(shots, self.budget or math.inf) if self.shots else self.budget or 0

    def settings(self) -> dict[str, Any]:
        """What a result records of the backend, and what a checkpoint must match."""
        names = ("shots", "target_error", "observable_shots", "allocation", "refresh", "seed")
        return {
            "device": self.device and self.device.name,
            "gate": self.target.gate,
            "strategy": self.target.strategy,
            "mitigation": "auto" if self.mitigation is None else sorted(self.mitigation),
        } | {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        given = (
            f"{name}={value!r}" for name, value in self.settings().items() if value is not None
        )
        return f"Sampled({type(self.sampler).__name__}, {', '.join(given)})"


def _optional(name: str, value: float | None) -> int | None:
    return None if value is None else whole(name, value)


def _optional_real(name: str, value: float | None) -> float | None:
    return None if value is None else positive(name, value)
