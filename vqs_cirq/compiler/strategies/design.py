"""The design that a strategy fills in: logical circuits, and how their bits give each term."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.ir.operations import Operation, Two
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.compiler.synthesis.preparation import with_preparations
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of
from vqs_cirq.symbolic.charges.finding import Charge
from vqs_cirq.symbolic.formulas.terms import Covariance, Mean, TermTable

# What one more circuit costs in loading time and in shots, as a number of two-qubit gates. A
# judgement: a higher price favours strategies with fewer and deeper circuits.
CIRCUIT_PRICE = 8


class BitFunction(NamedTuple):
    """A function of one or two measured bits.

    Attributes:
        bits: Each is named by its wire if it is measured at the end, or else by a negative number.
        table: The value for each outcome, with the first bit the most significant.
    """

    bits: tuple[int, ...]
    table: tuple[complex, ...]


def signs(bits: Iterable[int]) -> tuple[BitFunction, ...]:
    """Return the factors of the parity (−1)^Σ bits."""
    return tuple(BitFunction(bits=(bit,), table=(1, -1)) for bit in bits)


def parity_of(wires: int) -> tuple[BitFunction, ...]:
    """Return the factors of the parity of a mask of wires."""
    return signs(bits_of(wires))


def projector(outcomes: Mapping[int, int], offset: int = 0) -> tuple[BitFunction, ...]:
    """Return the factors that are 1 only where each wire, `offset` up, has its outcome."""
    return tuple(
        BitFunction(bits=(wire + offset,), table=(1 - outcome, outcome))
        for wire, outcome in outcomes.items()
    )


class Reading(NamedTuple):
    """An estimator of one part of a term: the mean over shots of Re(weight·Π factors).

    A term is the sum of its parts. Readings of one part are averaged, weighted by their shots.

    Attributes:
        term: The term's index in its table.
        part: Any label that tells the term's parts apart.
    """

    term: int
    part: Hashable
    weight: complex
    factors: tuple[BitFunction, ...]


@dataclasses.dataclass
class Experiment:
    """A logical circuit, with all that is read from it.

    Attributes:
        basis: In the circuit of a state, the letter in which each measured wire is read.
        charges: The state's charges that its bits show.
    """

    operations: tuple[Operation, ...]
    label: str
    readings: list[Reading]
    basis: Pauli = IDENTITY
    charges: list[Charge] = dataclasses.field(default_factory=list)

    @property
    def bits(self) -> set[int]:
        """The bits that are measured."""
        bits = set(bits_of(self.basis.support))
        for reading in self.readings:
            for factor in reading.factors:
                bits.update(factor.bits)
        return bits


class OverBudget(Exception):
    """The sign that a design costs more than the best so far, or cannot be had at all."""


class Design:
    """The experiments that measure the terms of one table.

    Args:
        gate: The name of the native gate, in which the cost is counted.
        budget: The cost beyond which `OverBudget` is raised.
        keeps_cliffords: Whether a Clifford gate must consist of Clifford gates in its native form.

    Attributes:
        constants: Known values to add to terms.
        products: Triples (term, a, b) for which the product of terms a and b is to be subtracted.
        cost: Native gates before routing, plus `CIRCUIT_PRICE` for each circuit.
    """

    def __init__(
        self,
        table: TermTable,
        gate: str,
        budget: float = math.inf,
        *,
        keeps_cliffords: bool = False,
    ) -> None:
        self.keeps_cliffords = keeps_cliffords
        self.table = table
        self.program = table.program
        self.constants: dict[int, float] = {}
        self.products: list[tuple[int, int, int]] = []
        self.cost = 0
        self._gate = gate
        self._budget = budget
        self._experiments: dict[tuple[Operation, ...], Experiment] = {}

    @property
    def experiments(self) -> list[Experiment]:
        """The distinct circuits."""
        return list(self._experiments.values())

    def add(self, builder: Builder, label: str, readings: Iterable[Reading]) -> Experiment:
        """Add a circuit, or add the readings to an equal one, and return it."""
        operations = builder.finish()
        if self.table.prune and not self.program.waits:
            operations = with_preparations(operations, self._gate, self.keeps_cliffords)
        if operations not in self._experiments:
            self._experiments[operations] = Experiment(operations, label, readings=[])
            self.charge(operations)
        self._experiments[operations].readings += readings
        return self._experiments[operations]

    def charge(self, operations: Iterable[Operation]) -> None:
        """Count one more circuit against the budget."""
        counts = Counter(operation.axes for operation in operations if isinstance(operation, Two))
        gates = sum(count * native_count(axes, self._gate) for axes, count in counts.items())
        self.cost += CIRCUIT_PRICE + gates
        self.check_budget()

    def check_budget(self, circuits: int = 0, gates: int = 0) -> None:
        """Raise `OverBudget` now if so many further circuits and gates would pass the budget."""
        if self.cost + CIRCUIT_PRICE * circuits + gates > self._budget:
            raise OverBudget

    def subtract_means(self, index: int, term: Covariance) -> None:
        """Subtract ⟨P̃⟩⟨Q̃⟩ from what is read for the covariance at `index`."""
        first_mean = self.table.index[Mean(term.first)]
        second_mean = self.table.index[Mean(term.second)]
        self.products.append((index, first_mean, second_mean))
