"""Time-dependent operators, held as Pauli sums with functions of time: Σ f(t)·Σ c·P.

An `Operator` is on the user's qubits. A `WiredOperator` is the same on the numbered wires of one
ansatz, with its coefficients in an array.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import cirq
import numpy as np

from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.operators.subsystems import Subsystem
from vqs_cirq.support.errors import VqsError

# A constant term is huge from this many times the one-norm of the other terms on. A judgement:
# there it costs them three of their sixteen digits.
_HUGE = 1e3
# A bound on rounding: imaginary parts below this share of the largest coefficient count as zero.
_IMAGINARY_ROUNDING = 1e-10


class Envelope(Protocol):
    """A function of time that multiplies a part of an operator."""

    def __call__(self, time: float) -> complex: ...

    @property
    def is_constant(self) -> bool:
        """Whether it is a plain number."""
        ...


@dataclasses.dataclass(frozen=True)
class Part:
    """One Pauli sum with its function of time: f(t)·Σ c·P.

    Attributes:
        terms: The coefficient c of each string P.
        qubits: The qubit of each wire. With None, wire k is the user's qubit number k.
        envelope: The function f, or None for 1.
        width: The number of qubits of the matrix that it came from, if any.
        subsystems: Those of that matrix which have more than two levels.
        is_filler: Whether the package has added it, to set the energy of spare levels.
    """

    terms: dict[Pauli, complex]
    qubits: tuple[cirq.Qid, ...] | None
    envelope: Envelope | None = None
    width: int | None = None
    subsystems: tuple[Subsystem, ...] = ()
    is_filler: bool = False

    def places(self, system: Sequence[cirq.Qid]) -> dict[int, cirq.Qid]:
        """Return the qubit of each wire that it needs.

        Number k means `LineQubit(k)`. It means the k-th of the sorted `system` if that has other
        types of qubit, or if this is a matrix of the system's size.
        """
        wires = {wire for pauli in self.terms for wire in bits_of(pauli.support)}
        for subsystem in self.subsystems:
            if subsystem.is_padded:
                wires.update(subsystem.wires)
        if self.qubits is not None:
            return {wire: self.qubits[wire] for wire in wires}
        if self.width:
            # A matrix starts at qubit 0 even if it does nothing there, or it would shift unseen.
            wires |= {0} if system else set(range(self.width))
        has_line = any(isinstance(qubit, cirq.LineQubit) for qubit in system)
        ordered = sorted(system) if self.width == len(system) or not has_line else []
        return {
            wire: ordered[wire] if wire < len(ordered) else cirq.LineQubit(wire) for wire in wires
        }


def _relabel_subsystems(
    subsystems: Iterable[Subsystem], wires: Mapping[int, int]
) -> Iterator[Subsystem]:
    """Yield the subsystems on their new wires, without those that `wires` does not cover."""
    for subsystem in subsystems:
        if wires.keys() >= set(subsystem.wires):
            yield subsystem.relabelled(wires)


@dataclasses.dataclass(frozen=True, eq=False)
class WiredOperator:
    """The operator Σₖ cₖ(t)·Pₖ on the wires of one ansatz, with cₖ(t) = Σⱼ fⱼ(t)·weights[j, k].

    Attributes:
        paulis: The strings Pₖ.
        weights: A row for each function of time, and a column for each string.
        envelopes: The functions fⱼ. None stands for 1.
        name: What an error calls it.
        subsystems: Those that have more than two levels.
    """

    paulis: tuple[Pauli, ...]
    weights: np.ndarray
    envelopes: tuple[Envelope | None, ...]
    name: str
    subsystems: tuple[Subsystem, ...] = ()

    @property
    def is_static(self) -> bool:
        """Whether no coefficient depends on time."""
        return not any(self.envelopes)

    def coefficients(self, time: float) -> np.ndarray:
        """Return the complex cₖ at `time`."""
        factors = [envelope(time) if envelope else 1 for envelope in self.envelopes]
        return np.array(factors) @ self.weights

    def relabelled(self, wires: Mapping[int, int]) -> WiredOperator:
        """Return the same operator, on other wires."""
        return dataclasses.replace(
            self,
            paulis=tuple(pauli.relabelled(wires) for pauli in self.paulis),
            subsystems=tuple(_relabel_subsystems(self.subsystems, wires)),
        )

    @property
    def _is_nontrivial(self) -> np.ndarray:
        """Whether each string is other than the identity."""
        return np.array([bool(pauli.support) for pauli in self.paulis], bool)

    @functools.cached_property
    def huge_constant(self) -> float:
        """The constant term, if it would cost the other terms their digits, or else 0."""
        is_nontrivial = self._is_nontrivial
        constant = float(self.weights[:, ~is_nontrivial].sum().real)
        one_norm = np.abs(self.weights[:, is_nontrivial]).sum()
        return constant if abs(constant) > _HUGE * one_norm else 0.0

    def without_constant(self) -> WiredOperator:
        """Return the operator with 0 for the coefficient of the identity."""
        return dataclasses.replace(self, weights=self.weights * self._is_nontrivial)

    def describe(self, times: Sequence[float]) -> list[Any]:
        """Return its strings, and their coefficients at these times, as plain data."""
        if self.is_static:
            times = times[:1]
        digits: list[str] = []
        for time in times:
            coefficients = self.coefficients(time) + 0  # Adding 0 turns −0.0 into 0.0.
            digits += [f"{coefficient:.10g}" for coefficient in coefficients.tolist()]
        strings = [str(pauli) for pauli in self.paulis]
        return [strings, digits]

    def lines(self) -> list[str]:
        """Return a line for each function of time, in the text form of operators."""
        lines = []
        for row, envelope in zip(self.weights.tolist(), self.envelopes, strict=True):
            terms = []
            for weight, pauli in zip(row, self.paulis, strict=True):
                if weight:
                    number = weight if weight.imag else weight.real
                    terms.append(f"{number!r} {pauli}")
            prefix = "f(t) times: " if envelope else ""
            lines.append(prefix + " + ".join(terms))
        return lines

    def is_hermitian(self, time: float) -> bool:
        """Return whether the cₖ are real at `time`, up to rounding."""
        values = self.coefficients(time)
        rounding = _IMAGINARY_ROUNDING * abs(values).max(initial=0)
        return bool(abs(values.imag).max(initial=0) <= rounding)

    def observed_coefficients(self, time: float) -> np.ndarray:
        """Return the cₖ of an observable: real if it is Hermitian, and otherwise complex."""
        return self._static_observed if self.is_static else self._real_if_hermitian(time)

    @functools.cached_property
    def _static_observed(self) -> np.ndarray:
        return self._real_if_hermitian(0.0)

    def _real_if_hermitian(self, time: float) -> np.ndarray:
        values = self.coefficients(time)
        return values.real if self.is_hermitian(time) else values

    def real_coefficients(self, time: float) -> np.ndarray:
        """Return the cₖ at `time` of an operator that must be Hermitian."""
        return self._static_coefficients if self.is_static else self._require_real(time)

    @functools.cached_property
    def _static_coefficients(self) -> np.ndarray:
        values = self._require_real(0.0)
        values.flags.writeable = False
        return values

    def _require_real(self, time: float) -> np.ndarray:
        values = self.coefficients(time)
        if values.imag.any() and not self.is_hermitian(time):
            worst = int(np.abs(values.imag).argmax())
            when = "" if self.is_static else f" at t = {time:g}"
            raise VqsError(
                f"{self.name} is not Hermitian{when}: its term {self.paulis[worst]} has the "
                f"coefficient {values[worst]:.6g}. Make the coefficients real; for loss and gain, "
                "use Lindblad or Superoperator."
            )
        return values.real


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """The operator Σ f(t)·Σ c·P: Pauli sums, each with an optional function of time.

    It is what `load_operator` returns, and is accepted wherever an operator is.

    Attributes:
        parts: The sums.
        name: What an error calls it.
        electrons: If it is a molecule's, how many have spin up, and how many down.
        orbitals: A molecule's orbitals, in the order in which Hartree-Fock fills them.

    >>> import vqs_cirq as vqs
    >>> len(vqs.load_operator("examples/hydrogen.txt").pauli_sum())
    15
    """

    parts: tuple[Part, ...]
    name: str
    electrons: tuple[int, int] | None = None
    orbitals: tuple[int, ...] = ()

    @classmethod
    def sum_of(cls, operators: Sequence[Operator], name: str) -> Operator:
        """Add the operators. A molecule among them keeps its electrons."""
        molecules = [operator for operator in operators if operator.electrons is not None]
        if len({molecule.electrons for molecule in molecules}) > 1:
            raise VqsError(
                f"{name} adds molecules with different numbers of electrons. Give them the same "
                "NELEC and MS2."
            )
        parts = tuple(part for operator in operators for part in operator.parts)
        if not parts:
            parts = (Part(terms={}, qubits=()),)
        if molecules:
            return dataclasses.replace(molecules[0], parts=parts, name=name)
        return cls(parts, name)

    @property
    def is_constant(self) -> bool:
        """Whether each part's factor, if it has one, is a plain number."""
        return all(part.envelope.is_constant for part in self.parts if part.envelope)

    @property
    def is_padded(self) -> bool:
        """Whether it has spare levels, from a subsystem whose dimension is no power of two."""
        return any(subsystem.is_padded for part in self.parts for subsystem in part.subsystems)

    def without_subsystems(self) -> Operator:
        """Return the same terms, as if every level were a true one."""
        parts = tuple(dataclasses.replace(part, subsystems=()) for part in self.parts)
        return dataclasses.replace(self, parts=parts)

    def as_stated(self) -> Operator:
        """Return the operator without the energy that the package gave to its spare levels."""
        parts = tuple(part for part in self.parts if not part.is_filler)
        return dataclasses.replace(self, parts=parts)

    @property
    def hartree_fock(self) -> list[int]:
        """The modes that are occupied in a molecule's Hartree-Fock state."""
        up, down = self.electrons or (0, 0)
        order = self.orbitals or range(max(up, down))
        up_modes = [2 * orbital for orbital in order[:up]]
        down_modes = [2 * orbital + 1 for orbital in order[:down]]
        return sorted(up_modes + down_modes)

    def modes(self) -> list[cirq.Qid]:
        """Return the qubits of whole orbitals, also those on which the operator does nothing."""
        qubits = self.qubits()
        numbers = [qubit.x for qubit in qubits if isinstance(qubit, cirq.LineQubit)]
        if len(numbers) < len(qubits):
            return qubits
        orbitals = max([*numbers, *self.hartree_fock], default=-1) // 2 + 1
        return list(cirq.LineQubit.range(2 * orbitals))

    def qubits(self, system: Sequence[cirq.Qid] = ()) -> list[cirq.Qid]:
        """Return the qubits on which the operator acts, in order."""
        qubits = {qubit for part in self.parts for qubit in part.places(system).values()}
        # An orbital with no integral can still hold electrons.
        if self.orbitals and all(isinstance(qubit, cirq.LineQubit) for qubit in (*qubits, *system)):
            qubits.update(cirq.LineQubit.range(2 * len(self.orbitals)))
        return sorted(qubits)

    def wired(self, system: Sequence[cirq.Qid]) -> WiredOperator:
        """Return the operator with wire k standing for `system[k]`."""
        wire_of = {qubit: wire for wire, qubit in enumerate(system)}
        missing = [qubit for qubit in self.qubits(system) if qubit not in wire_of]
        if missing:
            raise VqsError(
                f"{self.name} acts on {', '.join(map(repr, missing[:5]))}, which the ansatz lacks "
                "among its system qubits (those neither traced out nor post-selected). Add a gate "
                "on that qubit, even cirq.I, or drop the term."
            )
        columns: dict[Pauli, int] = {}
        entries = []
        subsystems: list[Subsystem] = []
        # Parts with one function of time, or with none, share a row.
        rows: dict[Envelope | None, int] = {}
        for part in self.parts:
            row = rows.setdefault(part.envelope, len(rows))
            wires = {wire: wire_of[qubit] for wire, qubit in part.places(system).items()}
            subsystems += _relabel_subsystems(part.subsystems, wires)
            for pauli, weight in part.terms.items():
                column = columns.setdefault(pauli.relabelled(wires), len(columns))
                entries.append((row, column, weight))
        weights = np.zeros((len(rows), len(columns)), complex)
        for row, column, weight in entries:
            weights[row, column] += weight
        return WiredOperator(
            paulis=tuple(columns),
            weights=weights,
            envelopes=tuple(rows),
            name=self.name,
            subsystems=tuple(dict.fromkeys(subsystems)),
        )

    def pauli_sum(self, time: float = 0.0) -> cirq.PauliSum:
        """Return the operator at this time, as a `cirq.PauliSum`."""
        qubits = self.qubits()
        wired = self.wired(qubits)
        terms = zip(wired.paulis, wired.coefficients(time), strict=True)
        strings = [pauli.on(qubits) * weight for pauli, weight in terms]
        return cirq.PauliSum.from_pauli_strings(strings)

    def __repr__(self) -> str:
        terms = sum(len(part.terms) for part in self.parts)
        return f"<Operator: {terms} terms on {len(self.qubits())} qubits>"

    def fixed_to(self, system: Sequence[cirq.Qid]) -> Operator:
        """Return the same operator, with its qubit numbers settled as they are on `system`."""
        parts = []
        for is_filler, group in itertools.groupby(self.parts, lambda part: part.is_filler):
            wired = dataclasses.replace(self, parts=tuple(group)).wired(system)
            for row, envelope in zip(wired.weights.tolist(), wired.envelopes, strict=True):
                part = Part(
                    terms=dict(zip(wired.paulis, row, strict=True)),
                    qubits=tuple(system),
                    envelope=envelope,
                    subsystems=wired.subsystems,
                    is_filler=is_filler,
                )
                parts.append(part)
        return Operator(tuple(parts), self.name)

    def hermitian(self) -> Operator:
        """Return the same operator, after checking that it is Hermitian at t = 0."""
        wired = self.wired(self.qubits())
        try:
            wired.coefficients(0.0)
        except VqsError:
            return self  # Undefined at 0 only; each evaluation checks its own time.
        wired.real_coefficients(0.0)
        return self
