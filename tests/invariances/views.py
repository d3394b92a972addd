"""The same physics, stated in different ways. Each view turns matrices into a verb's arguments."""

import dataclasses
import functools
import itertools

import cirq
import numpy as np
import qutip
import scipy.linalg

import vqs_cirq as vqs

ONE, X, Y, Z = (cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z))
LOWER = np.array([[0, 1], [0, 0]])
PAULIS = (cirq.I, cirq.X, cirq.Y, cirq.Z)


@dataclasses.dataclass(frozen=True)
class System:
    """Dense matrices, and the true answers that follow from them."""

    H: np.ndarray
    jumps: tuple[np.ndarray, ...]
    start: np.ndarray
    probes: tuple[np.ndarray, ...]

    @property
    def density(self):
        return np.outer(self.start, self.start.conj())

    def means(self, matrix):
        return np.array([np.trace(probe @ matrix) for probe in self.probes])

    def evolved(self, time, matrix=None, is_open=False):
        jumps = list(map(qutip.Qobj, self.jumps)) if is_open else []
        propagator = scipy.linalg.expm(time * qutip.liouvillian(qutip.Qobj(self.H), jumps).full())
        matrix = self.density if matrix is None else matrix
        return (propagator @ matrix.T.ravel()).reshape(matrix.shape).T

    def cooled(self, time, matrix=None):
        factor = scipy.linalg.expm(-time * self.H)
        cooled = factor @ (self.density if matrix is None else matrix) @ factor
        return cooled / np.trace(cooled)


# H and the start conserve a parity, so that there is a qubit to taper.
PAIR = System(
    H=0.8 * np.kron(X, X) + 0.3 * np.kron(Y, Y) + 0.5 * np.kron(Z, ONE) - 0.4 * np.kron(ONE, Z),
    jumps=(0.9 * np.kron(LOWER, ONE), 0.6 * np.kron(ONE, LOWER)),
    start=np.array([0, 0.96, 0.28, 0]),
    probes=(np.kron(Z, ONE), np.kron(ONE, Z), np.kron(X, Y), np.kron(X, X)),
)
# Every level lies above the 0 that padding gives to a spare one.
QUTRIT = System(
    H=np.array([[0.7, 0.6, 0], [0.6, 1.5, 0.8], [0, 0.8, 2.1]]),
    jumps=(0.8 * qutip.destroy(3).full(),),
    start=np.array([0, 0.96, 0.28]),
    probes=tuple(qutip.jmat(1, axis).full() for axis in "zxy"),
)


def _on_star(**factors):
    return functools.reduce(np.kron, [factors.get(site, ONE) for site in "abcd"])


# The least lattice that is no chain: three sites around a fourth. Its start is a product state.
STAR = System(
    H=_on_star(a=Z, b=Z)
    + 0.8 * _on_star(a=Z, c=Z)
    - 0.6 * _on_star(a=Z, d=Z)
    + sum(
        field * _on_star(**{site: X})
        for site, field in zip("abcd", (1, 0.7, -0.9, 0.5), strict=True)
    )
    + 0.4 * _on_star(b=Z),
    jumps=(),
    start=functools.reduce(np.kron, [[0.96, 0.28], [0, 1], [0.6, 0.8j], [1, 0]]),
    probes=(_on_star(a=Z), _on_star(b=Y), _on_star(a=Y, c=Z), _on_star(d=Z)),
)
# It turns X to Y, Y to Z and Z to X. Any other turn would give the bonds mixed terms.
CYCLE = cirq.unitary(cirq.H) @ cirq.unitary(cirq.S**-1)


@dataclasses.dataclass(frozen=True)
class View:
    """Pauli sums on named qubits, in a unit of energy and with a constant.

    Attributes:
        turn: A unitary on the active qubits that rotates their bases.
    """

    system: System = PAIR
    unit: float = 1.0
    constant: float = 0.0
    active: tuple[cirq.Qid, ...] = tuple(cirq.LineQubit.range(2))
    idle: tuple[cirq.Qid, ...] = ()
    turn: np.ndarray = dataclasses.field(default_factory=lambda: np.eye(4))

    @property
    def qubits(self):
        return sorted([*self.active, *self.idle])

    def on_star(self):
        """Return the same view of `STAR`, with two more qubits of the same kind."""
        last = self.qubits[-1]
        if isinstance(last, cirq.NamedQubit):
            more = [cirq.NamedQubit(name) for name in ("A", "z")]
        else:
            steps = [(0, 1), (1, 0)] if isinstance(last, cirq.GridQubit) else [1, 2]
            more = [last + step for step in steps]
        is_turned = not np.allclose(self.turn, np.eye(4))
        turn = functools.reduce(np.kron, [CYCLE if is_turned else ONE] * 4)
        return dataclasses.replace(self, system=STAR, active=(*self.active, *more), turn=turn)

    def on_all_qubits(self, array, idle_factor):
        """Return a vector or a matrix of the active qubits as one of all, in their sorted order."""
        if len(array) == 3:
            array = np.pad(array, (0, 1))
        array = self.turn @ array @ self.turn.conj().T if array.ndim == 2 else self.turn @ array
        whole = functools.reduce(np.kron, [idle_factor] * len(self.idle), array)
        places = [[*self.active, *self.idle].index(qubit) for qubit in self.qubits]
        axes = [side * len(places) + place for side in range(array.ndim) for place in places]
        return whole.reshape([2] * len(axes)).transpose(axes).reshape(whole.shape)

    def operator(self, matrix):
        whole = self.on_all_qubits(matrix, ONE)
        if self.idle:  # A Pauli sum would not name the idle qubit.
            return whole
        weights = {s: np.trace(s.matrix(self.qubits) @ whole) / len(whole) for s in self.strings}
        terms = [string * weight for string, weight in weights.items() if abs(weight) > 1e-12]
        return sum(terms, cirq.PauliSum())

    def scaled(self, matrix, factor):
        # Cirq's sums drop small terms, so the factor is given apart.
        operator = self.operator(matrix)
        if isinstance(operator, cirq.PauliSum):
            return [factor * string for string in operator] + [0]
        return factor * operator

    def state(self, vector):
        return self.on_all_qubits(vector, np.array([1, 0]))

    def density(self, matrix):
        return self.on_all_qubits(matrix, np.diag([1, 0]))

    @property
    def strings(self):
        letters = itertools.product(PAULIS, repeat=len(self.active))
        return [cirq.PauliString(dict(zip(self.active, word, strict=True))) for word in letters]

    @property
    def H(self):
        terms = self.scaled(self.system.H, self.unit)
        if not self.constant:
            return terms
        constant = self.unit * self.constant
        return [*terms, constant] if isinstance(terms, list) else terms + constant

    @property
    def lindblad(self):
        return vqs.Lindblad(self.H, [self.scaled(L, self.unit**0.5) for L in self.system.jumps])

    @property
    def start(self):
        return self.state(self.system.start)

    @property
    def start_circuit(self):
        return vqs.Ansatz(cirq.Circuit(cirq.I.on_each(self.qubits)), prepare=self.start).circuit

    @property
    def ansatz(self):
        """The start, and then a rotation about every string of the active qubits."""
        strings = sum(self.strings[1:], cirq.PauliSum())
        rotations = vqs.hamiltonian_ansatz(strings, 1).circuit
        return vqs.Ansatz(cirq.Circuit(cirq.I.on_each(self.qubits)) + rotations, prepare=self.start)

    @property
    def observables(self):
        return {f"o{k}": self.operator(probe) for k, probe in enumerate(self.system.probes)}

    def times(self, duration, outputs=1):
        duration /= self.unit
        return {"duration": duration, "dt": duration / outputs, "observables": self.observables}

    def energy(self, value):
        """Return an energy of this view in the system's own terms."""
        return value / self.unit - self.constant

    @property
    def levels(self):
        return np.repeat(np.linalg.eigvalsh(self.system.H), 2 ** len(self.idle))

    @property
    def all_levels(self):
        return self.levels


class AsItIs(View):
    """QuTiP's objects of three levels."""

    def operator(self, matrix):
        return qutip.Qobj(matrix)

    def state(self, vector):
        return qutip.Qobj(vector)

    density = operator


class PaddedByHand(View):
    """Matrices of four levels, of which the user has put the last one high up."""

    def on_star(self):
        return View().on_star()

    def operator(self, matrix):
        return np.pad(matrix, (0, 1))

    @property
    def H(self):
        return self.operator(self.system.H) + np.diag([0, 0, 0, 5])

    @property
    def all_levels(self):
        return np.append(self.levels, 5)


def _turn(*angles):
    return scipy.linalg.expm(-1j * np.tensordot(angles, [X, Y, Z], 1))


A, B, C = cirq.LineQubit.range(3)
VIEWS = {
    "plain": View(),
    "scaled down": View(unit=1e-6),
    "scaled up": View(unit=1e9),
    "with a constant": View(constant=-7.3),
    "with a huge constant": View(constant=1e10),
    "renamed": View(active=(cirq.LineQubit(4), cirq.LineQubit(11))),
    "reordered": View(active=(B, A)),
    "on a grid": View(active=(cirq.GridQubit(4, 4), cirq.GridQubit(4, 3))),
    "named": View(active=(cirq.NamedQubit("a"), cirq.NamedQubit("a'"))),
    "idle at the edge": View(active=(B, C), idle=(A,)),
    "idle in the middle": View(active=(A, C), idle=(B,)),
    "rotated": View(turn=np.kron(_turn(0.3, -0.5, 0.9), _turn(-0.7, 0.2, 0.4))),
    "three levels": AsItIs(QUTRIT),
    "three levels, far from zero": AsItIs(QUTRIT, unit=1e3, constant=500),
    "padded by hand": PaddedByHand(QUTRIT),
}
