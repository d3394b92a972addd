"""The verb that fits one shallow circuit to a deep one, or to a matrix product state."""

from __future__ import annotations

from vqs_cirq.algorithms.compression import costs
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.given import is_on_a_path, is_on_neighbours
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Progress, no_progress
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.tapering import tagged_as
from vqs_cirq.results.compression import Compression
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.tasks.identity import Identity

# The stages and the added layers of one compression cost about so many whole fits.
_FITS = 5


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
    stages, and one that is within the depth already is only written in native gates. The fidelity
    includes what truncation has lost.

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
    with open_checkpoint(checkpoint) as saved, threads.single_blas:
        settings = compressor.settings | {"target": source.fingerprint, "unitary": bool(unitary)}
        saved.claim(Identity("compress", Description(), settings))
        found = _compress(compressor, saved, progress or no_progress)
        saved.finish()
    return Compression(tagged_as(found.circuit, source.circuit), found.fidelity)


def _compress(compressor: Compressor, checkpoint: Checkpoint, progress: Progress) -> Compression:
    given = compressor.given
    if given is not None and is_on_neighbours(given, compressor.source.qubits, compressor.chip):
        if compressor.charge:
            compressor.check_charge(compressor.source_state)
        progress(1, 1)
        return Compression(given, 1.0)
    seconds = costs.fit_seconds(len(compressor.source.qubits), compressor.fitter.effort, _FITS)
    costs.warn_if_long(seconds, "Lower effort, or take fewer qubits.")
    target, bricks = compressor.first(checkpoint, progress)
    found = compressor.finished(bricks, target)
    is_short = found.fidelity < 1 - compressor.fitter.tolerance
    if is_short and given is not None and is_on_a_path(given, compressor.chip):
        return Compression(given, 1.0)
    if compressor.is_low(found.fidelity):
        warn(compressor.warning(found.fidelity, found.fit, found.circuit), AnsatzWarning)
    return Compression(found.circuit, found.fidelity)
