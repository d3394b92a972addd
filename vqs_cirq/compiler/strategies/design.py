"""A strategy produces a design: logical circuits, and how their bits give each term."""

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
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.symbolic.formulas.terms import Covariance, Mean, TermTable

# A circuit has a price of its own, in loading time and in shots, as a number of two-qubit gates.
CIRCUIT_PRICE = 8


class BitFunction(NamedTuple):
    """A bit function has a value for each outcome of one or two bits, the first most significant.

    A bit is named by its wire if it is measured at the end, and by a negative number otherwise.
    """

    bits: tuple[int, ...]
    table: tuple[complex, ...]


def signs(bits: Iterable[int]) -> tuple[BitFunction, ...]:
    """Return the factors of the parity (−1)^Σ bits."""
    return tuple(BitFunction((bit,), (1, -1)) for bit in bits)


def parity_of(wires: int) -> tuple[BitFunction, ...]:
    """Return the factors of the parity of a mask of wires."""
    return signs(bits_of(wires))


def projector(outcomes: Mapping[int, int], offset: int = 0) -> tuple[BitFunction, ...]:
    """Return the factors that are 1 only where each wire, `offset` up, has its outcome."""
    return tuple(BitFunction((w + offset,), (1 - bit, bit)) for w, bit in outcomes.items())


class Reading(NamedTuple):
    """A reading is the mean over shots of Re(weight·Π factors), which estimates one part of a term.

    A term is the sum of its parts. Readings of one part are averaged, weighted by their shots.
    """

    term: int
    part: Hashable
    weight: complex
    factors: tuple[BitFunction, ...]


@dataclasses.dataclass
class Experiment:
    """An experiment is a logical circuit, with all that is read from it."""

    operations: tuple[Operation, ...]
    label: str
    readings: list[Reading]

    @property
    def bits(self) -> set[int]:
        """These are the bits that some reading uses."""
        return {bit for r in self.readings for factor in r.factors for bit in factor.bits}


class OverBudget(Exception):
    """The design already costs more than one that is known, or cannot be had at all."""


class Design:
    """A design holds the experiments for the terms of one table.

    Attributes:
        constants: Known values to add to terms.
        products: Triples (term, a, b) for which the product of terms a and b is to be subtracted.
        cost: Native gates before routing, plus `CIRCUIT_PRICE` for each circuit.
    """

    def __init__(self, table: TermTable, gate: str, budget: float = math.inf) -> None:
        self.table = table
        self.program = table.program
        self.constants: dict[int, float] = {}
        self.products: list[tuple[int, int, int]] = []
        self.cost = 0
        self._gate, self._budget = gate, budget
        self._experiments: dict[tuple[Operation, ...], Experiment] = {}

    @property
    def experiments(self) -> list[Experiment]:
        """These are the distinct circuits."""
        return list(self._experiments.values())

    def add(self, builder: Builder, label: str, readings: Iterable[Reading]) -> None:
        """Add a circuit, or add the readings to an equal one."""
        operations = builder.finish()
        if self.table.prune:
            operations = with_preparations(operations, self._gate)
        if operations not in self._experiments:
            self._experiments[operations] = Experiment(operations, label, [])
            self.charge(operations)
        self._experiments[operations].readings += readings

    def charge(self, operations: Iterable[Operation]) -> None:
        """Count one more circuit against the budget."""
        counts = Counter(op.axes for op in operations if isinstance(op, Two))
        self.cost += CIRCUIT_PRICE
        self.cost += sum(count * native_count(axes, self._gate) for axes, count in counts.items())
        self.expect(0)

    def expect(self, circuits: int, gates: int = 0) -> None:
        """Give up now if so many further circuits and gates would pass the budget."""
        if self.cost + CIRCUIT_PRICE * circuits + gates > self._budget:
            raise OverBudget

    def centre(self, index: int, term: Covariance) -> None:
        """Subtract ⟨P̃⟩⟨Q̃⟩ from what is read for a covariance."""
        first, second = (self.table.index[Mean(point)] for point in (term.first, term.second))
        self.products.append((index, first, second))
