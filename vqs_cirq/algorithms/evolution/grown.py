"""Adaptive variational quantum dynamics (AVQDS; Yao et al., arXiv 2011.00622).

The ansatz gains a rotation exp(−iθP/2) at θ = 0 wherever McLachlan's distance
θ̇ᵀMθ̇ − 2Vᵀθ̇ + ‖dψ/dt‖² would pass a threshold. The problem is put in the encoding that
suits it, and the result back in the user's. The rotations are chosen in algorithms/growth.
"""

from __future__ import annotations

import dataclasses
import functools

from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.growth.encoding import Encoding, reorder_wires, taper_problem
from vqs_cirq.algorithms.growth.environment import purify
from vqs_cirq.algorithms.growth.growth import Growth, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, Lindblad, Superoperator, at_output_times
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.result import Result
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.task import RoutedTask, Task


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GrownEvolution(RoutedTask[Result]):
    """The evolution of a growing ansatz, as the user has stated it.

    Attributes:
        verb: The function that the user called, to which the checkpoint belongs.
        taper: Whether to remove a qubit for each parity that H and the start conserve.
    """

    verb: str
    start: AnsatzLike
    dynamics: Dynamics
    initial: Values = ()
    options: Options
    growth: GrowthOptions
    taper: bool = False

    def route(self, earlier: Checkpoint) -> Task[Result]:
        options = mclachlan_options(self.options, grows=True)
        if options.residuals and not self.options.residuals:
            warn_of_unused("on the exact backend, where growth needs them", residuals=False)
        dynamics = at_output_times(self.dynamics, options.times)
        start = with_all_qubits(self.start, dynamics)
        stated = Problem(start, dynamics)
        stated_observables = stated.wired(options.observables)

        encoding = self._choose_encoding(start, dynamics, earlier)
        ansatz = encoding.start
        values = ansatz.values(self.initial)
        if isinstance(dynamics, Lindblad | Superoperator):
            ansatz, values = purify(ansatz, dynamics, values)
        problem = Problem(ansatz, encoding.dynamics)
        growth_options = self.growth._replace(pool=encoding.pool or self.growth.pool)
        observables = named_operators(options.observables, encoding.operator)
        evolution = Evolution(
            verb=self.verb,
            start=Start.as_given(problem, values),
            options=dataclasses.replace(options, observables=observables),
            growth=Growth.of(problem, values, growth_options, options, earlier),
        )
        return evolution.then(functools.partial(_decode, encoding, stated, stated_observables))

    def _choose_encoding(self, start: Ansatz, dynamics: Dynamics, earlier: Checkpoint) -> Encoding:
        has_pool = self.growth.pool is not None
        if self.taper and has_pool:
            raise VqsError("A tapered run makes its own pool. Leave out pool or taper.")
        if self.taper:
            return taper_problem(start, dynamics)
        if has_pool or legacy.keeps_order_of_modes(earlier):
            return Encoding(start, dynamics)
        return reorder_wires(start, dynamics)


def _decode(
    encoding: Encoding, stated: Problem, observables: Observables, encoded: Result
) -> Result:
    """Return the result on the user's qubits, with the problem as the user has stated it."""
    result = encoding.restored(encoded)
    if encoding.operator:
        result.metadata["problem"] = stated.in_words(observables)
    return result


def mclachlan_options(options: Options, grows: bool) -> Options:
    """Check the options of a run that grows or jumps. With no noise, growth needs the residual."""
    if (options.principle, options.metric) != ("mclachlan", "full"):
        raise VqsError("This takes McLachlan's principle and all of M. Drop principle and metric.")
    needs_residual = grows and not options.chosen_backend.capabilities.shot_noise
    return dataclasses.replace(options, residuals=True) if needs_residual else options
