"""The verbs that compress share their settings, their first circuit and their warnings here."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Progress, no_progress
from vqs_cirq.checkpoints.folder import Checkpoint
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.solve.compression import chain, native, stored
from vqs_cirq.solve.compression.sources import Source
from vqs_cirq.solve.growth.prices import device_of
from vqs_cirq.solve.stepping.options import checked_backend
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit, format_bytes
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.tensors.bricks import Bricks
from vqs_cirq.tensors.fit import Fitter
from vqs_cirq.tensors.mps import Mps, Truncation

# Each truncation may drop this share of the tolerance, since a run makes thousands. Up to so many
# sites a state is small, and only rounding is dropped.
_CUTOFF_SHARE, _SMALL, _ROUNDING = 1e-4, 14, 1e-14
# A deep circuit is followed through so many stages. More would keep a fit nearer to its last.
_STAGES = 8
# So many copies of a state are held at once.
_COPIES = 8
# A warning comes below this fidelity, and where the distance on four typical sites passes this.
_LEAST_FIDELITY, _LOCAL_DISTANCE = 0.8, 0.1


class Compressed(NamedTuple):
    """This is a circuit, with the state that it makes and the fidelity of that to its target.

    Attributes:
        fit: The part of −log(fidelity) that the circuit is to blame for. The rest is truncation.
    """

    circuit: cirq.Circuit
    state: Mps
    fidelity: float
    fit: float


@dataclasses.dataclass(frozen=True)
class Compressor:
    """This fits circuits of one depth to states of one chain.

    Attributes:
        source: Its qubits are in the order of the chain.
        settings: What a result records, and a checkpoint must match.
    """

    source: Source
    fitter: Fitter
    truncation: Truncation
    gate: str
    charge: str | None
    is_operator: bool
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        source: Source,
        terms: Iterable[Sequence[int]],
        depth: int,
        device: DeviceLike | None = None,
        conserve: str | None = None,
        bond: int = 128,
        tolerance: float = 1e-5,
        effort: float = 1.0,
        is_operator: bool = False,
    ) -> Compressor:
        """Check the verbs' arguments. Each of the `terms` lists sites that should be near."""
        sites, chip = len(source.qubits), device_of(device, checked_backend(None))
        if sites < 2:
            raise VqsError("A chain needs two qubits at least. For one, use evolve_adaptive.")
        gate = chip.gate if chip else "cz"
        depth, bond = whole("depth", depth, least=0), whole("bond", bond)
        widest = min(bond, 2 ** (sites // (2 - is_operator)))
        size = 16 * _COPIES * sites * 2 ** (1 + is_operator) * widest**2
        if size > default_memory_limit():
            raise VqsError(f"A bond of {bond} may take {format_bytes(size)} of memory. Lower it.")
        kinds = native.kinds_within(depth, gate, is_operator)
        fitter = Fitter(kinds, positive("tolerance", tolerance), positive("effort", effort))
        if source.state is None:
            order = chain.order_of(source.qubits, terms, len(kinds), chip)
            source = dataclasses.replace(source, qubits=tuple(order))
        charge = None if conserve is None else choice("conserve", conserve, ("number", "parity"))
        layout = chain.layout_of(source.qubits, chip) if chip else {q: q for q in source.qubits}
        settings = {"method": "compressed", "depth": depth, "gate": gate, "bond": bond}
        settings |= {"tolerance": fitter.tolerance, "effort": fitter.effort}
        settings |= {"conserve": charge or "", "layout": encode_layout(layout)}
        cutoff = max(_CUTOFF_SHARE * fitter.tolerance * (sites > _SMALL), _ROUNDING)
        return cls(source, fitter, Truncation(bond, cutoff), gate, charge, is_operator, settings)

    def first(self, checkpoint: Checkpoint, progress: Progress | None) -> tuple[Mps, Bricks]:
        """Return the source's state, and the circuit for it. The checkpoint keeps each stage."""
        source, kinds, progress = self.source, self.fitter.kinds, progress or no_progress
        is_plain = source.circuit is not None and not self.charge
        bricks = native.bricks_of(source.blocks, len(source.qubits), kinds) if is_plain else None
        if bricks:
            return next(source.stages(self.truncation, 1, self.is_operator)), bricks
        # Only the end of a circuit need have its charge.
        stages = source.stages(self.truncation, 1 if self.charge else _STAGES, self.is_operator)
        total = (1 if self.charge or source.state else _STAGES) + 1
        # The last state comes twice, for a rough fit and then a full one.
        for number, state in enumerate(itertools.chain(stages, [None])):
            progress(number, total)
            if state is not None:
                self.check_charge(target := state)
            if (path := checkpoint.step(number)) and path.exists():
                bricks = self.stored(path)[0]
            else:
                bricks = bricks or self._shallow(target)
                bricks = self.fitter.fitted(bricks, target, is_rough=state is not None)[0]
                if path:
                    stored.write_bricks(path, bricks, {})
        progress(total, total)
        assert bricks is not None
        return target, bricks

    def stored(self, path: Path) -> tuple[Bricks, dict[str, Any]]:
        """Return the circuit in a checkpoint's file, and the facts beside it."""
        return stored.read_bricks(path, len(self.source.qubits), self.fitter.kinds, self.charge)

    def _shallow(self, target: Mps) -> Bricks:
        """Fit two layers from the nearest product state, beginning on either kind of bond."""
        turns = [] if self.is_operator else list(enumerate(self._product_gates(target)))
        first = self.fitter.kinds[:2]
        tried = (Bricks.idle(len(target), first, k, self.charge).after(turns) for k in (0, 1))
        fits = [self.fitter.improved(bricks, target, 1.0, 0.1) for bricks in tried]
        return fits[fits[1][1] < fits[0][1] - self.fitter.tolerance][0]

    def _product_gates(self, target: Mps) -> list[np.ndarray]:
        """Project site after site on its likeliest state, which with a charge is 0 or 1."""
        state, carried, gates = target.copy(), np.ones(1), []
        state.move_to(0)
        for tensor in state.tensors:
            rows = np.tensordot(carried, tensor[:, :, 0], 1)
            flip = MATRICES["IX"[np.linalg.norm(rows, axis=1).argmax()]]
            gates.append(flip if self.charge else np.linalg.svd(rows)[0])
            carried = gates[-1][:, 0].conj() @ rows
            carried /= np.linalg.norm(carried)
        return gates

    def check_charge(self, state: Mps) -> None:
        """Refuse a state that lacks the one charge which the circuit is to keep."""
        turned = state.copy()
        for site in range(len(state)) if self.charge else ():
            turn = np.diag([1, -1 if self.charge == "parity" else np.exp(1j)])
            turned.turn(turn, site)
            if self.is_operator:
                turned.tensors[site] = turned.tensors[site] * turn.diagonal().conj()[:, None]
        if abs(state.overlap(turned)) < 1 - 1e-4 - 10 * state.lost:
            raise VqsError(
                f"The state has no one {self.charge} of ones, so that cannot be conserved. Check "
                "the start and the Hamiltonian, or leave conserve out."
            )

    def finished(self, bricks: Bricks, target: Mps) -> Compressed:
        """Return the native circuit, and its fidelity to the target as that was before any cut."""
        wider = self.truncation._replace(bond=2 * max(self.truncation.bond, 64))
        state = bricks.state(wider, self.is_operator)
        fit = max(state.lost - math.log(max(abs(target.overlap(state)) ** 2, 1e-300)), 0.0)
        return Compressed(self.circuit(bricks), state, math.exp(-fit - target.lost), fit)

    def circuit(self, bricks: Bricks) -> cirq.Circuit:
        """Return the bricks in native gates, on the source's qubits."""
        return native.circuit_of(bricks, self.source.qubits, self.gate, self.is_operator)

    def warning(self, fidelity: float, fit: float, circuit: cirq.Circuit, when: str = "") -> str:
        """Return the sentence that names the cause of a low fidelity, or nothing."""
        local = math.sqrt((1 - fidelity) * min(4 / len(self.source.qubits), 1))
        if fidelity >= _LEAST_FIDELITY and local <= _LOCAL_DISTANCE:
            return ""
        opening = f"The fidelity falls to {fidelity:.3g}{when}"
        if fit < -math.log(max(fidelity, 1e-300)) / 2:
            bond = self.truncation.bond
            return f"{opening}, as the bond dimension {bond} cannot hold the state. Raise bond."
        depth, used = self.settings["depth"], len(circuit) // 2
        if depth - used >= native_gate(self.gate).count([]):
            return (
                f"{opening}, at the depth {used} of {depth}. A deeper circuit would take longer to "
                "fit than was allowed: raise effort."
            )
        return f"{opening}, as the depth {depth} is too small for the state. Raise depth."
