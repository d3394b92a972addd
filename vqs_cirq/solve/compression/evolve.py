"""This verb follows the true state as a matrix product state, and fits a circuit at each time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import cirq
import numpy as np

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.checkpoints.folder import Checkpoint
from vqs_cirq.checkpoints.identity import Identity
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.solve.compression import stored
from vqs_cirq.solve.compression.compressor import Compressor
from vqs_cirq.solve.compression.report import FittedState, make_result
from vqs_cirq.solve.compression.sources import Source, SourceLike
from vqs_cirq.solve.results.callback import Callback, Step
from vqs_cirq.solve.results.curves import values_at
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.run import Advancing, completed
from vqs_cirq.solve.stepping.envelopes import Envelopes
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tensors.evolution import Evolution

# Between two fits the terms on a bond turn by at most this angle. A longer stride would save fits,
# and start each further from its answer.
_STRIDE = 0.7
# But an output interval has no more fits than this.
_MOST_FITS = 24
# The time steps may move the state by this share of the distance that the tolerance allows.
_STEP_SHARE = 0.1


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
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    callback: Callback | None = None,
) -> Result:
    """Maximise |⟨ψ(t)|C|0⟩|² at each output time, over brick circuits C up to a given depth.

    The true ψ(t) is held as a matrix product state, and each fit starts from the last. The qubits
    form a chain in their own order; a long ring or a ladder is folded, as `metadata["layout"]`
    lists them. The `expectations` are the circuit's, and `exact` has those of ψ(t).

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
        max_step: No time step is longer.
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
    watchers = {"checkpoint": checkpoint, "progress": progress, "callback": callback}
    times = {"duration": duration, "dt": dt, "max_step": max_step}
    options = Options.of({**times, **watchers, "observables": observables})
    dynamics = at_output_times(dynamics, options.times)
    if not isinstance(dynamics, RealTime | ImaginaryTime):
        raise VqsError(
            "Only a pure state in real or imaginary time can be compressed. For an open system, "
            "use evolve_adaptive or evolve_trajectories."
        )
    source = Source.of(start, dynamics.hamiltonian)
    terms = (list(pauli.letters) for pauli in dynamics.hamiltonian.wired(source.qubits).paulis)
    compressor = Compressor.of(source, terms, depth, device, conserve, bond, tolerance, effort)
    return completed(CompressedRun(compressor, dynamics, options))


class CompressedRun(Advancing):
    """This run holds the true state, and the circuit that follows it."""

    def __init__(
        self, compressor: Compressor, dynamics: RealTime | ImaginaryTime, options: Options
    ) -> None:
        self._compressor, self.options, qubits = compressor, options, compressor.source.qubits
        self._problem = problem = Problem(Ansatz(cirq.Circuit(cirq.I.on_each(qubits))), dynamics)
        self._observables = problem.wired(options.observables)
        # The problem's wires are the sorted qubits, and the chain may have another order.
        sites = {problem.system.index(qubit): site for site, qubit in enumerate(qubits)}
        self._on_chain = {name: own.relabelled(sites) for name, own in self._observables.items()}
        self._envelopes = Envelopes(problem, float(options.duration), options.longest_step)
        allowed = _STEP_SHARE * math.sqrt(compressor.fitter.tolerance) / (options.duration or 1)
        hamiltonian = problem.hamiltonian.relabelled(sites)
        self._evolution = Evolution(hamiltonian, problem.imaginary, allowed)
        self._outputs: list[FittedState] = []

    def _resume(self, checkpoint: Checkpoint) -> None:
        compressor, times = self._compressor, self.options.times
        own = compressor.settings | {"start": compressor.source.fingerprint}
        own["max_step"] = self.options.max_step
        stated = self._problem, self._observables, times, float(self.options.duration)
        checkpoint.claim(Identity("evolve_compressed", Description(), own, *stated))
        for path, time in zip(checkpoint.steps(), times.tolist(), strict=False):
            bricks, facts = compressor.stored(path)
            # A shorter run may have ended between two output times.
            if not math.isclose(facts["time"], time):
                break
            self._outputs.append(FittedState.restored(facts, compressor.circuit(bricks)))
            self._bricks, self._evolution.step, last = bricks, facts["step"] or math.inf, path
        if self._outputs and len(self._outputs) < len(times):
            self._target = stored.read_target(last, compressor.truncation)
            self._evolution.error = self._outputs[-1].step_error

    def _add_output(self, number: int, time: float) -> None:
        with threads.single_blas:
            if number:
                self._follow(self._time(number - 1), time)
            else:
                self._target, self._bricks = self._compressor.first(Checkpoint(None), None)
            found = self._compressor.finished(self._bricks, self._target)
            step_error = self._evolution.error
            output = FittedState.of(found, self._target, step_error, self._on_chain, time)
        self._outputs.append(output)
        if path := self._checkpoint.step(number):
            step = self._evolution.step if math.isfinite(self._evolution.step) else None
            stored.write_target(path, self._target)
            stored.write_bricks(path, self._bricks, output.facts() | {"time": time, "step": step})
            if number > 1 and (earlier := self._checkpoint.step(number - 2)):
                stored.forget_target(earlier)

    def _shown(self, output: FittedState, time: float) -> Step:
        seen = values_at(self._observables, time, output.values)
        return Step(time, np.zeros(0), (), seen, dict.fromkeys(seen, 0.0), 1 - output.fidelity)

    def _follow(self, start: float, end: float) -> None:
        evolution, compressor = self._evolution, self._compressor
        angle, longest = (end - start) * evolution.rate(start, end), self.options.longest_step
        count = min(max(math.ceil(angle / _STRIDE), 1), _MOST_FITS)
        for before, after in itertools.pairwise(np.linspace(start, end, count + 1).tolist()):
            while before < after:
                # A step must not pass over a pulse or a jump.
                stop = self._envelopes.reach(before, after)
                self._target, before = evolution.advance(self._target, before, stop, longest), stop
            compressor.check_charge(self._target)
            self._bricks = compressor.fitter.fitted(self._bricks, self._target, after < end)[0]

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warning."""
        outputs = self._outputs[: self.outputs_done]
        times = self.options.times[: len(outputs)]
        result = make_result(self._compressor, self._problem, self._observables, times, outputs)
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        return result
