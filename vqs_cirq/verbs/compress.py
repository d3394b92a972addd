"""The verb `compress`: one shallow circuit for a deep one, or for a matrix product state."""

from __future__ import annotations

from typing import Any, Literal, Unpack

from vqs_cirq.algorithms.compression.compressing import CircuitCompression
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.algorithms.lattice.compiling import LatticeCompiler
from vqs_cirq.algorithms.lattice.unitary import LatticeCompression
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.dynamics import Dynamics, RealTime
from vqs_cirq.model.spin_lattice import NoLatticeError, SpinLattice
from vqs_cirq.results.compression import Compression
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(without=("dry_run",))
def compress(
    target: SourceLike | RealTime,
    *,
    depth: int | Literal["auto"],
    duration: float | None = None,
    unitary: bool = False,
    device: DeviceLike | None = None,
    conserve: str | None = None,
    bond: int = 128,
    tolerance: float = 1e-6,
    effort: float = 1.0,
    **controls: Unpack[ControlKeywords],
) -> Task[Compression]:
    """Maximise |⟨target|C|0⟩|² over brick circuits C on a chain, up to a given depth.

    With `unitary` it is |Tr(U†C)|²/4ⁿ for the target's unitary U, so that C stands for U on every
    input and can be repeated (Le, Sun and Mendl, arXiv 2501.08872). A deep circuit is followed in
    stages, and one that is within the depth already is only written in native gates. The fidelity
    includes what truncation has lost.

    For `RealTime(H)`, U is exp(−iH·duration), and C follows H's own graph on H's own qubits. H has
    fields and XX, YY and ZZ bonds. The angles are fitted on patches of the lattice, so any size
    serves. The fidelity is exact on up to 10 sites, within a percent of the infidelity on up to 20,
    and an estimate on more.

    Args:
        target: A pure state: a Cirq or Qiskit circuit, a result, a state vector, or quimb's or
            TeNPy's finite state. With `unitary`, a circuit or `RealTime`.
        depth: The most layers of CZs, or of the device's native gate. For `RealTime` with a device,
            `"auto"` takes the depth at which the fit and the noise together err least.
        duration: The time for which `RealTime` evolves.
        unitary: Whether to fit the circuit's whole unitary, up to its phase.
        device: Gives the native gate, and the couplers that the circuit must keep to.
        conserve: `"number"` keeps the number of ones in every shot, and `"parity"` its parity.
        bond: The largest bond dimension of the target. It bounds the time and the memory.
            `RealTime` is fitted on state vectors, and needs none.
        tolerance: No layer is added once the infidelity is below this.
        effort: A factor on the work of each fit. Each doubling allows one more layer of gates.
        checkpoint: A folder. The same call with the same folder goes on where it stopped.
        progress: Called with the stages that are done, and the most that there will be.
        callback: Called with a `Step` after each stage. Its `time` counts the stages from 0, and
            its `residual` is the infidelity to the whole target. If it returns True, the circuit
            so far is returned, with that fidelity.
        executor: Runs the patches of a lattice at once. It may be Dask's.

    Returns:
        The circuit and its fidelity.

    >>> import cirq, vqs_cirq as vqs
    >>> a, b, c = cirq.LineQubit.range(3)
    >>> deep = cirq.Circuit([cirq.XX(a, b) ** 0.01, cirq.XX(b, c) ** 0.02] * 20)
    >>> shallow = vqs.compress(deep, depth=4)
    >>> shallow.depth, round(shallow.fidelity, 4)
    (4, 1.0)
    """
    if isinstance(target, Dynamics):
        if not isinstance(target, RealTime) or not unitary:
            raise VqsError(
                "Of an equation of motion, compress takes only RealTime, with unitary=True. For "
                "the state that a start evolves into, use evolve_compressed."
            )
        if duration is None:
            raise VqsError("RealTime needs a duration: the t of exp(−iHt).")
        whole("bond", bond)
        return _compress_dynamics(
            target,
            duration=positive("duration", duration, or_zero=True),
            depth=depth,
            chip=device_of(device, checked_backend(None)),
            conserve=conserve,
            tolerance=tolerance,
            effort=effort,
        )
    if duration is not None or isinstance(depth, str) and depth == "auto":
        raise VqsError(
            'A duration and depth="auto" serve only where the target is RealTime. For exp(−iHt), '
            "give RealTime(H) and unitary=True."
        )
    source = Source.of(target)
    if unitary and source.circuit is None:
        raise VqsError("A state has no one unitary. Give a circuit, or leave unitary out.")
    compressor = Compressor.of(
        source,
        (block.sites for block in source.blocks),
        depth=whole("depth", depth, least=0),
        device=device,
        conserve=conserve,
        bond=bond,
        tolerance=tolerance,
        effort=effort,
        is_operator=bool(unitary),
    )
    return CircuitCompression(compressor=compressor)


def _compress_dynamics(
    dynamics: RealTime, *, duration: float, **settings: Any
) -> Task[Compression]:
    qubits = tuple(dynamics.qubits())
    try:
        if not qubits:
            raise NoLatticeError("H acts on no qubit")
        lattice = SpinLattice.of(dynamics.hamiltonian.wired(qubits), len(qubits))
        compiler = LatticeCompiler.of(lattice, qubits, duration=duration, **settings)
    except NoLatticeError as error:
        raise VqsError(
            f"exp(−iHt) cannot be fitted on H's own graph: {error}. Make its circuit with "
            "product_formula, and compress that with unitary=True."
        ) from error
    return LatticeCompression(compiler=compiler, duration=duration)
