"""Quantum trajectories of a chain, each compressed into a shallow circuit at every output time.

ρ(t) is the mean of |ψ⟩⟨ψ| over the trajectories. Each ψ(t) is followed as a matrix product state,
and a circuit is fitted to it as in `evolve_compressed`. A jump can leave the state orthogonal to
the last fit, so the circuit first gets the Pauli string that is nearest to that jump.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np

from vqs_cirq.algorithms.compression import costs
from vqs_cirq.algorithms.compression.evolving import CompressedEvolution, CompressedRun
from vqs_cirq.algorithms.compression.report import make_result, release_tensors
from vqs_cirq.algorithms.compression.true_state import check_work, tolerance_rate
from vqs_cirq.algorithms.evolution.loop import run_to_end
from vqs_cirq.algorithms.jumps.mean import mean_of_members
from vqs_cirq.algorithms.jumps.operators import between_jumps, rate_operator, wires_of
from vqs_cirq.algorithms.jumps.sample import gather_in_order, settle_seed
from vqs_cirq.algorithms.stepping.time_scale import rate_for_spectra
from vqs_cirq.model.dynamics import Lindblad
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.missed_jumps import record_of_expected
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.evolution import FIRST_ANGLE, TimeStep
from vqs_cirq.simulators.tensors.jumps import (
    Attempt,
    Channel,
    JumpingTebd,
    bound_rates,
    draw_attempts,
)
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, run_members
from vqs_cirq.tasks.task import Task

# The default infidelity of a fit. A judgement: it shifts a mean far less than the statistical error
# of a thousand trajectories does.
TOLERANCE = 1e-3
# The bond dimension, and the passes over the chain in a time step, that the warning of a long job
# assumes. Both are judgements.
_GUESSED_BOND = 16
_PASSES = 30


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompressedTrajectories(Task[Result]):
    """The task of `evolve_trajectories` at a given depth.

    Attributes:
        evolution: What all trajectories share. Its dynamics are the whole Lindbladian.
        seed: Fixes the jumps. `resolve` draws one if it is None.
    """

    evolution: CompressedEvolution
    count: int
    seed: int | None

    def resolve(self, earlier: Checkpoint) -> CompressedTrajectories:
        return dataclasses.replace(self, seed=settle_seed(self.seed, earlier))

    def identity(self) -> Identity:
        shared = self.evolution.identity()
        return dataclasses.replace(
            shared,
            verb="evolve_trajectories",
            arguments={**shared.arguments, "seed": self.seed},
            repeats=self.count,
            choices={"seed": self.seed},
        )

    def execute(self, context: Context) -> Result:
        members = gather_in_order(
            self._finish_each(context), count=self.count, context=context, steps_of=_steps_of
        )
        mean = self._mean(members)
        for sentence in mean.warnings:
            warn(sentence, AnsatzWarning)
        return mean

    @property
    def _lindblad(self) -> Lindblad:
        assert isinstance(self.evolution.dynamics, Lindblad)
        return self.evolution.dynamics

    def _finish_each(self, context: Context) -> Generator[tuple[int, Result], None, None]:
        """Yield each trajectory with its number. One that its checkpoint holds is only read."""
        assert self.seed is not None
        unravelling = _Unravelling.of(self.evolution, self._lindblad)
        self._check_work(unravelling)
        with threads.single_blas:
            first = self.evolution.compressor.first(Checkpoint(None), None)
        trajectories = []
        members = []
        for number in range(self.count):
            trajectory = _CompressedTrajectory(
                evolution=self.evolution,
                unravelling=unravelling,
                first=first,
                seed=(self.seed, number),
            )
            trajectories.append(trajectory)
            members.append(Member(trajectory, folder=f"jobs/{number}", share=0))
        unwatched = Context(checkpoint=context.checkpoint)
        finished = run_members(members, unwatched, context.take_executor(), repeats_warnings=False)
        with contextlib.closing(finished):
            for number, result in finished:
                yield number, trajectories[number].with_true_states(result)

    def _check_work(self, unravelling: _Unravelling) -> None:
        """Refuse too many time steps, and warn of hours."""
        options = self.evolution.options
        compressor = self.evolution.compressor
        sites = len(compressor.source.qubits)
        duration = float(options.duration)
        tebd = JumpingTebd(unravelling.damped, channels=(), attempts=(), tolerance_rate=0)
        attempts = np.diff(options.times) @ unravelling.bounds.sum(axis=1)
        steps = attempts + duration * tebd.rate(0, duration) / FIRST_ANGLE if duration else 0
        cut_seconds = costs.cut_seconds(costs.widest_bond(sites, _GUESSED_BOND))
        seconds = steps * _PASSES * tebd.trotter.cuts * cut_seconds
        # A fit to this tolerance seldom needs a tenth of the work that it may do.
        seconds += costs.fit_seconds(sites, compressor.fitter.effort, fits=len(options.times) / 10)
        check_work(steps=steps, seconds=self.count * seconds)

    def _mean(self, members: list[Result]) -> Result:
        problem = self.evolution.problem
        options = self.evolution.options
        observables = problem.wired(options.observables)
        jump_wires = [wires_of(L.wired(problem.system)) for L in self._lindblad.jump_operators]
        expected_jumps = [member.metadata["expected_jumps"] for member in members]
        metadata = {
            "problem": problem.in_words(observables),
            **self.evolution.compressor.settings,
            **rate_for_spectra(problem, options.time_scale(problem)),
            "depths": np.max([member.metadata["depths"] for member in members], axis=0).tolist(),
            "seed": self.seed,
            "trajectories": len(members),
            "jumps": [member.metadata["jumps"] for member in members],
            "expected_jumps": record_of_expected(options.times, expected_jumps),
            "jump_wires": jump_wires,
            "notes": [
                "exact is the mean of these trajectories' true states, so it shares their "
                "statistical error."
            ],
        }
        fit_errors = {}
        for name in observables:
            shifts = [member.expectations[name] - member.exact[name] for member in members]
            fit_errors[name] = abs(np.mean(shifts, axis=0))
        return mean_of_members(
            members,
            observables,
            fit_errors=fit_errors,
            metadata=metadata,
            warnings=self._warnings(members),
        )

    def _warnings(self, members: list[Result]) -> tuple[str, ...]:
        """Return one warning for all trajectories, if their mean fidelity is low."""
        mean_fidelity = np.mean([member.fidelities for member in members], axis=0).min()
        if not self.evolution.compressor.is_low(mean_fidelity):
            return ()
        worst = min(members, key=lambda member: member.fidelities.min())
        return (
            f"The trajectories' mean fidelity falls to {mean_fidelity:.3g}. The worst: "
            f"{' '.join(worst.warnings)}",
        )


def _steps_of(member: Result, number: int) -> Iterator[Step]:
    for row, time in enumerate(member.times.tolist()):
        expectations = {name: curve[row].item() for name, curve in member.expectations.items()}
        yield Step(
            time=time,
            parameters=np.zeros(0),
            parameter_names=(),
            expectations=expectations,
            measurement_errors=dict.fromkeys(expectations, 0.0),
            residual=1 - member.fidelities[row],
            member=number,
        )


@dataclasses.dataclass(frozen=True)
class _Unravelling:
    """A Lindbladian on the sites of the chain, as a trajectory needs it.

    Attributes:
        damped: H − (i/2)·Σ L†L.
        bounds: On the rates, by output interval and channel.
    """

    damped: WiredOperator
    channels: list[Channel]
    bounds: np.ndarray

    @classmethod
    def of(cls, evolution: CompressedEvolution, lindblad: Lindblad) -> _Unravelling:
        system = evolution.problem.system
        chain = evolution.compressor.source.qubits
        channels = [
            Channel(jump.fixed_to(system).wired(chain), rate_operator(jump, system).wired(chain))
            for jump in lindblad.jump_operators
        ]
        options = evolution.options
        return cls(
            damped=between_jumps(lindblad, system).hamiltonian.wired(chain),
            channels=channels,
            bounds=bound_rates(channels, options.times, options.longest_step),
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _CompressedTrajectory(Task[Result]):
    """The task of one trajectory.

    Attributes:
        first: The start, and the circuit that was fitted to it.
        seed: That of all trajectories, and the number of this one.
    """

    evolution: CompressedEvolution
    unravelling: _Unravelling
    first: tuple[Mps, Bricks]
    seed: tuple[int, int]

    def identity(self) -> Identity:
        shared = self.evolution.identity()
        return dataclasses.replace(shared, arguments={**shared.arguments, "seed": self.seed})

    def execute(self, context: Context) -> Result:
        with threads.serial():
            return run_to_end(_JumpingRun(self, context.checkpoint), context)

    def with_true_states(self, result: Result) -> Result:
        """Return this task's result, with true states that are evolved again on demand."""
        states = []
        for row, state in enumerate(result.states):
            recompute = functools.partial(self._true_state, result.metadata["jumps"], row)
            states.append(dataclasses.replace(state, true_state=TrueState(recompute=recompute)))
        return dataclasses.replace(result, states=tuple(states))

    def _true_state(self, jumps: Sequence[Sequence[float]], row: int) -> TrueState:
        return _JumpingRun(self, Checkpoint(None)).replay(jumps, row)


class _CountingTebd(JumpingTebd):
    """The evolution of a trajectory, which also adds up how many jumps its rates would have.

    Attributes:
        expected: ∫⟨L†L⟩ dt so far, for each channel.
    """

    def __init__(
        self, unravelling: _Unravelling, attempts: Sequence[Attempt], tolerance_rate: float
    ) -> None:
        super().__init__(unravelling.damped, unravelling.channels, attempts, tolerance_rate)
        self.expected = np.zeros(len(unravelling.channels))
        rates = [channel.rate for channel in unravelling.channels]
        self._strings = list(dict.fromkeys(pauli for rate in rates for pauli in rate.paulis))

    def _accept(self, before: Mps, after: Mps, step: TimeStep) -> Mps:
        first_rates = self._rates(before, step.start)
        last_rates = self._rates(after, step.start + step.length)
        self.expected += step.length * (first_rates + last_rates) / 2
        return super()._accept(before, after, step)

    def _rates(self, state: Mps, time: float) -> np.ndarray:
        means = dict(zip(self._strings, state.copy().expectations(self._strings), strict=True))
        rates = [
            rate.coefficients(time) @ [means[pauli] for pauli in rate.paulis]
            for _, rate in self._channels
        ]
        return np.maximum(np.real(rates), 0)


class _JumpingRun(CompressedRun):
    """A compressed run whose true state jumps."""

    _evolution: _CountingTebd

    def __init__(self, task: _CompressedTrajectory, checkpoint: Checkpoint) -> None:
        self._trajectory = task
        super().__init__(task.evolution, checkpoint)
        self._expected_jumps: list[list[float]] = []
        for path in checkpoint.steps()[: len(self.outputs)]:
            _, facts = self._compressor.stored(path)
            self._evolution.jumps = facts["jumps"]
            self._evolution.expected[:] = facts.get("expected_jumps", 0)
            self._expected_jumps.append(self._evolution.expected.tolist())

    def _choose_evolution(self, hamiltonian: WiredOperator) -> _CountingTebd:
        random = np.random.default_rng(self._trajectory.seed)
        attempts = draw_attempts(self._trajectory.unravelling.bounds, self.times, random)
        return self._evolution_with(attempts)

    def _evolution_with(self, attempts: Sequence[Attempt]) -> _CountingTebd:
        duration = float(self.options.duration)
        return _CountingTebd(
            self._trajectory.unravelling,
            attempts=attempts,
            tolerance_rate=tolerance_rate(self._compressor.fitter.tolerance, duration),
        )

    def replay(self, jumps: Sequence[Sequence[float]], row: int) -> TrueState:
        """Return the true state of a row, with no fit, after just these times and channels."""
        certain = [
            Attempt(time, int(channel), threshold=-math.inf, bound=math.inf)
            for time, channel in jumps
        ]
        self._evolution = self._evolution_with(certain)
        self._target, self._bricks = self._first()
        for start, end in itertools.pairwise(self.times[: row + 1].tolist()):
            self._evolve_target(start, end)
        return TrueState(self._compressor.source.qubits, self._target, self._evolution.error)

    def _first(self) -> tuple[Mps, Bricks]:
        target, bricks = self._trajectory.first
        return target.copy(), bricks

    def _evolve_target(self, time: float, end: float) -> None:
        super()._evolve_target(time, end)
        for kick in self._evolution.kicks:
            turns = [(site, MATRICES[letter]) for site, letter in kick.letters.items()]
            self._bricks = self._bricks.followed_by(turns)
        self._evolution.kicks.clear()

    def _store(self, number: int, facts: dict[str, Any]) -> None:
        expected = self._evolution.expected.tolist()
        self._expected_jumps.append(expected)
        super()._store(
            number, {**facts, "jumps": self._evolution.jumps, "expected_jumps": expected}
        )

    def result(self) -> Result:
        """Return the trajectory. It keeps its warnings, which only the mean may issue."""
        result = make_result(
            self._compressor, self._problem, self._observables, self.times, self.outputs
        )
        jumps = {"jumps": self._evolution.jumps, "expected_jumps": self._expected_jumps}
        return dataclasses.replace(
            result,
            metadata=result.metadata | jumps,
            # The tensors of hundreds of trajectories would fill the memory.
            states=tuple(map(release_tensors, result.states)),
        )
