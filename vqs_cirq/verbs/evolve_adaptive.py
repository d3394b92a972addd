"""The verb `evolve_adaptive`: time evolution of an ansatz that grows as it needs to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Unpack

from vqs_cirq.algorithms.evolution.grown import GrownEvolution
from vqs_cirq.algorithms.growth.growth import THRESHOLD, GrowthOptions
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.result import Result
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(Options)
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
) -> Task[Result]:
    """Evolve by McLachlan's principle, appending rotations exp(−iθP/2) at θ = 0 as needed.

    Of the `pool`, the rotations that lower the residual most for their gates are taken. On the
    exact backend the run goes back to do so wherever a step would pass `threshold`, and drops
    rotations that have come to do nothing. On a sampler a rotation is added once its measured fall
    stands above its error bar. An open system gets an environment qubit for each of its own.

    `Result.ansatz` is the grown ansatz. A parameter is 0 before it was added and after it was
    dropped, and `Result.circuit` then leaves its gate out.

    Args:
        ansatz: What to start from: any state, or an ansatz. It may be an empty circuit.
        dynamics: Any equation of motion.
        initial: The values of the parameters that it has at the start.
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
    growth = GrowthOptions(
        threshold=threshold,
        pool=pool,
        device=device,
        max_parameters=max_parameters,
        depth_price=depth_price,
    )
    return GrownEvolution(
        verb="evolve_adaptive",
        start=ansatz,
        dynamics=dynamics,
        initial=initial,
        options=Options.of(options),
        growth=growth,
        taper=taper,
    )
