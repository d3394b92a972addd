"""The true states of a run that does not hold them, evolved again from what it records.

A result records H as text and its start as its first row. For a constant H that is all that
exp(−iHt)|ψ(0)⟩ needs, whichever method made the circuits, and also after the result was loaded.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import math
from typing import Any

import cirq
import numpy as np

from vqs_cirq.compiler.layout import chains
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.state import State
from vqs_cirq.results import analyses
from vqs_cirq.results.curves import Curves
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.estimator import HOPELESS_LOSS, MpsEstimator
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.integrators import imaginary_time_integrator, real_time_integrator
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.spectral import SpectralEvolution
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError

# The least bond dimension, the weight that a cut may drop, and the distance that all time steps may
# add. They are those of `evolve_compressed` at its defaults.
_BOND = 128
_CUTOFF = 1e-12
_STEP_ERROR = 3e-4
# The infidelity up to which the first row's circuit counts as the start itself.
_ROUNDING = 1e-9
# A lattice of more sites than this, with more strong terms across a cut than that, is no chain.
# Judgements: its state would fill the bond at once, after minutes of work.
_SMALL_LATTICE = 25
_MOST_CROSSING = 6


@dataclasses.dataclass(eq=False, kw_only=True)
class History:
    """The evolution of a run's start under its constant H.

    Attributes:
        start: The state of the first row.
        text: H, whose qubit k is the k-th of the start's.
        times: The run's output times.
    """

    start: State
    text: str
    is_imaginary: bool
    times: np.ndarray
    bond: Any

    def __post_init__(self) -> None:
        # The last row that was reached, with its state and the integrator that goes on from it.
        self._reached: tuple[int, TrueState, Tebd] | None = None

    @classmethod
    def of(cls, run: Curves, start: State) -> History | None:
        """Return the history of a run, or None if the run does not record enough for one."""
        problem = run.metadata.get("problem", {})
        if run.axis != "time" or problem.get("dynamics") not in ("RealTime", "ImaginaryTime"):
            return None
        lines = [line for operator in problem.get("operators", ()) for line in operator]
        is_constant = len(lines) == 1 and not lines[0].startswith("f(t)")
        is_plain = not (start.taper or start.ansatz.environment or start.ansatz.postselect)
        has_qubits = problem.get("system") == list(map(repr, start.qubits))
        is_held = start.true_state is not None and start.true_state.mps is not None
        is_fitted = start.true_state is not None or np.isfinite(run.fidelities[0])
        is_start = is_held or not is_fitted or run.fidelities[0] >= 1 - _ROUNDING
        is_one_run = run.times[0] == 0 and (np.diff(run.times) > 0).all()
        if not (is_constant and is_plain and has_qubits and is_start and is_one_run):
            return None
        return cls(
            start=start,
            text=lines[0] or "0 I",
            is_imaginary=problem["dynamics"] == "ImaginaryTime",
            times=run.times,
            bond=run.metadata.get("bond", _BOND),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"_reached": None}

    def state_of_row(self, row: int) -> TrueState:
        """Return the true state at an output time. Rows in rising order share their work."""
        if row == 0:
            return self._first
        if self._reached is None or self._reached[0] > row:
            self._reached = (0, self._first, self._integrator())
        reached, true, integrator = self._reached
        for start, end in itertools.pairwise(self.times[reached : row + 1].tolist()):
            if true.loss > HOPELESS_LOSS:
                break
            assert true.mps is not None
            true = TrueState(true.order, integrator.advance(true.mps, start, end), integrator.error)
            reached += 1
            self._reached = (reached, true, integrator)
        return true

    @functools.cached_property
    def _first(self) -> TrueState:
        """The start as a matrix product state, which has room to grow."""
        start = self.start
        if start.true_state is not None and start.true_state.mps is not None:
            order = start.true_state.order
            mps = start.true_state.mps.copy()
        elif network := MpsEstimator().contract(start.without_idle_parameters()):
            assert network.mps is not None
            order = network.order
            mps = network.mps.copy()
            if mps.bond == 1:
                # A product state lies along any chain, so H may choose one.
                tensor_of = dict(zip(order, mps.tensors, strict=True))
                order = self._order_of_hamiltonian()
                mps = Mps([tensor_of[qubit] for qubit in order], mps.truncation)
        elif analyses.is_narrow(start) and (columns := analyses.factor(start)).shape[1] == 1:
            order = start.qubits
            mps = Mps.of_vector(columns[:, 0], Truncation(2**11, cutoff=1e-14))
        else:
            raise VqsError("The start is no pure state of a chain. Leave out `of`.")
        mps.truncation = Truncation(max(whole("bond", self.bond), _BOND), _CUTOFF)
        return TrueState(order, mps)

    @functools.cached_property
    def _hamiltonian(self) -> WiredOperator:
        return as_operator(self.text).wired(cirq.LineQubit.range(len(self.start.qubits)))

    def _order_of_hamiltonian(self) -> tuple[cirq.Qid, ...]:
        """Return the qubits in an order in which H's terms are short."""
        qubits = self.start.qubits
        wires: list[cirq.Qid] = list(cirq.LineQubit.range(len(qubits)))
        terms = [list(pauli.letters) for pauli in self._hamiltonian.paulis]
        ordered = chains.order_of(wires, terms, reach=1, device=None)
        return tuple(qubits[wires.index(wire)] for wire in ordered)

    def _integrator(self) -> Tebd:
        order = self._first.order
        start = self._first.mps
        assert start is not None
        site_of = {wire: order.index(qubit) for wire, qubit in enumerate(self.start.qubits)}
        hamiltonian = self._hamiltonian.relabelled(site_of)
        duration = float(self.times[-1])
        if len(order) <= SHORT_CHAIN:
            return SpectralEvolution(hamiltonian, self.is_imaginary, start.dense()[:, 0], duration)
        is_fitted_chain = self.start.true_state is not None and self.start.true_state.order
        if len(order) > _SMALL_LATTICE and not is_fitted_chain:
            _check_is_chain(hamiltonian)
        if self.is_imaginary:
            return imaginary_time_integrator(hamiltonian, start, _STEP_ERROR / duration)
        return real_time_integrator(hamiltonian, len(order), _STEP_ERROR / duration)


def _check_is_chain(hamiltonian: WiredOperator) -> None:
    """Refuse an H with many strong couplings across some cut of the chain."""
    strengths: dict[tuple[int, int], float] = collections.defaultdict(float)
    for pauli, weight in zip(hamiltonian.paulis, hamiltonian.real_coefficients(0), strict=True):
        if len(pauli.letters) > 1:
            strengths[min(pauli.letters), max(pauli.letters)] += abs(weight)
    strongest = max(strengths.values(), default=math.inf)
    strong_spans = (span for span, strength in strengths.items() if strength > strongest / 2)
    crossing = collections.Counter(cut for span in strong_spans for cut in range(*span))
    if max(crossing.values(), default=0) > _MOST_CROSSING:
        raise VqsError(
            "No matrix product state holds the true state of so wide a lattice. Take a narrower "
            "strip, or leave out `of` for the circuit's value."
        )
