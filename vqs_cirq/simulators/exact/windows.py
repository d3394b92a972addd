"""The exact equation of a shallow circuit, from small windows of it.

Two strings whose light cones share no wire are uncorrelated. Every other pair is computed in a
window: a few neighbouring cones, simulated together as one small state vector.
"""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.exact.circuits import partial_circuit
from vqs_cirq.simulators.exact.kernels.memory import row_bytes
from vqs_cirq.simulators.exact.kernels.tangents import END, KEPT_BYTES, Insertion, Tangents
from vqs_cirq.simulators.exact.pure import pure_equation
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.principles import Geometry
from vqs_cirq.symbolic.problem import Problem

# The fixed cost of a window, as a number of amplitudes that would take as long.
_OVERHEAD = 20_000


@dataclasses.dataclass
class _Window:
    wires: int
    pairs: list[tuple[int, int]] = dataclasses.field(default_factory=list)

    @property
    def members(self) -> list[int]:
        return sorted({point for pair in self.pairs for point in pair})


class Windows:
    """The means of points, and ⟨P̃Q̃⟩ − ⟨P̃⟩⟨Q̃⟩ for the pairs that include one of the first `paired`.

    Attributes:
        width: The wires of the widest window.
        cost: The work of one evaluation, in amplitudes.
    """

    def __init__(self, program: Program, points: Sequence[Point], paired: int) -> None:
        self._program, self._points = program, points
        self._cones = [program.cones.cone(point.pauli, point.position) for point in points]
        on_wire: dict[int, int] = defaultdict(int)
        for k, cone in enumerate(self._cones):
            for wire in bits_of(cone.wires):
                on_wire[wire] |= 1 << k
        by_wires: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for k, cone in enumerate(self._cones):
            partners = 1 << k
            for wire in bits_of(cone.wires if k < paired else 0):
                partners |= on_wire[wire]
            for m in bits_of(partners >> k << k):
                by_wires[cone.wires | self._cones[m].wires].append((k, m))

        self._windows = _cover(by_wires)
        sizes = [(len(w.members) + 2, w.wires.bit_count()) for w in self._windows]
        self.width = max((width for _, width in sizes), default=0)
        self.cost = sum((rows << width) + _OVERHEAD for rows, width in sizes)
        self._keep = sum(rows * row_bytes(width) for rows, width in sizes) < KEPT_BYTES
        self._engines: list[tuple[Tangents, np.ndarray, np.ndarray]] = []

    def prepare(self, memory_limit: int) -> Windows:
        """Build each window's kernels' tables."""
        program = self._program
        for window in self._windows:
            members, wires = window.members, list(bits_of(window.wires))
            own = [self._points[k].position for k in members]
            gates = mask_of(position for position in own if position < len(program.gates))
            for k in members:
                gates |= self._cones[k].past
            place = {position: k for k, position in enumerate(bits_of(gates))}
            wire_of = {wire: k for k, wire in enumerate(wires)}
            rows = [
                [Insertion(place.get(at, END), self._points[k].pauli.relabelled(wire_of), 0)]
                for k, at in zip(members, own, strict=True)
            ]
            circuit = partial_circuit(program, list(place), wires)
            engine = Tangents(circuit, [[], *rows], memory_limit, meet=True)
            pairs = np.array(window.pairs).T
            self._engines.append((engine, pairs, np.searchsorted(members, pairs) + 1))
        return self

    def __call__(
        self, angles: np.ndarray, imaginary_from: int
    ) -> tuple[np.ndarray, scipy.sparse.csr_array]:
        """The means, and the covariances, complex in the columns from `imaginary_from` on."""
        count = len(self._points)
        means = np.zeros(count)
        values, indices = [np.zeros(0, complex)], [np.zeros((2, 0), int)]
        with threads.single_blas():
            for engine, pairs, (first, second) in self._engines:
                start = second[pairs[1] >= imaginary_from].min(initial=second.max() + 1)
                gram = engine.gram(angles, np.ones(1), int(start))
                local = gram[0].real
                means[pairs[0]] = local[first]
                values.append(gram[first, second] - local[first] * local[second])
                indices.append(pairs)
                if not self._keep:
                    engine.release()
        rows, columns = np.hstack(indices)
        halved = np.concatenate(values) / (1 + (rows == columns))
        upper = scipy.sparse.csr_array((halved, (rows, columns)), shape=(count, count))
        return means, upper + upper.conj().T


def _cover(by_wires: Mapping[int, list[tuple[int, int]]]) -> list[_Window]:
    """Put each set of wires in a window that holds it, opening windows for the widest first."""
    windows: list[_Window] = []
    near: dict[int, list[_Window]] = defaultdict(list)
    for wires in sorted(by_wires, key=lambda mask: (-mask.bit_count(), mask)):
        candidates = near[wires & -wires] if wires else windows
        window = next((w for w in candidates if not wires & ~w.wires), None)
        if window is None:
            window = _Window(wires)
            windows.append(window)
            for wire in bits_of(wires):
                near[1 << wire].append(window)
        window.pairs += by_wires[wires]
    return windows


class WindowEvaluator:
    """A pure state with narrow light cones. The cost grows linearly with the number of wires."""

    def __init__(self, problem: Problem, memory_limit: int) -> None:
        self._problem, self._memory_limit = problem, memory_limit
        program = problem.program
        self._terms = [Point(len(program.gates), pauli) for pauli in problem.hamiltonian.paulis]
        points = [*map(Point, program.generators, program.paulis), *self._terms]
        self.windows = Windows(program, points, len(program.generators))
        # A run observes in two ways: with the user's observables, and for the residual alone.
        self._observing = functools.lru_cache(maxsize=2)(self._observing_windows)

    def _observing_windows(self, points: tuple[Point, ...], paired: int) -> Windows:
        return Windows(self._problem.program, points, paired).prepare(self._memory_limit)

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """The system at these parameter values."""
        problem, angles_of = self._problem, self._problem.program.angles
        angles, slopes = angles_of(values)
        jacobian, count = angles_of.jacobian(slopes), len(angles)
        weights = problem.hamiltonian.real_coefficients(time)
        unneeded = count if "slope" in problem.needs else count + len(weights)
        means, covariances = self.windows(angles, 0 if "twist" in problem.needs else unneeded)
        projected = (jacobian.T @ covariances[:count, :count] @ jacobian).toarray() / 4
        force = 0.5j * (covariances[:count, count:] @ weights) @ jacobian
        connection, energy = means[:count] @ jacobian / 2, np.array(means[count:] @ weights)
        parts = projected.real, projected.imag, connection, force.imag, force.real, energy
        return pure_equation(problem, Geometry(*parts))

    def observe(
        self, values: np.ndarray, time: float, observables: Mapping[str, WiredOperator], flow: bool
    ) -> Observation:
        """The observables and, if `flow` is set, the variance of H and the energy."""
        program = self._problem.program
        paired = len(self._terms) if flow else 0
        points = self._terms[:paired] + [
            Point(len(program.gates), pauli) for o in observables.values() for pauli in o.paulis
        ]
        windows = self._observing(tuple(points), paired)
        means, covariances = windows(program.angles(values)[0], len(points))
        weights = self._problem.hamiltonian.real_coefficients(time)[:paired]
        variance = float(weights @ covariances[:paired, :paired].real @ weights)
        ends = np.cumsum([paired, *(len(o.paulis) for o in observables.values())])
        found = [
            means[start:stop] @ o.real_coefficients(time)
            for o, start, stop in zip(observables.values(), ends, ends[1:], strict=False)
        ]
        energy = float(means[:paired] @ weights)
        return Observation(np.array(found), np.zeros(len(found)), variance, 0.0, energy, 1.0)
