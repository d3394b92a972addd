"""The verb `evolve_compressed`: a shallow circuit for the true state at each output time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.evolving import CompressedEvolution
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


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
        and the time steps have lost. Each row keeps its matrix product state, so `measure` finds
        further observables on a chain of any length.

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
    hamiltonian = dynamics.hamiltonian.wired(source.qubits)
    compressor = Compressor.of(
        source,
        (list(pauli.letters) for pauli in hamiltonian.paulis),
        depth=depth,
        device=device,
        conserve=conserve,
        bond=bond,
        tolerance=tolerance,
        effort=effort,
    )
    return CompressedEvolution(compressor=compressor, dynamics=dynamics, options=options)
