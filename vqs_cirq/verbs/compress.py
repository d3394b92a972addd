"""The verb `compress`: one shallow circuit for a deep one, or for a matrix product state."""

from __future__ import annotations

from typing import Unpack

from vqs_cirq.algorithms.compression.compressing import CircuitCompression
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.results.compression import Compression
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(without=("executor", "dry_run"))
def compress(
    target: SourceLike,
    *,
    depth: int,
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

    Args:
        target: A pure state: a Cirq or Qiskit circuit, a result, a state vector, or quimb's or
            TeNPy's finite state.
        depth: The most layers of CZs, or of the device's native gate.
        unitary: Whether to fit the circuit's whole unitary, up to its phase.
        device: Gives the native gate, and the couplers along which its qubits are chained.
        conserve: `"number"` keeps the number of ones in every shot, and `"parity"` its parity.
        bond: The largest bond dimension of the target. It bounds the time and the memory.
        tolerance: No layer is added once the infidelity is below this.
        effort: A factor on the work of each fit. Each doubling allows one more layer of gates.
        checkpoint: A folder. The same call with the same folder goes on where it stopped.
        progress: Called with the stages that are done, and the most that there will be.
        callback: Called with a `Step` after each stage. Its `time` counts the stages from 0, and
            its `residual` is the infidelity to the whole target. If it returns True, the circuit
            so far is returned, with that fidelity.

    Returns:
        The circuit and its fidelity.

    >>> import cirq, vqs_cirq as vqs
    >>> a, b, c = cirq.LineQubit.range(3)
    >>> deep = cirq.Circuit([cirq.XX(a, b) ** 0.01, cirq.XX(b, c) ** 0.02] * 20)
    >>> shallow = vqs.compress(deep, depth=4)
    >>> shallow.depth, round(shallow.fidelity, 4)
    (4, 1.0)
    """
    source = Source.of(target)
    if unitary and source.circuit is None:
        raise VqsError("A state has no one unitary. Give a circuit, or leave unitary out.")
    compressor = Compressor.of(
        source,
        (block.sites for block in source.blocks),
        depth=depth,
        device=device,
        conserve=conserve,
        bond=bond,
        tolerance=tolerance,
        effort=effort,
        is_operator=bool(unitary),
    )
    return CircuitCompression(compressor=compressor)
