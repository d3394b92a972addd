"""The verb `evolve_compressed`: a shallow circuit for the true state at each output time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.evolving import CompressedEvolution
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.algorithms.lattice.compiling import LatticeCompiler
from vqs_cirq.algorithms.lattice.evolving import LatticeEvolution, lattice_of
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.compiler.layout.embedding import EmbeddingError
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.spin_lattice import NoLatticeError
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The fidelity of a fitted level below which the user is told that its circuit is the start. A
# judgement: a Pauli string may then differ by 0.06 from that of DMRG's state.
_LEAST_START_FIDELITY = 0.999


@verb(without=("dry_run",))
def evolve_compressed(
    start: SourceLike,
    dynamics: Dynamics,
    *,
    duration: float,
    dt: float,
    depth: int | Literal["auto"],
    observables: Mapping[str, OperatorLike] | None = None,
    device: DeviceLike | None = None,
    conserve: str | None = None,
    bond: int = 128,
    tolerance: float = 1e-5,
    effort: float = 1.0,
    max_step: float | None = None,
    **controls: Unpack[ControlKeywords],
) -> Task[Result]:
    """Maximise |⟨ψ(t)|C|0⟩|² at each output time, over circuits C up to a given depth.

    The circuits follow H's own graph if that is no chain, for real time from a product state under
    constant fields and XX, YY and ZZ bonds. Their angles are then fitted on patches of the lattice,
    and on more than 20 sites the `fidelities` are estimates.

    Otherwise they are brick circuits on a chain, and ψ(t) is held as a matrix product state. The
    qubits keep their own order; a long ring is folded, as `metadata["layout"]` lists them.
    In real time and on more than ten sites, a circuit of fidelity above 0.9 is also given about
    ψ(t)'s Loschmidt echo and entropies, at a small cost in that fidelity. Imaginary time keeps the
    start's symmetry sector, and warns where it cannot.

    The `expectations` are the circuit's. `exact` has those of ψ(t), or NaN on a lattice too wide to
    hold it.

    Args:
        start: A circuit, a bit string, a state vector, or quimb's or TeNPy's finite state. A
            result stands for its circuit, and its `to_state().true_state` for the true state.
        dynamics: `RealTime` or `ImaginaryTime`. H may depend on time, and have terms of any range.
        duration: The last output time.
        dt: The spacing of the output.
        depth: The most layers of CZs, or of the device's native gate. With a device, `"auto"` takes
            the depth at which the fit and the device's noise together err least.
        observables: Operators by name.
        device: Gives the native gate, and good qubits for `metadata["layout"]`.
        conserve: `"number"` keeps the number of ones in every shot, and `"parity"` its parity.
        bond: The largest bond dimension of ψ(t). It bounds the time and the memory.
        tolerance: No layer is added once the infidelity is below this.
        effort: A factor on the work of each fit. Each doubling allows one more layer of gates.
        max_step: No time step is longer. With it, a short chain too is followed in steps.
        checkpoint: A folder. The same call goes on where it stopped, as does a longer one.
        progress: Called with the number of output times done, and their total.
        callback: Called with a `Step` at each output time, whose `residual` is the infidelity.
        executor: Runs the patches of a lattice at once. It may be Dask's.

    Returns:
        A `Result` with a `circuit(time)` for each time. Its `fidelities` include what truncation
        and the time steps have lost. Each row keeps its matrix product state, or the chain on
        which to contract one, so `measure` finds further observables at any size.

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
    if isinstance(start, Minimum) and start.fidelity < _LEAST_START_FIDELITY:
        warn(
            f"The start is a circuit with the fidelity {start.fidelity:.3g} to DMRG's state, and "
            "all true values are those of evolving that circuit. To evolve DMRG's state, give "
            "start.to_state().true_state, or else start.circuit to go on with no warning.",
            InputWarning,
        )
    chip = device_of(device, checked_backend(None))
    settings: dict[str, Any] = {"conserve": conserve, "tolerance": tolerance, "effort": effort}
    on_a_chain = functools.partial(
        _evolve_on_chain, source, dynamics, options, depth=depth, device=chip, bond=bond, **settings
    )
    try:
        lattice = lattice_of(source, dynamics)
        if lattice.is_chain and depth != "auto":
            return on_a_chain()
        qubits = tuple(sorted(source.qubits))
        compiler = LatticeCompiler.of(
            lattice, qubits, duration=float(options.duration), depth=depth, chip=chip, **settings
        )
    except NoLatticeError as error:
        if depth == "auto":
            raise VqsError(f'depth="auto" does not serve here: {error}. Give a number.') from error
        return on_a_chain()
    except EmbeddingError as error:
        return _fall_back_to_chain(on_a_chain, error)
    return LatticeEvolution(
        compiler=compiler,
        dynamics=dynamics,
        options=options,
        bond=whole("bond", bond),
        on_a_chain=on_a_chain,
    )


def _evolve_on_chain(
    source: Source, dynamics: RealTime | ImaginaryTime, options: Options, **settings: Any
) -> Task[Result]:
    hamiltonian = dynamics.hamiltonian.wired(source.qubits)
    terms = (list(pauli.letters) for pauli in hamiltonian.paulis)
    compressor = Compressor.of(source, terms, is_quench=isinstance(dynamics, RealTime), **settings)
    return CompressedEvolution(compressor=compressor, dynamics=dynamics, options=options)


def _fall_back_to_chain(
    on_a_chain: Callable[[], Task[Result]], error: EmbeddingError
) -> Task[Result]:
    """Return the task on a chain, for a graph that the device lacks, or else raise its error."""
    try:
        task = on_a_chain()
    except VqsError:
        raise error from None
    warn(f"{error} The circuits follow a chain through the sites instead.", InputWarning)
    return task
