"""The search for a lattice's best circuit: over depths, and among fits and product formulas."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import cirq

from vqs_cirq.algorithms.compression import costs
from vqs_cirq.algorithms.compression.compressor import is_fidelity_low
from vqs_cirq.algorithms.lattice import fidelity
from vqs_cirq.algorithms.lattice.ansatz import Recipe
from vqs_cirq.algorithms.lattice.directions import conserves, gates_per_bond
from vqs_cirq.algorithms.lattice.fitting import PatchFitter
from vqs_cirq.algorithms.lattice.schedules import schedules_of
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.algorithms.lattice.writing import noise_per_layer, write_circuit
from vqs_cirq.compiler.layout.embedding import embed
from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.model.spin_lattice import NoLatticeError, SpinLattice
from vqs_cirq.support.checks import choice, positive, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout

Depth = int | Literal["auto"]

# The most layers times sites of a patch that are fitted at once, since the time of a step goes as
# the square of that. A judgement: a deeper circuit repeats a shallower unitary.
_MOST_FITTED = 300
# The most that a fit on patches is expected to gain over its product formula. A judgement, by which
# a depth that cannot meet the tolerance is passed over.
_MOST_GAIN = 1000
# The share of the tolerance that a fit aims at. A judgement: the lattice is a little worse than the
# patches foretell.
_GOAL_SHARE = 0.3
# The factor by which a lattice may be worse than its patches foretell before the unitary is fitted
# too. A judgement: it is 1 to 2 where a state's fit carries over.
_CARRY_OVER = 3.0
# The factor by which the patches may overstate a product formula's loss. A judgement: they
# understate it by about a tenth.
_FORECAST_ERROR = 1.3
# The most bonds at one site. Around more, a patch cannot hold the surroundings of a bond.
_MOST_NEIGHBOURS = 6
# The largest angle, in radians, by which a spin may turn. A judgement: exact evolution takes
# minutes.
_LONGEST_ANGLE = 2000
# The depth up to which "auto" looks. A judgement, for a device with hardly any noise.
_DEEPEST_AUTO = 1000


class Fit(NamedTuple):
    """A recipe, the layers that it was allowed, and the loss that its patches foretell."""

    recipe: Recipe
    layers: int
    forecast: float


class Compiled(NamedTuple):
    """A native circuit, its recipe, and its fidelity."""

    circuit: cirq.Circuit
    recipe: Recipe
    fidelity: float
    is_in_doubt: bool


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LatticeCompiler:
    """The fitting of circuits to the dynamics of one lattice.

    Attributes:
        qubits: The qubit of each site.
        places: Where each of them goes on the device.
        charge: What the circuits must conserve: `"number"`, `"parity"` or nothing.
    """

    lattice: SpinLattice
    qubits: tuple[cirq.Qid, ...]
    places: tuple[cirq.Qid, ...]
    chip: Device | None
    depth: Depth
    charge: str | None
    tolerance: float
    effort: float

    @classmethod
    def of(
        cls,
        lattice: SpinLattice,
        qubits: tuple[cirq.Qid, ...],
        *,
        duration: float,
        depth: Depth,
        chip: Device | None,
        conserve: str | None,
        tolerance: float,
        effort: float,
    ) -> LatticeCompiler:
        """Check the verbs' arguments, and find the lattice a place on the device."""
        effort = positive("effort", effort)
        if isinstance(depth, str):
            choice("depth", depth, ["auto"])
            if chip is None:
                raise VqsError('depth="auto" weighs the noise of a device. Give one, or a number.')
        else:
            depth = whole("depth", depth, least=0)
        costs.check_limits(depth=0 if depth == "auto" else depth, effort=effort)
        _check_reach(lattice, duration)
        charge = None if conserve is None else choice("conserve", conserve, ("number", "parity"))
        if charge and not conserves(lattice, charge):
            subject = "H has" if lattice.start is None else "H and the start have"
            raise VqsError(
                f"{subject} no fixed {charge} of ones, so that cannot be conserved. Check the "
                "problem, or leave conserve out."
            )
        bonds = [(qubits[first], qubits[second]) for first, second in lattice.bonds]
        layout = embed(qubits, bonds, chip) if chip else dict(zip(qubits, qubits, strict=True))
        return cls(
            lattice=lattice,
            qubits=qubits,
            places=tuple(layout[qubit] for qubit in qubits),
            chip=chip,
            depth=depth,
            charge=charge,
            tolerance=positive("tolerance", tolerance),
            effort=effort,
        )

    @property
    def gate(self) -> str:
        """The name of the native two-qubit gate."""
        return self.chip.gate if self.chip else "cz"

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records, and a checkpoint must match."""
        return {
            "method": "compressed",
            "geometry": "lattice",
            "depth": self.depth,
            "gate": self.gate,
            "tolerance": self.tolerance,
            "effort": self.effort,
            "conserve": self.charge or "",
            "layout": encode_layout(dict(zip(self.qubits, self.places, strict=True))),
        }

    @functools.cached_property
    def _fitter(self) -> PatchFitter:
        return PatchFitter.of(self.lattice, native_gate(self.gate), self.effort)

    @functools.cached_property
    def _unitary_fitter(self) -> PatchFitter:
        if self.lattice.start is None:
            return self._fitter
        any_start = dataclasses.replace(self.lattice, start=None)
        return PatchFitter.of(any_start, native_gate(self.gate), self.effort)

    @property
    def _gates_per_bond(self) -> int:
        return gates_per_bond(max(len(self.lattice.coupled_axes), 1), native_gate(self.gate))

    @functools.cached_property
    def _noise_per_layer(self) -> float:
        """The chance of an error for each site in a layer of bonds. Only "auto" counts any."""
        if self.depth != "auto" or self.chip is None:
            return 0.0
        errors = noise_per_layer(self.lattice, self.places, self.chip, self._gates_per_bond)
        return errors / self.lattice.sites

    @functools.cached_property
    def rungs(self) -> list[int]:
        """The numbers of layers that are tried, in rising order."""
        colours = self.lattice.colour_count
        depth = _DEEPEST_AUTO if self.depth == "auto" else self.depth
        most = depth // self._gates_per_bond if colours else 0
        # "auto" goes by half rounds of the colours, and both by a third or so once that is more.
        stride = math.ceil(colours / 2) if self.depth == "auto" else colours
        rungs = [0]
        while rungs[-1] < most:
            strides = max(rungs[-1] // (3 * stride), 1)
            rungs.append(min(rungs[-1] + strides * stride, most))
        return rungs

    def search(self, time: float, bench: Workbench, earlier: Fit | None = None) -> Iterator[Fit]:
        """Fit ever deeper circuits, and yield the best so far after each.

        Args:
            earlier: The best fit at an earlier time. No shallower circuit is tried.
        """
        best = None
        for layers in self.rungs:
            if earlier and layers < earlier.layers:
                continue
            if best and layers * self._noise_per_layer >= self._total_error(best):
                return
            if self._is_hopeless(layers, time):
                continue
            fit = self._fit(self._fitter, layers, time, bench, earlier)
            if best is None or self._total_error(fit) < self._total_error(best):
                best = fit
            yield best
            if fit.forecast <= self.tolerance:
                return

    def conclude(self, fit: Fit, bench: Workbench) -> Compiled:
        """Return the fit's circuit, or another of its depth that is better on the whole lattice."""
        recipe = fit.recipe
        loss = fidelity.loss_of(self.lattice, recipe, bench)
        for rival in self._rivals(fit, loss.value, bench):
            rival_loss = fidelity.loss_of(self.lattice, rival, bench)
            if rival_loss.value < loss.value:
                recipe, loss = rival, rival_loss
        circuit = write_circuit(self.lattice, recipe, self.qubits, self.places, self.chip)
        if self.depth != "auto" and len(circuit) // 2 > self.depth:
            # A wide angle may take more of some native gates.
            shallower = self._fit(self._fitter, fit.layers - 1, recipe.time, bench)
            return self.conclude(shallower, bench)
        return Compiled(circuit, recipe, math.exp(-loss.value), loss.is_in_doubt)

    def explain(self, compiled: Compiled, when: str = "") -> list[str]:
        """Return the warnings of a circuit whose fidelity is low or in doubt."""
        sentences = []
        if is_fidelity_low(compiled.fidelity, self.lattice.sites):
            remedy = f"within the depth {self.depth}. Raise depth, or shorten the duration."
            if self.depth == "auto":
                remedy = (
                    f"at the depth {len(compiled.circuit) // 2}. A deeper circuit would lose more "
                    "to the device's noise. Shorten the duration, or give depth as a number."
                )
            sentences.append(
                f"The fidelity falls to {compiled.fidelity:.3g}{when}, which is the best that the "
                f"fit has found {remedy}"
            )
        if compiled.is_in_doubt:
            sentences.append(
                f"The fidelity {compiled.fidelity:.6g} is in doubt{when}: the circuit's errors "
                "reach further than the windows of the lattice that estimate it. Check the circuit "
                "with TensorNetwork, or shorten the duration."
            )
        return sentences

    def _total_error(self, fit: Fit) -> float:
        """Return the trace distance from the true state that one site is expected to have.

        The fit's error is coherent, so it counts by its amplitude. Noise counts by its chance.
        """
        amplitude = math.sqrt(fit.forecast / self.lattice.sites)
        return amplitude + fit.recipe.layers * self._noise_per_layer

    def _is_hopeless(self, layers: int, time: float) -> bool:
        """Tell whether a circuit that is shallower than allowed is sure to miss the tolerance."""
        if self.depth == "auto" or layers == self.rungs[-1]:
            return False
        if self._fitter.is_whole and layers:
            return False
        formula = self._fitter.formula(schedules_of(self.lattice, layers)[0], time)
        return self._fitter.forecast(formula) > _MOST_GAIN * self.tolerance

    def _fit(
        self,
        fitter: PatchFitter,
        layers: int,
        time: float,
        bench: Workbench,
        earlier: Fit | None = None,
    ) -> Fit:
        widest = max(patch.sites for patch in fitter.patches)
        repeats = max(math.ceil(layers * widest / _MOST_FITTED), 1)
        if repeats > 1:
            fitter = self._unitary_fitter
        formula = fitter.formula(schedules_of(self.lattice, layers // repeats)[0], time / repeats)
        is_continued = earlier and earlier.layers == layers and repeats == 1
        # Errors that are repeated may add up in amplitude.
        goal = _GOAL_SHARE * self.tolerance / repeats**2
        recipe = fitter.fit(
            formula, goal, bench, earlier.recipe if earlier and is_continued else None
        )
        recipe = dataclasses.replace(recipe, time=time, repeats=repeats)
        return Fit(recipe, layers, self._fitter.forecast(recipe))

    def _rivals(self, fit: Fit, loss: float, bench: Workbench) -> Iterator[Recipe]:
        """Yield the other circuits of the fit's depth that might have less than this loss."""
        if loss <= self.tolerance:
            return
        time = fit.recipe.time
        for schedule in schedules_of(self.lattice, fit.layers):
            formula = self._fitter.formula(schedule, time)
            if self._fitter.forecast(formula) < _FORECAST_ERROR * loss:
                yield formula
        # A state that has spread over its patch is not that of the lattice, but the unitary serves.
        is_of_state = self.lattice.start is not None and fit.recipe.repeats == 1
        if is_of_state and loss > _CARRY_OVER * fit.forecast:
            yield self._fit(self._unitary_fitter, fit.layers, time, bench).recipe


def _check_reach(lattice: SpinLattice, duration: float) -> None:
    """Refuse a lattice or a time that patches cannot serve."""
    neighbours = max(degree for _, degree in lattice.graph.degree)
    if neighbours > _MOST_NEIGHBOURS:
        raise NoLatticeError(
            f"a site of H has {neighbours} bonds, and {_MOST_NEIGHBOURS} are the most"
        )
    if not len(lattice.bonds):
        raise NoLatticeError("H couples no two qubits")
    if lattice.rate * duration > _LONGEST_ANGLE:
        raise NoLatticeError(
            f"a spin would turn by {lattice.rate * duration:.3g} radians in this duration, and "
            f"{_LONGEST_ANGLE:,} are the most"
        )
