"""The backend that measures through a `cirq.Sampler`: a processor, or a simulator of one."""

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
from vqs_cirq.hardware.runtime import Untimed
from vqs_cirq.model.state import State
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import (
    check_sampler,
    describe_sampler,
    fork_sampler,
    is_simulator,
    limits_on,
    snapshot_of,
    spawn_sampler,
    warn_if_executor_unused,
)
from vqs_cirq.scheduler.jobs.sizes import check_shots
from vqs_cirq.scheduler.mitigation.catalogue import (
    amplifier_among,
    mitigation_set,
    mitigations_named,
)
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Hardware, Plans
from vqs_cirq.scheduler.providers.offline import for_device
from vqs_cirq.scheduler.providers.vendors.catalogue import vendor_of
from vqs_cirq.scheduler.run_plans import RunPlans
from vqs_cirq.scheduler.session import SampledSession
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.problem import Problem

# The highest gain of the noise. A judgement: beyond it no circuit that needs mitigation has a
# signal.
_HIGHEST_GAIN = 100


class Sampled(Backend):
    """A backend that measures observables, M and V on any `cirq.Sampler`, with standard errors.

    Args:
        sampler: Gets parameter sweeps of native circuits.
        device: Whatever `load_device` accepts. With None, any two qubits may interact.
        shots: The total for one evaluation of the equation, calibration circuits aside. One
            measurement may have 10¹² shots, in 100,000 jobs.
        strategy: As in `compile`.
        mitigation: Any of `"readout"`, `"twirling"`, `"pulses"`, `"rescaling"`, `"compensation"`,
            `"zne"`, `"decoupling"`, `"symmetry"`, `"folding"` and `"amplification"`. `"auto"` is
            the first four, with the fifth if the native gate is √iSWAP or Sycamore, and symmetry
            for observables; or none if a test finds no noise. For `measure` it takes one of the
            last two in place of rescaling, wherever that promises the smaller error: they amplify
            the noise and extrapolate it to zero, at any depth and width. `()` turns mitigation off.
            Where each circuit is a job with a price of its own, `"auto"` is the first two.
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
        time_budget: The most seconds of a processor that one run may take, as its vendor bills
            them. It is spread over the run, and can stand in for `shots`. Where the vendor's rule
            is not known, it is refused or warns.
        job_shots: The most shots in one job, in place of the device's limit.
        job_minutes: The longest that one job may take, likewise.
        circuit_microseconds: The longest that one circuit may last, likewise.
        gains: The factors by which `"folding"` or `"amplification"` multiplies the noise, such as
            `(1, 1.2, 1.6)`. By default they are 1, 2 and 3 for the first, and follow the learnt
            noise for the second.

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
        gains: Iterable[float] | None = None,
    ) -> None:
        if not hasattr(sampler, "run_sweep"):
            raise VqsError(f"The sampler must be a cirq.Sampler; got {type(sampler).__name__}.")
        if shots is None and target_error is None and budget is None and time_budget is None:
            raise VqsError(
                "Give shots, target_error or budget, or a time_budget, to say how much to measure."
            )
        self.executor = executor
        self.time_budget = _optional_positive("time_budget", time_budget)
        limits = {
            "repetitions": _optional_whole("job_shots", job_shots),
            "minutes": _optional_positive("job_minutes", job_minutes),
            "microseconds": _optional_positive("circuit_microseconds", circuit_microseconds),
        }
        self._limit_overrides: dict[str, Any] = {
            name: limit for name, limit in limits.items() if limit is not None
        }
        self._strategy = strategy
        self._layout = layout
        self._equip(sampler, None if device is None else load_device(device), plan)
        self.shots = _optional_whole("shots", shots)
        self.budget = _optional_whole("budget", budget)
        self.observable_shots = _optional_whole("observable_shots", observable_shots)
        self.refresh = _optional_whole("refresh", refresh)
        self.seed = None if seed is None else whole("seed", seed, least=0)
        self.target_error = _optional_positive("target_error", target_error)
        shots_is_only_a_cap = self.budget or self.time_budget or self.target_error
        if not shots_is_only_a_cap:
            check_shots("shots", self.shots or 0)
        check_shots("observable_shots", self.observable_shots or 0)
        self.mitigation = mitigation_set(mitigation)
        self.gains = None if gains is None else _check_gains(gains)
        self._users_plan = plan
        self.allocation = choice("allocation", allocation, ("auto", "even"))
        self.calibration = None if calibration is None else load_calibration(calibration)
        if self.calibration and self.device:
            self.calibration.applied_to(self.device)  # Refuses another device's calibration.
        backoff = positive("backoff", backoff, or_zero=True)
        self._retry = Retry(whole("retries", retries, least=0), backoff)
        self._compiled_as = {
            "limits": self._limit_overrides,
            "layout": digest(repr(layout)),
            "plan": plan and plan.fingerprint,
            "calibration": self.calibration and self.calibration.fingerprint,
        }
        # The session that single calls share, so that they calibrate once.
        self._single_call_session: SampledSession | None = None
        self._check_service()
        self._warn_of_unused_calibration()
        is_named = self.mitigation is not None
        if (
            self.gains
            and is_named
            and not amplifier_among(mitigations_named(self.mitigation or frozenset()))
        ):
            _warn_of_no_effect("gains", 'the mitigation is neither "folding" nor "amplification"')
        if plan is not None:
            self._warn_if_plan_overrides(plan)

    def _check_service(self) -> None:
        """Refuse, or warn of, the settings that the sampler's service would not keep to."""
        check_sampler(self.sampler)
        vendor = vendor_of(self.sampler)
        if self.time_budget and not is_simulator(self.sampler):
            vendor.check_time_budget(self.sampler)
        if "minutes" in self._limit_overrides and isinstance(self.plans.limits.tariff, Untimed):
            _warn_of_no_effect("job_minutes", f"{vendor.name} states no rule for a job's time")

    def _warn_of_unused_calibration(self) -> None:
        """Warn of `refresh` and `calibration`, if mitigation is off and leaves them no effect."""
        if self.mitigation != frozenset():
            return
        if self.refresh:
            _warn_of_no_effect("refresh", "there is no mitigation to calibrate")
        guides_placement = self.device is not None and self.device.doubted is not None
        if self.calibration and not guides_placement:
            _warn_of_no_effect("calibration", "there is no mitigation to use it")

    def _warn_if_plan_overrides(self, plan: Plan) -> None:
        """Warn of a `layout` or a `strategy` that the user's plan does not follow."""
        layout = self._layout or ()
        pinned_qubits = set(layout.values() if isinstance(layout, Mapping) else layout)
        if not pinned_qubits <= set(plan.layout.values()):
            _warn_of_no_effect("layout", "the plan is placed elsewhere")
        if self.target.strategy not in ("auto", plan.strategy):
            _warn_of_no_effect("strategy", "the plan was compiled with another")

    def _equip(self, sampler: cirq.Sampler, device: Device | None, plan: Plan | None) -> None:
        """Take this sampler and device, and forget the plans compiled for any other."""
        self.sampler = sampler
        self.device = device
        self.target = CompileTarget(device, self._strategy, self._layout)
        device_limits = limits_on(sampler, device.limits if device else Limits())
        self.plans = Plans(self.target, plan, device_limits._replace(**self._limit_overrides))

    def _sampler_for_device(self) -> cirq.Sampler:
        """Return the sampler, told of the device's gates if it writes its circuits as files."""
        return for_device(self.sampler, self.device.one_qubit_gates if self.device else None)

    def _hardware(self) -> Hardware:
        return Hardware(self._sampler_for_device(), self.plans, snapshot_of(self.sampler))

    def _latest(self) -> Hardware:
        """Return the hardware as it is now. A live processor is asked for a new snapshot first."""
        return self._hardware()

    def session(self, workload: Workload) -> SampledSession:
        """Begin a new run, with the whole budget."""
        executor = workload.executor or self.executor
        warn_if_executor_unused(self.sampler, executor)
        if self.gains and self.mitigation is None and not workload.plans_states:
            _warn_of_no_effect("gains", '"auto" amplifies the noise only in measure')
        names = (field.name for field in dataclasses.fields(SamplingOptions))
        options = SamplingOptions(**{name: vars(self)[name] for name in names})
        dispatcher = Dispatcher(
            sampler=self._sampler_for_device(),
            limits=self.plans.limits,
            retry=self._retry,
            executor=executor,
            folder=workload.jobs,
            budget=math.floor(self.budget * workload.share) if self.budget else math.inf,
            time_budget=(self.time_budget or math.inf) * workload.share,
            one_qubit_gates=self.device.one_qubit_gates if self.device else PHASED_XZ,
        )
        plans = RunPlans(options, self._hardware(), self._latest)
        return SampledSession(options, plans, dispatcher, workload)

    def forked(self, seed: int | None) -> Self:
        """Return a copy with random streams of its own, whose jobs run where it does."""
        twin = copy.copy(self)
        twin.seed = seed
        twin.executor = None
        twin._single_call_session = None
        twin._equip(fork_sampler(self.sampler), self.device, plan=None)
        return twin

    def spawn(self, seed: int | None) -> Self:
        """Return a copy for one case of a scan, with independent noise and the user's plan."""
        twin = copy.copy(self)
        twin.seed = seed
        twin.executor = None
        twin._single_call_session = None
        twin._equip(spawn_sampler(self.sampler), self.device, self._users_plan)
        return twin

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Measure the observables of one state, with a calibration of its own."""
        session = self.session(Workload(evaluations=1, observations=1, plans_states=True))
        (observation,) = session.measure([Query(state, observables)])
        return observation

    def prepare(self, problem: Problem) -> Evaluator:
        """Return an evaluator for single calls. They share calibration, but not a budget."""
        fresh = self.session(Workload(evaluations=1, observations=0))
        is_stale = (
            self._single_call_session is not None
            and self._single_call_session.options != fresh.options
        )
        # An offline call that is made again must ask for the same jobs.
        if self._single_call_session is None or is_stale or fresh.dispatcher.is_offline:
            self._single_call_session = fresh
        self._single_call_session.start_afresh()
        return self._single_call_session.evaluator(problem)

    @property
    def capabilities(self) -> Capabilities:
        """What the backend offers: evaluations that have shot noise, and are paid for."""
        return Capabilities(
            shot_noise=True,
            free_evaluations=False,
            device=self.device,
            executor=self.executor,
            is_precompiled=bool(self._compiled_as["plan"] or self.calibration),
        )

    def describe(self) -> Description:
        """Return the settings that decide a result.

        Budgets, limits and a saved calibration are adjustable: they may change while a run has
        work left.
        """
        settings: dict[str, Any] = {
            "device": self.device and self.device.name,
            "gate": self.target.gate,
            "strategy": self.target.strategy,
            "mitigation": "auto" if self.mitigation is None else sorted(self.mitigation),
            "shots": self.shots,
            "target_error": self.target_error,
            "seed": self.seed,
            "observable_shots": self.observable_shots,
            "refresh": self.refresh,
            "allocation": self.allocation,
        }
        if self.gains:
            settings["gains"] = list(self.gains)
        adjustable = {"budget": self.budget, "time_budget": self.time_budget, **self._compiled_as}
        description = Description(settings, adjustable=adjustable)
        return description.joined(describe_sampler(self.sampler, self.device))

    def __repr__(self) -> str:
        settings = self.describe().settings
        keywords = (f"{name}={value!r}" for name, value in settings.items() if value is not None)
        return f"Sampled({type(self.sampler).__name__}, {', '.join(keywords)})"


def _warn_of_no_effect(argument: str, cause: str) -> None:
    warn(f"{argument} has no effect, since {cause}. Leave it out.", InputWarning)


def _check_gains(gains: Iterable[float]) -> tuple[float, ...]:
    """Return the gains in rising order. The gain 1 is always among them."""
    listed = list(gains) if isinstance(gains, Iterable) and not isinstance(gains, str) else [gains]
    checked = sorted({1.0, *(positive("A gain", gain) for gain in listed)})
    if checked[0] < 1 or len(checked) < 2 or checked[-1] > _HIGHEST_GAIN:
        raise VqsError(
            f"gains must lie from 1 to {_HIGHEST_GAIN}, with one at least above 1, such as "
            f"(1, 1.2, 1.6); got {gains!r}."
        )
    return tuple(checked)


def _optional_whole(name: str, value: float | None) -> int | None:
    return None if value is None else whole(name, value)


def _optional_positive(name: str, value: float | None) -> float | None:
    return None if value is None else positive(name, value)
