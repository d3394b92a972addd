"""What the verbs that compress share: their settings, their first circuit and their warnings."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.algorithms.compression import costs, native, stored
from vqs_cirq.algorithms.compression.given import rewrite_within
from vqs_cirq.algorithms.compression.restarts import improve_by_restarts
from vqs_cirq.algorithms.compression.single_gates import fit_single_gates
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.backend.protocol import Progress, no_progress
from vqs_cirq.compiler.layout import chains
from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.fit import Fitter
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.tasks.checkpoint import Checkpoint

# Each truncation may drop this share of the tolerance, since a run makes thousands. Up to so many
# sites a state is small, and only rounding is dropped.
_CUTOFF_SHARE, _SMALL, _ROUNDING = 1e-4, 14, 1e-14
# A deep circuit is followed through so many stages. More would keep a fit nearer to its last.
_STAGES = 8
# A warning comes below this fidelity, and where the distance on four typical sites passes this.
_LEAST_FIDELITY, _LOCAL_DISTANCE = 0.8, 0.1


class Compressed(NamedTuple):
    """A circuit, with the state that it makes and the fidelity of that to its target.

    Attributes:
        fit: The part of −log(fidelity) that the circuit is to blame for. The rest is truncation.
        is_given: Whether it is the circuit for the source's state, and not that of the bricks.
    """

    circuit: cirq.Circuit
    state: Mps
    fidelity: float
    fit: float
    is_given: bool = False


@dataclasses.dataclass(frozen=True)
class Compressor:
    """Fits circuits of one depth to states of one chain.

    Attributes:
        source: Its qubits are in the order of the chain.
        settings: What a result records, and a checkpoint must match.
    """

    source: Source
    fitter: Fitter
    truncation: Truncation
    chip: Device | None
    gate: str
    charge: str | None
    is_operator: bool
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        source: Source,
        terms: Iterable[Sequence[int]],
        *,
        depth: int,
        device: DeviceLike | None = None,
        conserve: str | None = None,
        bond: int = 128,
        tolerance: float = 1e-5,
        effort: float = 1.0,
        is_operator: bool = False,
    ) -> Compressor:
        """Check the verbs' arguments. Each of the `terms` lists sites that should be near."""
        sites = len(source.qubits)
        depth = whole("depth", depth, least=0)
        bond = whole("bond", bond)
        effort = positive("effort", effort)
        costs.check_size(sites, depth, bond, effort, is_operator)
        chip = device_of(device, checked_backend(None))
        if sites < 2:
            raise VqsError("A chain needs two qubits at least. For one, use evolve_adaptive.")
        gate = chip.gate if chip else "cz"
        kinds = native.kinds_within(depth, gate, is_operator)
        fitter = Fitter(kinds, positive("tolerance", tolerance), effort)
        if source.state is None:
            order = chains.order_of(source.qubits, terms, len(kinds), chip)
            source = dataclasses.replace(source, qubits=tuple(order))
        charge = None if conserve is None else choice("conserve", conserve, ("number", "parity"))
        layout = chains.layout_of(source.qubits, chip) if chip else {q: q for q in source.qubits}
        settings = {"method": "compressed", "depth": depth, "gate": gate, "bond": bond}
        settings |= {"tolerance": fitter.tolerance, "effort": fitter.effort}
        settings |= {"conserve": charge or "", "layout": encode_layout(layout)}
        cutoff = max(_CUTOFF_SHARE * fitter.tolerance * (sites > _SMALL), _ROUNDING)
        return cls(
            source=source,
            fitter=fitter,
            truncation=Truncation(bond, cutoff),
            chip=chip,
            gate=gate,
            charge=charge,
            is_operator=is_operator,
            settings=settings,
        )

    @functools.cached_property
    def given(self) -> cirq.Circuit | None:
        """The source's circuit in native gates, if that is within the depth."""
        return rewrite_within(self.settings["depth"], self.source, self.gate, self.is_operator)

    @functools.cached_property
    def _single_gates(self) -> Bricks | None:
        """Layers of one native gate each that make the source's state, if any are found."""
        if self.is_operator or self.charge:
            return None
        return fit_single_gates(self.fitter, self.source_state, self.settings["depth"], self.gate)

    def source_circuit(self) -> tuple[cirq.Circuit, Mps] | None:
        """Return a circuit within the depth that makes the source's state, and what it makes."""
        is_on_chain = all(block.sites[-1] - block.sites[0] < 2 for block in self.source.blocks)
        if is_on_chain and self.given is not None:
            return self.given, self.source_state
        if bricks := self._single_gates:
            return self.circuit(bricks), bricks.state(self.truncation)
        return None

    @functools.cached_property
    def source_state(self) -> Mps:
        """The source's state, or its unitary."""
        return next(self.source.stages(self.truncation, 1, self.is_operator))

    def first(
        self, checkpoint: Checkpoint, progress: Progress | None, first_step: int = 0
    ) -> tuple[Mps, Bricks]:
        """Return the source's state, and the circuit for it. The checkpoint keeps each stage."""
        source = self.source
        progress = progress or no_progress
        bricks = None
        if source.circuit is not None and not self.charge:
            bricks = native.bricks_of(source.blocks, len(source.qubits), self.fitter.kinds)
        if bricks:
            progress(1, 1)
            return self.source_state.copy(), bricks
        # Only the end of a circuit need have its charge.
        stages = source.stages(self.truncation, 1 if self.charge else _STAGES, self.is_operator)
        total = (1 if self.charge or source.state else _STAGES) + 1
        # The last state comes twice, for a rough fit and then a full one.
        for number, state in enumerate(itertools.chain(stages, [None])):
            progress(number, total)
            if state is not None:
                self.check_charge(target := state)
            if (path := checkpoint.step(first_step + number)) and path.exists():
                bricks = self.stored(path)[0]
            else:
                bricks = bricks or self._shallow(target)
                bricks, loss = self.fitter.fitted(bricks, target, is_rough=state is not None)
                if state is None:
                    bricks = improve_by_restarts(self.fitter, bricks, loss, target)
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
        (even, even_loss), (odd, odd_loss) = (
            self.fitter.improved(bricks, target, loss=1.0, share=0.1) for bricks in tried
        )
        return odd if odd_loss < even_loss - self.fitter.tolerance else even

    def _product_gates(self, target: Mps) -> list[np.ndarray]:
        """Project site after site on its likeliest state, which with a charge is 0 or 1."""
        state = target.copy()
        carried = np.ones(1)
        gates = []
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

    def rated(self, bricks: Bricks, target: Mps) -> Compressed:
        """Return the native circuit, and its fidelity to the target as that was before any cut."""
        wider = self.truncation._replace(bond=2 * max(self.truncation.bond, 64))
        state = bricks.state(wider, self.is_operator)
        fit = _loss(state, target)
        return Compressed(self.circuit(bricks), state, math.exp(-fit - target.lost), fit)

    def finished(self, bricks: Bricks, target: Mps) -> Compressed:
        """Return the bricks' circuit, or the source's if they fall short and that is nearer."""
        fitted = self.rated(bricks, target)
        if fitted.fit <= self.fitter.tolerance or _loss(self.source_state, target) >= fitted.fit:
            return fitted
        if found := self.source_circuit():
            circuit, made = found
            kept = _loss(made, target)
            if kept < fitted.fit:
                return Compressed(circuit, made, math.exp(-kept - target.lost), kept, is_given=True)
        return fitted

    def circuit(self, bricks: Bricks) -> cirq.Circuit:
        """Return the bricks in native gates, on the source's qubits."""
        return native.circuit_of(bricks, self.source.qubits, self.gate, self.is_operator)

    def is_low(self, fidelity: float) -> bool:
        """Tell whether a fidelity is so low that the user must be warned."""
        local = math.sqrt((1 - fidelity) * min(4 / len(self.source.qubits), 1))
        return not (fidelity >= _LEAST_FIDELITY and local <= _LOCAL_DISTANCE)

    def warning(self, fidelity: float, fit: float, circuit: cirq.Circuit, when: str = "") -> str:
        """Return the sentence that names the cause of a low fidelity."""
        opening = f"The fidelity falls to {fidelity:.3g}{when}"
        if fit < -math.log(max(fidelity, 1e-300)) / 2:
            bond = self.truncation.bond
            return f"{opening}, as the bond dimension {bond} cannot hold the state. Raise bond."
        depth = self.settings["depth"]
        used = len(circuit) // 2
        if depth - used >= native_gate(self.gate).count([]):
            return (
                f"{opening}, at the depth {used} of {depth}. The fit has ended in a local optimum, "
                "or more layers would take longer than was allowed: raise effort."
            )
        return (
            f"{opening}, which is the best that the fit has found within the depth {depth}. The "
            "state may need more layers, or the fit may have missed its circuit. Raise depth."
        )


def _loss(state: Mps, target: Mps) -> float:
    """Return −log of the fidelity that a circuit's state had to the target before it was cut."""
    return max(state.lost - math.log(max(abs(target.overlap(state)) ** 2, 1e-300)), 0.0)
