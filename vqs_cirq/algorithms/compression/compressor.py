"""What all compressions share: their settings, the fit to their source, and their warnings."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.algorithms.compression import brickwork, costs, stored
from vqs_cirq.algorithms.compression.given import rewrite_within
from vqs_cirq.algorithms.compression.products import product_gates
from vqs_cirq.algorithms.compression.restarts import improve_by_restarts
from vqs_cirq.algorithms.compression.single_gates import fit_single_gates
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.backend.protocol import Progress, no_progress
from vqs_cirq.compiler.layout import chains
from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.fit import Challengers, Fitter
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.tasks.checkpoint import Checkpoint

# The share of the tolerance that one truncation may drop. A judgement: a run makes thousands.
_CUTOFF_SHARE = 1e-4
# That share in a quench, since small Schmidt values decide its echo. On 40 free fermions near a
# zero of the echo, the shares 10⁻⁴, 10⁻⁶ and 10⁻⁷ left errors of 31%, 5% and 1.5%.
ECHO_CUTOFF_SHARE = 1e-7
# The most sites on which only rounding is dropped. The default bond of 128 = 2⁷ holds them whole.
_SMALL_CHAIN = 14
# The weight of a Schmidt value that is only rounding: about fifty times a double's precision.
_ROUNDING = 1e-14
# The stages in which a deep circuit is followed. A judgement: more keep each fit nearer to the
# last, and take longer.
_STAGES = 8
# The fidelity below which the user is warned. A judgement.
_LEAST_FIDELITY = 0.8
# The trace distance on four typical sites above which the user is warned too. A judgement: a local
# observable may err by twice as much.
_LOCAL_DISTANCE = 0.1
# The share of a loss from which on a warning names truncation as a further cause. A judgement.
_NOTABLE_SHARE = 0.2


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


class Preparation(NamedTuple):
    """A native circuit, and the state that it makes."""

    circuit: cirq.Circuit
    state: Mps


class Stage(NamedTuple):
    """The circuit after one stage of a fit, and the source's state as far as that stage goes."""

    number: int
    target: Mps
    bricks: Bricks
    is_last: bool


@dataclasses.dataclass(frozen=True)
class Compressor:
    """The fitting of circuits of one depth to states of one chain.

    Attributes:
        source: What is compressed or evolved from. Its qubits are in the order of the chain.
        gate: The name of the native two-qubit gate.
        charge: What the circuits conserve: `"number"`, `"parity"` or nothing.
        is_operator: Whether the source's whole unitary is fitted, and not only its state.
        is_quench: Whether the circuits follow real time, and are to have the true state's Loschmidt
            echo and entropies.
        settings: What a result records, and a checkpoint must match.
    """

    source: Source
    fitter: Fitter
    truncation: Truncation
    chip: Device | None
    gate: str
    charge: str | None
    is_operator: bool
    is_quench: bool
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
        is_quench: bool = False,
    ) -> Compressor:
        """Check the verbs' arguments. Each of the `terms` lists sites that should be near."""
        sites = len(source.qubits)
        depth = whole("depth", depth, least=0)
        bond = whole("bond", bond)
        effort = positive("effort", effort)
        costs.check_size(sites, depth=depth, bond=bond, effort=effort, is_operator=is_operator)
        chip = device_of(device, checked_backend(None))
        if sites < 2:
            raise VqsError("A chain needs two qubits at least. For one, use evolve_adaptive.")
        gate = chip.gate if chip else "cz"
        kinds = brickwork.kinds_within(depth, gate, is_operator)
        tolerance = positive("tolerance", tolerance)
        if source.state is None:
            order = chains.order_of(source.qubits, terms, len(kinds), chip)
            source = dataclasses.replace(source, qubits=tuple(order))
        charge = None if conserve is None else choice("conserve", conserve, ("number", "parity"))
        layout = chains.layout_of(source.qubits, chip) if chip else {q: q for q in source.qubits}
        cutoff_share = ECHO_CUTOFF_SHARE if is_quench else _CUTOFF_SHARE
        cutoff = cutoff_share * tolerance if sites > _SMALL_CHAIN else 0.0
        return cls(
            source=source,
            fitter=Fitter(kinds, tolerance, effort),
            truncation=Truncation(bond, max(cutoff, _ROUNDING)),
            chip=chip,
            gate=gate,
            charge=charge,
            is_operator=is_operator,
            is_quench=is_quench,
            settings={
                "method": "compressed",
                "depth": depth,
                "gate": gate,
                "bond": bond,
                "tolerance": tolerance,
                "effort": effort,
                "conserve": charge or "",
                "layout": encode_layout(layout),
            },
        )

    @property
    def circuit_truncation(self) -> Truncation:
        """The truncation of a fitted circuit's state, whose bonds may pass its target's."""
        return self.truncation._replace(bond=2 * max(self.truncation.bond, 64))

    @functools.cached_property
    def native_source(self) -> cirq.Circuit | None:
        """The source's circuit in native gates, if that is within the depth."""
        return rewrite_within(self.settings["depth"], self.source, self.gate, self.is_operator)

    @functools.cached_property
    def source_state(self) -> Mps:
        """The source's state, or its unitary."""
        return next(self.source.stages(self.truncation, count=1, is_operator=self.is_operator))

    @functools.cached_property
    def _single_gates(self) -> Bricks | None:
        """Layers of one native gate each that make the source's state, if any are found."""
        if self.is_operator or self.charge:
            return None
        return fit_single_gates(self.fitter, self.source_state, self.settings["depth"], self.gate)

    def source_circuit(self) -> Preparation | None:
        """Return a circuit within the depth that makes the source's state, if one is found."""
        is_on_chain = all(block.sites[-1] - block.sites[0] < 2 for block in self.source.blocks)
        if is_on_chain and self.native_source is not None:
            return Preparation(self.native_source, self.source_state)
        bricks = self._single_gates
        if bricks is None:
            return None
        return Preparation(self.circuit(bricks), bricks.state(self.truncation))

    def first(
        self,
        checkpoint: Checkpoint,
        progress: Progress | None,
        first_step: int = 0,
        challengers: Challengers | None = None,
    ) -> tuple[Mps, Bricks]:
        """Return the source's state, and the circuit that all stages of the fit end with."""
        stages = self.fit_stages(checkpoint, progress or no_progress, first_step, challengers)
        (last,) = (stage for stage in stages if stage.is_last)
        return last.target, last.bricks

    def fit_stages(
        self,
        checkpoint: Checkpoint,
        progress: Progress,
        first_step: int = 0,
        challengers: Challengers | None = None,
    ) -> Iterator[Stage]:
        """Fit a circuit to ever more of the source, and yield each stage.

        Args:
            checkpoint: Keeps each stage, in its steps from `first_step` on.
            challengers: Other starts for the last stage, if that falls short.
        """
        source = self.source
        bricks = None
        if source.circuit is not None and not self.charge:
            bricks = brickwork.bricks_of(source.blocks, len(source.qubits), self.fitter.kinds)
        if bricks:
            progress(1, 1)
            yield Stage(0, self.source_state.copy(), bricks, is_last=True)
            return
        # Only the end of a circuit need have its charge.
        count = 1 if self.charge or source.state else _STAGES
        states = source.stages(self.truncation, count, self.is_operator)
        # The last state serves twice, for a rough fit and then a full one.
        for number, state in enumerate(itertools.chain(states, [None])):
            progress(number, count + 1)
            is_last = state is None
            if state is not None:
                self.check_charge(state)
                target = state
            path = checkpoint.step(first_step + number)
            if path and path.exists():
                bricks, _ = self.stored(path)
            else:
                bricks = bricks or self._fit_two_layers(target)
                if is_last:
                    bricks, loss = self.fitter.fit(bricks, target, challengers=challengers)
                    bricks = improve_by_restarts(self.fitter, bricks, loss, target)
                else:
                    bricks, _ = self.fitter.fit(bricks, target, is_rough=True)
                if path:
                    stored.write_bricks(path, bricks, facts={})
            yield Stage(number, target, bricks, is_last)
        progress(count + 1, count + 1)

    def stored(self, path: Path) -> tuple[Bricks, dict[str, Any]]:
        """Return the circuit in a checkpoint's file, and the facts beside it."""
        return stored.read_bricks(path, len(self.source.qubits), self.fitter.kinds, self.charge)

    def _fit_two_layers(self, target: Mps) -> Bricks:
        """Fit two layers from the nearest product state, beginning on either kind of bond."""
        turns = [] if self.is_operator else list(enumerate(product_gates(target, self.charge)))

        def fit(parity: int) -> tuple[Bricks, float]:
            idle = Bricks.idle(len(target), self.fitter.kinds[:2], parity, self.charge)
            return self.fitter.refine(idle.after(turns), target, expected_loss=1.0, work_share=0.1)

        even, even_loss = fit(parity=0)
        odd, odd_loss = fit(parity=1)
        return odd if odd_loss < even_loss - self.fitter.tolerance else even

    def check_charge(self, state: Mps) -> None:
        """Refuse a state that lacks the one charge which the circuit is to keep."""
        if not self.charge:
            return
        # A state of one charge is an eigenvector of this phase gate on every site.
        phases = np.diag([1, -1 if self.charge == "parity" else np.exp(1j)])
        turned = state.copy()
        for site in range(len(state)):
            turned.turn(phases, site)
            if self.is_operator:
                turned.tensors[site] = turned.tensors[site] * phases.diagonal().conj()[:, None]
        if abs(state.overlap(turned)) < 1 - 1e-4 - 10 * state.lost:
            raise VqsError(
                f"The state has no one {self.charge} of ones, so that cannot be conserved. Check "
                "the start and the Hamiltonian, or leave conserve out."
            )

    def rated(self, bricks: Bricks, target: Mps) -> Compressed:
        """Return the native circuit, and its fidelity to the target as that was before any cut."""
        state = bricks.state(self.circuit_truncation, self.is_operator)
        fit = loss_between(state, target)
        return Compressed(self.circuit(bricks), state, math.exp(-fit - target.lost), fit)

    def choose_circuit(self, bricks: Bricks, target: Mps) -> Compressed:
        """Return the bricks' circuit, or the source's if they fall short and that is nearer."""
        fitted = self.rated(bricks, target)
        if (
            fitted.fit <= self.fitter.tolerance
            or loss_between(self.source_state, target) >= fitted.fit
        ):
            return fitted
        direct = self.source_circuit()
        if direct is None:
            return fitted
        loss = loss_between(direct.state, target)
        if loss >= fitted.fit:
            return fitted
        return Compressed(
            circuit=direct.circuit,
            state=direct.state,
            fidelity=math.exp(-loss - target.lost),
            fit=loss,
            is_given=True,
        )

    def circuit(self, bricks: Bricks) -> cirq.Circuit:
        """Return the bricks in native gates, on the source's qubits."""
        return brickwork.circuit_of(bricks, self.source.qubits, self.gate, self.is_operator)

    def is_low(self, fidelity: float) -> bool:
        """Tell whether a fidelity is so low that the user must be warned."""
        return is_fidelity_low(fidelity, len(self.source.qubits))

    def explain_fidelity(
        self, fidelity: float, fit: float, circuit: cirq.Circuit, when: str = ""
    ) -> str:
        """Return the sentence that names the cause of a low fidelity."""
        opening = f"The fidelity falls to {fidelity:.3g}{when}"
        whole_loss = -math.log(max(fidelity, 1e-300))
        if fit < whole_loss / 2:
            bond = self.truncation.bond
            return f"{opening}, as the bond dimension {bond} cannot hold the state. Raise bond."
        cause = self._explain_fit(circuit)
        if fit < (1 - _NOTABLE_SHARE) * whole_loss:
            cause += " Truncation and time steps have a part in it too, so raise bond as well."
        return f"{opening}, {cause}"

    def _explain_fit(self, circuit: cirq.Circuit) -> str:
        depth = self.settings["depth"]
        used_depth = len(circuit) // 2
        general_gate_depth = native_gate(self.gate).count([])
        if depth - used_depth >= general_gate_depth:
            return (
                f"at the depth {used_depth} of {depth}. The fit has ended in a local "
                "optimum, or more layers would take longer than was allowed: raise effort."
            )
        return (
            f"which is the best that the fit has found within the depth {depth}. The "
            "state may need more layers, or the fit may have missed its circuit. Raise depth."
        )


def is_fidelity_low(fidelity: float, sites: int) -> bool:
    """Tell whether the fidelity of a circuit on so many sites calls for a warning."""
    share_of_four_sites = min(4 / sites, 1)
    local_distance = math.sqrt((1 - fidelity) * share_of_four_sites)
    return not (fidelity >= _LEAST_FIDELITY and local_distance <= _LOCAL_DISTANCE)


def loss_between(state: Mps, target: Mps) -> float:
    """Return −log of the fidelity that a circuit's state had to the target before it was cut."""
    fidelity = max(abs(target.overlap(state)) ** 2, 1e-300)
    return max(state.lost - math.log(fidelity), 0.0)
