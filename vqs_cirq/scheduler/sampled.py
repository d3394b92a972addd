"""This is the backend that measures through a sampler."""

from __future__ import annotations

import concurrent.futures
import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import cirq

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Backend, Capabilities, Evaluator, Observables, Query, Workload
from vqs_cirq.compiler.compile import CompileTarget, Layout
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration, load_calibration
from vqs_cirq.hardware.device import Device, DeviceLike, Limits
from vqs_cirq.hardware.gates.one_qubit import PHASED_XZ
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.model.state import State
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import (
    described_sampler,
    forked,
    snapshot_of,
    warn_if_executor_unused,
)
from vqs_cirq.scheduler.jobs.sizes import check_shots
from vqs_cirq.scheduler.mitigation.catalogue import mitigation_set
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Hardware, Plans
from vqs_cirq.scheduler.run_plans import RunPlans
from vqs_cirq.scheduler.session import SampledSession
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.problem import Problem


class Sampled(Backend):
    """This backend measures M and V through any `cirq.Sampler`, with standard errors.

    Args:
        sampler: Gets parameter sweeps of native circuits.
        device: Whatever `load_device` accepts. With None, any two qubits may interact.
        shots: The total for one evaluation of the equation, calibration circuits aside. One
            measurement may have 10¹² shots, in 100,000 jobs.
        strategy: As in `compile`.
        mitigation: Any of `"readout"`, `"twirling"`, `"pulses"`, `"rescaling"`, `"compensation"`,
            `"zne"`, `"decoupling"` and `"symmetry"`. `"auto"` is the first four, with the fifth if
            the native gate is √iSWAP or Sycamore, and the last for observables; or none if a test
            finds no noise. `()` turns mitigation off.
        seed: Seeds the scheduler's own choices, such as twirls. The sampler has its own seed.
        executor: Runs the jobs, for example on a Dask cluster.
        target_error: Instead of `shots`, or below them: the standard error to reach in the
            state's velocity, √(δθ̇ᵀMδθ̇).
        budget: The most shots that one run may spend on everything. It is spread over the run.
        observable_shots: The shots at each output time; by default a quarter of an evaluation's.
        allocation: `"auto"` sends shots where the last step shows them to help most; or `"even"`.
        refresh: Calibrate again after this many evaluations. By default, only if a drift shows.
        calibration: A result of `calibrate`, or its file, to use while it fits the chip.
        layout: As in `compile`.
        plan: A plan to use instead of compiling one. `measure` keeps its layout.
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
        if not (self.budget or self.time_budget or self.target_error):  # Else it is only a cap.
            check_shots("shots", self.shots or 0)
        check_shots("observable_shots", self.observable_shots or 0)
        self.mitigation = mitigation_set(mitigation)
        self.allocation = choice("allocation", allocation, ("auto", "even"))
        self.calibration = None if calibration is None else load_calibration(calibration)
        if self.calibration and self.device:
            self.calibration.applied_to(self.device)  # It refuses another device's.
        backoff = positive("backoff", backoff, or_zero=True)
        self._retry = Retry(whole("retries", retries, least=0), backoff)
        self._compiled_as = {
            "limits": self._own_limits,
            "layout": digest(repr(layout)),
            "plan": plan and plan.fingerprint,
            "calibration": self.calibration and self.calibration.fingerprint,
        }
        self._loose: SampledSession | None = None
        self._warn_of_unused(plan)

    def _warn_of_unused(self, plan: Plan | None) -> None:
        """Warn of the arguments that others leave with no effect."""
        unused: dict[str, Any] = {}
        if self.mitigation == frozenset():
            is_placed = self.device is not None and self.device.doubted is not None
            unused["refresh"] = self.refresh and "there is no mitigation to calibrate"
            unused["calibration"] = (
                self.calibration and not is_placed and "there is no mitigation to use it"
            )
        if plan is not None:
            pins = self._layout or ()
            places = list(pins.values() if isinstance(pins, Mapping) else pins)
            is_moved = not set(places) <= set(plan.layout.values())
            is_other = self.target.strategy not in ("auto", plan.strategy)
            unused["layout"] = is_moved and "the plan is placed elsewhere"
            unused["strategy"] = is_other and "the plan was compiled with another"
        for name, cause in unused.items():
            if cause:
                warn(f"{name} has no effect, since {cause}. Leave it out.", InputWarning)

    def _equip(self, sampler: cirq.Sampler, device: Device | None, plan: Plan | None) -> None:
        self.sampler, self.device = sampler, device
        self.target = CompileTarget(device, self._strategy, self._layout)
        limits = (device.limits if device else Limits())._replace(**self._own_limits)
        self.plans = Plans(self.target, plan, limits)

    def _hardware(self) -> Hardware:
        return Hardware(self.sampler, self.plans, snapshot_of(self.sampler))

    def _latest(self) -> Hardware:
        """Return the hardware as it is now. A live processor is asked for a new snapshot first."""
        return self._hardware()

    def session(self, workload: Workload) -> SampledSession:
        """Begin a new run, with the whole budget."""
        executor = workload.executor or self.executor
        warn_if_executor_unused(self.sampler, executor)
        names = (field.name for field in dataclasses.fields(SamplingOptions))
        options = SamplingOptions(**{name: vars(self)[name] for name in names})
        dispatcher = Dispatcher(
            self.sampler,
            self.plans.limits,
            self._retry,
            executor,
            workload.jobs,
            math.floor(self.budget * workload.share) if self.budget else math.inf,
            (self.time_budget or math.inf) * workload.share,
            self.device.one_qubit_gates if self.device else PHASED_XZ,
        )
        plans = RunPlans(options, self._hardware(), self._latest)
        return SampledSession(options, plans, dispatcher, workload)

    def forked(self, seed: int | None) -> Self:
        """Return a copy with random streams of its own, whose jobs run where it does."""
        twin = copy.copy(self)
        twin.seed, twin.executor, twin._loose = seed, None, None
        twin._equip(forked(self.sampler), self.device, None)
        return twin

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Measure the observables of one state, with a calibration of its own."""
        session = self.session(Workload(evaluations=1, observations=1))
        (observation,) = session.measure([Query(state, observables)])
        return observation

    def prepare(self, problem: Problem) -> Evaluator:
        """Return an evaluator for single calls. They share calibration, but not a budget."""
        fresh = self.session(Workload(evaluations=1, observations=0))
        # An offline call that is made again must ask for the same jobs.
        is_stale = self._loose and self._loose.options != fresh.options
        if self._loose is None or is_stale or fresh.dispatcher.is_offline:
            self._loose = fresh
        self._loose.start_afresh()
        return self._loose.evaluator(problem)

    @property
    def capabilities(self) -> Capabilities:
        """Its evaluations have shot noise, and are paid for."""
        return Capabilities(
            shot_noise=True,
            free_evaluations=False,
            device=self.device,
            executor=self.executor,
            is_precompiled=bool(self._compiled_as["plan"] or self.calibration),
        )

    def describe(self) -> Description:
        """Budgets, limits and a saved calibration may change while a run has work left."""
        settings: dict[str, Any] = {
            "device": self.device and self.device.name,
            "gate": self.target.gate,
            "strategy": self.target.strategy,
            "mitigation": "auto" if self.mitigation is None else sorted(self.mitigation),
        }
        settings |= {"shots": self.shots, "target_error": self.target_error, "seed": self.seed}
        settings |= {"observable_shots": self.observable_shots, "refresh": self.refresh}
        adjustable = {"budget": self.budget, "time_budget": self.time_budget, **self._compiled_as}
        own = Description(settings | {"allocation": self.allocation}, adjustable=adjustable)
        return own.joined(described_sampler(self.sampler, self.device))

    def __repr__(self) -> str:
        settings = self.describe().settings
        given = (f"{name}={value!r}" for name, value in settings.items() if value is not None)
        return f"Sampled({type(self.sampler).__name__}, {', '.join(given)})"


def _optional(name: str, value: float | None) -> int | None:
    return None if value is None else whole(name, value)


def _optional_real(name: str, value: float | None) -> float | None:
    return None if value is None else positive(name, value)
