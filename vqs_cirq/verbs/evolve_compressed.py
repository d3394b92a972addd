"""The verb that follows the true state by TEBD, and fits a circuit to it at each output time."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Unpack

import cirq
import numpy as np

from vqs_cirq.algorithms.compression import costs, stored
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.report import FittedState, make_result
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.stepping.envelopes import Envelopes
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.description import Description
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.curves import values_at
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.evolution import FIRST_ANGLE, Evolution
from vqs_cirq.simulators.tensors.imaginary import ImaginaryEvolution
from vqs_cirq.simulators.tensors.spectral import SpectralEvolution
from vqs_cirq.support import limits
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context, ControlKeywords
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# Between two fits the terms on a bond turn by at most this angle. A longer stride would save fits,
# and start each further from its answer.
_STRIDE = 0.7
# But an output interval has no more fits than this.
_MOST_FITS = 24
# The time steps may move the state by this share of the distance that the tolerance allows.
_STEP_SHARE = 0.1
# Past this angle, diagonalising a short chain is quicker than stepping through real time.
_LONG_ANGLE = 100
# For the warning of a long job: a step passes so often over the terms, checks included, and
# imaginary time needs about this bond.
_PASSES, _COOLED_BOND = 14, 32


@verb(without=("executor", "dry_run"))
def evolve_compressed(
    start: SourceLike,
    dynamics: Dynamics,
    *,
    duration: float,
    dt: float,
    depth: int,
    observables: Mapping[str, OperatorLike] | None = None,
    device: DeviceLike | None = None,
    conserve: str | None = None,
    bond: int = 128,
    tolerance: float = 1e-5,
    effort: float = 1.0,
    max_step: float | None = None,
    **controls: Unpack[ControlKeywords],
) -> Task[Result]:
    """Maximise |⟨ψ(t)|C|0⟩|² at each output time, over brick circuits C up to a given depth.

    The true ψ(t) is held as a matrix product state, and each fit starts from the last. The qubits
    form a chain in their own order; a long ring or a ladder is folded, as `metadata["layout"]`
    lists them. The `expectations` are the circuit's, and `exact` has those of ψ(t). Imaginary time
    keeps the start's symmetry sector, and warns where it cannot.

    Args:
        start: A circuit, a bit string, a state vector, or quimb's or TeNPy's finite state.
        dynamics: `RealTime` or `ImaginaryTime`. H may depend on time, and have terms of any range.
        duration: The last output time.
        dt: The spacing of the output.
        depth: The most layers of CZs, or of the device's native gate.
        observables: Operators by name.
        device: Gives the native gate, and a path of good qubits for `metadata["layout"]`.
        conserve: `"number"` keeps the number of ones in every shot, and `"parity"` its parity.
        bond: The largest bond dimension of ψ(t). It bounds the time and the memory.
        tolerance: No layer is added once the infidelity is below this.
        effort: A factor on the work of each fit. Each doubling allows one more layer of gates.
        max_step: No time step is longer. With it, a short chain too is followed in steps.
        checkpoint: A folder. The same call goes on where it stopped, as does a longer one.
        progress: Called with the number of output times done, and their total.
        callback: Called with a `Step` at each output time, whose `residual` is the infidelity.

    Returns:
        A `Result` with a `circuit(time)` for each time. Its `fidelities` include what truncation
        and the time steps have lost.

    >>> import vqs_cirq as vqs
    >>> quench = vqs.RealTime(vqs.heisenberg(4))
    >>> result = vqs.evolve_compressed("1010", quench, duration=0.5, dt=0.25, depth=10)
    >>> result.fidelities.round(3)
    array([1., 1., 1.])
    """
    options = Options(duration=duration, dt=dt, max_step=max_step, observables=observables)
    dynamics = at_output_times(dynamics, options.times)
    if not isinstance(dynamics, RealTime | ImaginaryTime):
        raise VqsError(
            "Only a pure state in real or imaginary time can be compressed. For an open system, "
            "use evolve_adaptive or evolve_trajectories."
        )
    source = Source.of(start, dynamics.hamiltonian)
    terms = (list(pauli.letters) for pauli in dynamics.hamiltonian.wired(source.qubits).paulis)
    compressor = Compressor.of(
        source,
        terms,
        depth=depth,
        device=device,
        conserve=conserve,
        bond=bond,
        tolerance=tolerance,
        effort=effort,
    )
    return CompressedEvolution(compressor=compressor, dynamics=dynamics, options=options)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompressedEvolution(Task[Result]):
    """The task of `evolve_compressed`."""

    compressor: Compressor
    dynamics: RealTime | ImaginaryTime
    options: Options

    @functools.cached_property
    def problem(self) -> Problem:
        """The dynamics on the chain's qubits."""
        qubits = self.compressor.source.qubits
        return Problem(Ansatz(cirq.Circuit(cirq.I.on_each(qubits))), self.dynamics)

    def identity(self) -> Identity:
        settings = self.compressor.settings | {"start": self.compressor.source.fingerprint}
        return Identity(
            verb="evolve_compressed",
            backend=Description(),
            arguments=settings | {"max_step": self.options.max_step},
            problem=self.problem,
            observables=self.problem.wired(self.options.observables),
            times=self.options.times,
            duration=float(self.options.duration),
        )

    def execute(self, context: Context) -> Result:
        return run_to_end(CompressedRun(self, context.checkpoint), context)


class CompressedRun(Advancing):
    """A run that holds the true state, and the circuit that follows it."""

    def __init__(self, task: CompressedEvolution, checkpoint: Checkpoint) -> None:
        super().__init__(task.options.times)
        self._compressor = compressor = task.compressor
        self.options = options = task.options
        self._checkpoint = checkpoint
        qubits = compressor.source.qubits
        self._problem = problem = task.problem
        self._observables = problem.wired(options.observables)
        # The problem's wires are the sorted qubits, and the chain may have another order.
        sites = {problem.system.index(qubit): site for site, qubit in enumerate(qubits)}
        self._on_chain = {name: o.relabelled(sites) for name, o in self._observables.items()}
        self._envelopes = Envelopes(problem, float(options.duration), options.longest_step)
        with threads.single_blas:
            self._evolution = self._choose_evolution(problem.hamiltonian.relabelled(sites))
        self._resume(checkpoint)

    def _choose_evolution(self, hamiltonian: WiredOperator) -> Evolution:
        """Return what follows the true state, once the work is seen to be within the limits."""
        compressor = self._compressor
        duration = float(self.options.duration)
        is_imaginary = self._problem.imaginary
        allowed = _STEP_SHARE * math.sqrt(compressor.fitter.tolerance) / (duration or 1)
        stepping = Evolution(hamiltonian, is_imaginary, allowed)
        # Many cells, since a pulse is strong only for a moment.
        cells = np.linspace(0, duration, 2 if hamiltonian.is_static else 65).tolist()
        angle = sum((b - a) * stepping.rate(a, b) for a, b in itertools.pairwise(cells))
        is_solvable = hamiltonian.is_static and len(compressor.source.qubits) <= SHORT_CHAIN
        if is_solvable and self.options.max_step is None and (is_imaginary or angle > _LONG_ANGLE):
            self._check_work(angle, cuts=0, steps=0)
            start = compressor.source.amplitudes()
            return SpectralEvolution(hamiltonian, is_imaginary, start, duration)
        # Commuting terms have no Trotter error, so their steps keep doubling.
        pairs = itertools.combinations(hamiltonian.paulis, 2)
        is_exact = hamiltonian.is_static and not is_imaginary and angle > _LONG_ANGLE
        is_exact = is_exact and all(first.commutes(second) for first, second in pairs)
        steps = max(0 if is_exact else angle / FIRST_ANGLE, duration / self.options.longest_step)
        self._check_work(angle, cuts=stepping.trotter.cuts, steps=steps)
        if is_imaginary:
            return ImaginaryEvolution(hamiltonian, allowed, compressor.source_state)
        return stepping

    def _check_work(self, angle: float, cuts: int, steps: float) -> None:
        """Refuse too many time steps, and warn of hours. `angle` is how far a bond turns in all."""
        if steps > limits.STEPS:
            raise VqsError(
                f"The evolution would take about {steps:.0e} time steps, and {limits.STEPS:,} are "
                "the most. Shorten the duration, and check that it is in the inverse of H's unit."
            )
        compressor = self._compressor
        sites = len(compressor.source.qubits)
        reached = _COOLED_BOND if self._problem.imaginary else 2 ** min(2 + angle, 20)
        bond = min(costs.widest_bond(sites, compressor.truncation.bond), reached)
        outputs = len(self.options.times)
        rough_fits = min(angle / _STRIDE, _MOST_FITS * (outputs - 1))
        seconds = steps * _PASSES * cuts * costs.cut_seconds(bond)
        seconds += costs.fit_seconds(sites, compressor.fitter.effort, outputs + rough_fits / 4)
        costs.warn_if_long(seconds, "Shorten the duration, raise dt, or lower bond or effort.")

    def _resume(self, checkpoint: Checkpoint) -> None:
        compressor = self._compressor
        times = self.options.times
        for path, time in zip(checkpoint.steps(), times.tolist(), strict=False):
            bricks, facts = compressor.stored(path)
            # A shorter run may have ended between two output times.
            if not math.isclose(facts["time"], time):
                break
            given = compressor.source_circuit() if facts.get("is_given") else None
            circuit = given[0] if given else compressor.circuit(bricks)
            self.outputs.append(FittedState.restored(facts, circuit))
            self._bricks = bricks
            self._evolution.step = facts["step"] or math.inf
            last = path
        if self.outputs and len(self.outputs) < len(times):
            self._target = stored.read_target(last, compressor.truncation)
            self._evolution.error = self.outputs[-1].step_error

    def _add_output(self, number: int, time: float) -> None:
        with threads.single_blas:
            if number:
                self._follow(self._time(number - 1), time)
            else:
                self._target, self._bricks = self._compressor.first(Checkpoint(None), None)
            found = self._compressor.finished(self._bricks, self._target)
            step_error = self._evolution.error
            output = FittedState.of(found, self._target, step_error, self._on_chain, time)
        self.outputs.append(output)
        if path := self._checkpoint.step(number):
            step = self._evolution.step if math.isfinite(self._evolution.step) else None
            stored.write_target(path, self._target)
            facts = output.facts() | {"time": time, "step": step, "is_given": found.is_given}
            stored.write_bricks(path, self._bricks, facts)
            if number > 1 and (earlier := self._checkpoint.step(number - 2)):
                stored.forget_target(earlier)

    def _step_of(self, output: FittedState, time: float) -> Step:
        seen = values_at(self._observables, time, output.values)
        return Step(time, np.zeros(0), (), seen, dict.fromkeys(seen, 0.0), 1 - output.fidelity)

    def _follow(self, start: float, end: float) -> None:
        evolution = self._evolution
        compressor = self._compressor
        longest = self.options.longest_step
        angle = (end - start) * evolution.rate(start, end)
        count = min(max(math.ceil(angle / _STRIDE), 1), _MOST_FITS)
        for before, after in itertools.pairwise(np.linspace(start, end, count + 1).tolist()):
            while before < after:
                # A step must not pass over a pulse or a jump.
                stop = self._envelopes.reach(before, after)
                self._target = evolution.advance(self._target, before, stop, longest)
                before = stop
            compressor.check_charge(self._target)
            self._bricks = compressor.fitter.fitted(self._bricks, self._target, after < end)[0]

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warning."""
        outputs = self.outputs[: self.outputs_done]
        times = self.options.times[: len(outputs)]
        result = make_result(self._compressor, self._problem, self._observables, times, outputs)
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        return result
