"""In adaptive evolution the ansatz grows when the residual asks for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Unpack

from vqs_cirq.algorithms.evolution.run import Run, completed
from vqs_cirq.algorithms.growth.encoding import Encoding, reordered, tapered
from vqs_cirq.algorithms.growth.environment import purified
from vqs_cirq.algorithms.growth.growth import THRESHOLD, Growth, GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.stepping.options import Keywords, Options, takes_options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, Lindblad, Superoperator, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike, named_operators
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.result import Result
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.checkpoint import Checkpoint


@takes_options()
def evolve_adaptive(
    ansatz: AnsatzLike,
    dynamics: Dynamics,
    initial: Values = (),
    *,
    threshold: float = THRESHOLD,
    pool: Iterable[OperatorLike] | str | None = None,
    device: DeviceLike | None = None,
    max_parameters: int = 1000,
    depth_price: float = 0.0,
    taper: bool = False,
    **options: Unpack[Keywords],
) -> Result:
    """Evolve by McLachlan's principle, appending rotations exp(−iθP/2) at θ = 0 as needed.

    Of the `pool`, the rotations that lower the residual most for their gates are taken. On the
    exact backend the run goes back to do so wherever a step would pass `threshold`, and drops
    rotations that have come to do nothing. On a sampler a rotation is added once its measured fall
    stands above its error bar. An open system gets an environment qubit for each of its own.

    `Result.ansatz` is the grown ansatz. A parameter is 0 before it was added and after it was
    dropped, and `Result.circuit` then leaves its gate out.

    Args:
        ansatz: What to start from. It may have no parameters, and be an empty circuit.
        dynamics: Any equation of motion.
        initial: The values of the ansatz's own parameters.
        threshold: The residual that is tolerated; for a mixed state of dimension d, d times the
            residual. Real time keeps further below it at first, since its errors never fade.
            A given value is in the square of H's unit. The default is 10⁻³·u², where u is
            1/`duration`, kept within the range of the sizes of H's terms and the rates.
        pool: Operators whose Pauli strings may be added; a `FermionOperator` is added as a whole.
            `"excitations"` are the single and double ones that H has out of the start's filled
            modes. By default H's terms in real time, those for a molecule in imaginary time, and
            otherwise strings on one and two qubits. With that default, fermions in real time are
            put in the order with the shortest hops, and CZs at the circuit's end undo that.
        device: Keeps the pool to the device's couplers, in the layout that the result's
            `metadata["layout"]` records, and prices rotations by them. By default the backend's.
        max_parameters: Growth stops here.
        depth_price: What a layer of depth costs, in two-qubit gates. Above 0, growth prefers the
            rotations that fit beside those that are there.
        taper: Whether to remove a qubit for each product of Z's that H and the start conserve.

    Returns:
        A `Result` as that of `evolve`, with the grown `ansatz`.

    >>> import cirq, vqs_cirq as vqs
    >>> result = evolve_adaptive(cirq.Circuit(), vqs.RealTime("X0"), duration=1, dt=0.5)
    >>> result.parameters.round(3).T
    array([[0., 1., 2.]])
    """
    growth = GrowthOptions(threshold, pool, device, max_parameters, depth_price)
    return grown("evolve_adaptive", ansatz, dynamics, initial, Options.of(options), growth, taper)


def grown(
    verb: str,
    ansatz: AnsatzLike,
    dynamics: Dynamics,
    initial: Values,
    options: Options,
    asked: GrowthOptions,
    taper: bool = False,
    share: float = 1.0,
) -> Result:
    """Run a growing ansatz in the encoding that suits it, and return the result in the user's."""
    wants_residuals = options.residuals
    options = mclachlan_options(options, grows=True)
    if options.residuals and not wants_residuals:
        warn_of_unused("on the exact backend, where growth needs them", residuals=False)
    dynamics = at_output_times(dynamics, options.times)
    start = with_all_qubits(ansatz, dynamics)
    if taper and asked.pool is not None:
        raise VqsError("A tapered run makes its own pool. Leave out pool or taper.")
    is_settled = Checkpoint.peek(options.checkpoint).choice("order")
    stated = Problem(start, dynamics)
    stated_observables = stated.wired(options.observables)
    encode = tapered if taper else reordered if asked.pool is None and not is_settled else Encoding
    encoding = encode(start, dynamics)
    begun, values = encoding.start, encoding.start.values(initial)
    if isinstance(dynamics, Lindblad | Superoperator):
        begun, values = purified(begun, dynamics, values)
    problem = Problem(begun, encoding.dynamics)
    asked = asked._replace(pool=encoding.pool or asked.pool)
    growth = Growth.of(problem, values, asked, options)
    observables = named_operators(options.observables, encoding.operator)
    own = dataclasses.replace(options, observables=observables)
    result = encoding.restored(completed(Run(verb, problem, values, own, growth, share=share)))
    if encoding.operator:
        result.metadata["problem"] = stated.in_words(stated_observables)
    return result


def mclachlan_options(options: Options, grows: bool) -> Options:
    """Check the options of a run that grows or jumps. With no noise, growth needs the residual."""
    if (options.principle, options.metric) != ("mclachlan", "full"):
        raise VqsError("This takes McLachlan's principle and all of M. Drop principle and metric.")
    needs_residual = grows and not options.chosen_backend.capabilities.shot_noise
    return dataclasses.replace(options, residuals=True) if needs_residual else options
