"""This verb fits one shallow circuit to a deep one, or to a matrix product state."""

from __future__ import annotations

from typing import NamedTuple

import cirq

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.checkpoints.folder import open_checkpoint
from vqs_cirq.checkpoints.identity import Identity
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.solve.compression.compressor import Compressor
from vqs_cirq.solve.compression.sources import Source, SourceLike
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.kernels import threads


class Compression(NamedTuple):
    """This is the `circuit` that `compress` has found, and its `fidelity` to the target.

    >>> import vqs_cirq as vqs
    >>> circuit, fidelity = vqs.compress([0.6, 0, 0, 0.8], depth=1)
    >>> round(fidelity, 4)
    1.0
    """

    circuit: cirq.Circuit
    fidelity: float

    @property
    def depth(self) -> int:
        """This is the number of the circuit's layers of two-qubit gates."""
        return len(self.circuit) // 2

    def __repr__(self) -> str:
        size = f"{len(self.circuit.all_qubits())} qubits at depth {self.depth}"
        return f"<Compression: {size}, fidelity {self.fidelity:.8g}>"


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
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
) -> Compression:
    """Maximise |⟨target|C|0⟩|² over brick circuits C on a chain, up to a given depth.

    With `unitary` it is |Tr(U†C)|²/4ⁿ for the target's unitary U, so that C stands for U on every
    input and can be repeated (Le, Sun and Mendl, arXiv 2501.08872). A deep circuit is followed in
    stages. The fidelity includes what truncation has lost.

    Args:
        target: A Cirq or Qiskit circuit, a state vector, or quimb's or TeNPy's finite state.
        depth: The most layers of CZs, or of the device's native gate.
        unitary: Whether to fit the circuit's whole unitary, up to its phase.
        device: As in `evolve_compressed`.
        conserve: Likewise.
        bond: Likewise.
        tolerance: Likewise.
        effort: Likewise.
        checkpoint: A folder. The same call with the same folder goes on where it stopped.
        progress: Called with the stages that are done, and the most that there will be.

    Returns:
        The circuit and its fidelity.

    >>> import cirq, vqs_cirq as vqs
    >>> a, b, c = cirq.LineQubit.range(3)
    >>> deep = cirq.Circuit([cirq.XX(a, b) ** 0.01, cirq.XX(b, c) ** 0.02] * 20)
    >>> found = vqs.compress(deep, depth=4)
    >>> found.depth, round(found.fidelity, 4)
    (4, 1.0)
    """
    source = Source.of(target)
    if unitary and source.circuit is None:
        raise VqsError("A state has no one unitary. Give a circuit, or leave unitary out.")
    terms = (block.sites for block in source.blocks)
    compressor = Compressor.of(
        source, terms, depth, device, conserve, bond, tolerance, effort, bool(unitary)
    )
    with open_checkpoint(checkpoint) as saved, threads.single_blas:
        own = compressor.settings | {"target": source.fingerprint, "unitary": bool(unitary)}
        saved.claim(Identity("compress", Description(), own))
        goal, bricks = compressor.first(saved, progress)
        found = compressor.finished(bricks, goal)
        saved.finish()
    if sentence := compressor.warning(found.fidelity, found.fit, found.circuit):
        warn(sentence, AnsatzWarning)
    return Compression(found.circuit, found.fidelity)
