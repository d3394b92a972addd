"""Gates, circuits and devices to test on."""

import cirq
import networkx as nx
import numpy as np
import sympy
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.hardware.device import CouplerData, QubitData

a, b, c, d, e = SYMBOLS = sympy.symbols("a b c d e")
q = cirq.LineQubit.range(6)


class Composite(cirq.Gate):
    """A user's gate that only decomposes."""

    def __init__(self, angle):
        self.angle = angle

    def _num_qubits_(self):
        return 2

    def _is_parameterized_(self):
        return cirq.is_parameterized(self.angle)

    def _parameter_names_(self):
        return cirq.parameter_names(self.angle)

    def _resolve_parameters_(self, resolver, recursive):
        return type(self)(resolver.value_of(self.angle, recursive))

    def _decompose_(self, qubits):
        yield cirq.ry(self.angle)(qubits[0])
        yield cirq.CNOT(*qubits)
        yield cirq.Z(qubits[1]) ** (self.angle / 3)


class DropsItsPhase(Composite):
    """Its unitary has a phase that its decomposition leaves out."""

    def _has_unitary_(self):
        return not self._is_parameterized_()

    def _unitary_(self):
        if self._is_parameterized_():
            return NotImplemented
        return np.exp(0.7j * self.angle + 0.2j) * cirq.unitary(Composite(self.angle))


def subcircuit(x, y, qubits):
    inner = cirq.FrozenCircuit(cirq.rx(x)(qubits[0]), cirq.CZ(*qubits) ** y, cirq.T(qubits[0]))
    middle = cirq.FrozenCircuit(cirq.CircuitOperation(inner, repetitions=2), cirq.H(qubits[1]))
    return cirq.CircuitOperation(middle, repetitions=-1)


def phasor(x, y, qubits):
    string = -cirq.X(qubits[0]) * cirq.Y(qubits[1]) * cirq.Z(qubits[2])
    return cirq.PauliStringPhasor(string, exponent_neg=x, exponent_pos=y)


def fixed(width, seed):
    return cirq.MatrixGate(cirq.testing.random_unitary(2**width, random_state=seed))


def on(make):
    return lambda x, y, qubits: (gate := make(x, y)).on(*qubits[: gate.num_qubits()])


POWERS = (
    *(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate),
    *(cirq.XXPowGate, cirq.YYPowGate, cirq.ZZPowGate, cirq.SwapPowGate, cirq.ISwapPowGate),
    *(cirq.CCZPowGate, cirq.CCXPowGate),
)
# Each takes two expressions and three qubits.
GATES = {
    "rx": on(lambda x, y: cirq.rx(x)),
    "ry": on(lambda x, y: cirq.ry(x * y)),
    "rz": on(lambda x, y: cirq.rz(x + 2 * y)),
    **{kind.__name__: on(lambda x, y, k=kind: k(exponent=x, global_shift=0.3)) for kind in POWERS},
    "PhasedX": on(lambda x, y: cirq.PhasedXPowGate(exponent=x, phase_exponent=y, global_shift=0.2)),
    "PhasedXZ": on(
        lambda x, y: cirq.PhasedXZGate(x_exponent=x, z_exponent=y, axis_phase_exponent=x - y)
    ),
    "FSim": on(cirq.FSimGate),
    "PhasedFSim": on(lambda x, y: cirq.PhasedFSimGate(x, y, x * y, x + y, 0.3 - y)),
    "Givens": on(lambda x, y: cirq.givens(x)),
    "PhasedISwap": on(lambda x, y: cirq.PhasedISwapPowGate(phase_exponent=y, exponent=x)),
    "MS": on(lambda x, y: cirq.ms(x)),
    "PauliInteraction": on(
        lambda x, y: cirq.PauliInteractionGate(cirq.Y, True, cirq.X, False, exponent=x)
    ),
    "Diagonal": on(lambda x, y: cirq.TwoQubitDiagonalGate([x, y, 0.4, x * y])),
    "Diagonal3": on(lambda x, y: cirq.DiagonalGate([x, y, 0.4, x * y, 0, 1, -x, y])),
    "PhaseGradient": on(lambda x, y: cirq.PhaseGradientGate(num_qubits=2, exponent=x)),
    "Parallel": on(lambda x, y: cirq.ParallelGate(cirq.ry(x), 2)),
    "phasor": phasor,
    "controlled on 0": on(lambda x, y: cirq.ControlledGate(cirq.rx(x), control_values=[0])),
    "controlled H": on(lambda x, y: cirq.ControlledGate(cirq.H**x, control_values=[1, 0])),
    "controlled by parity": on(
        lambda x, y: cirq.ControlledGate(
            cirq.Y**x, control_values=cirq.SumOfProducts([[0, 1], [1, 0]])
        )
    ),
    "controlled FSim": on(lambda x, y: cirq.ControlledGate(cirq.FSimGate(x, y))),
    "tagged": lambda x, y, qubits: cirq.ry(x)(qubits[0]).with_tags("mine"),
    "subcircuit": lambda x, y, qubits: subcircuit(x, y, qubits[:2]),
    "controlled subcircuit": lambda x, y, qs: subcircuit(x, y, qs[:2]).controlled_by(qs[2]),
    "own gate": on(lambda x, y: Composite(x)),
    "own gate with a phase": on(lambda x, y: DropsItsPhase(x)),
    "controlled own gate": on(lambda x, y: cirq.ControlledGate(DropsItsPhase(x))),
}
FIXED = [
    cirq.H,
    cirq.T,
    cirq.CZ,
    cirq.CNOT,
    cirq.SWAP,
    cirq.ISWAP,
    cirq.CCX,
    *map(fixed, (1, 2, 3), (1, 2, 3)),
]
EXPRESSIONS = [a, b, c, -a, a * b, sympy.sin(c), a + c / 2 + 0.3, sympy.exp(b / 2), b**2]


@st.composite
def circuits(draw, width=4, most=5, names=tuple(GATES)):
    """A random state, then random gates with fixed ones between them."""
    qubits = q[:width]
    circuit = cirq.Circuit(
        fixed(1, draw(st.integers(0, 9)) + k)(qubit) for k, qubit in enumerate(qubits)
    )
    for _ in range(draw(st.integers(1, most))):
        x, y = (draw(st.sampled_from(EXPRESSIONS)) for _ in range(2))
        circuit.append(GATES[draw(st.sampled_from(names))](x, y, draw(st.permutations(qubits))[:3]))
        if gate := draw(st.sampled_from([None, None, None, *FIXED])):
            circuit.append(gate(*draw(st.permutations(qubits))[: gate.num_qubits()]))
    circuit.append(cirq.ry(d)(qubits[0]))
    return circuit


def random_string(generator, qubits, most=3):
    chosen = generator.permutation(len(qubits))[: generator.integers(1, most + 1)]
    return cirq.PauliString(
        {qubits[k]: (cirq.X, cirq.Y, cirq.Z)[generator.integers(3)] for k in chosen}
    )


def random_hamiltonian(qubits, seed, terms=4):
    generator = np.random.default_rng(seed)
    strings = [random_string(generator, qubits) * generator.normal() for _ in range(terms)]
    return cirq.PauliSum.from_pauli_strings(strings) + 0.7


def random_rotations(qubits, seed, count=7):
    """Pauli rotations and Cliffords with plenty of commutation, some sharing a parameter."""
    generator = np.random.default_rng(seed)
    circuit = cirq.Circuit(cirq.ry(generator.normal())(qubit) for qubit in qubits)
    for _ in range(count):
        angle = SYMBOLS[generator.integers(5)]
        circuit.append(cirq.PauliStringPhasor(random_string(generator, qubits), exponent_neg=angle))
        if len(qubits) > 1 and generator.random() < 0.3:
            pair = [qubits[k] for k in generator.permutation(len(qubits))[:2]]
            circuit.append((cirq.CZ, cirq.CNOT)[generator.integers(2)](*pair))
    return circuit


def random_values(ansatz, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, len(ansatz.parameters))


def random_device(seed, size, gate="cz", mid_circuit=False):
    """A random tree with a few more couplers."""
    generator = np.random.default_rng(seed)
    graph = nx.random_labeled_tree(size, seed=seed)
    graph.add_edges_from(generator.permutation(size)[:2].tolist() for _ in range(seed % 3))
    qubits = cirq.LineQubit.range(100, 100 + size)
    return vqs.Device(
        "random",
        {qubit: QubitData(1e-3, 0.01, generator.uniform(0.01, 0.03)) for qubit in qubits},
        {
            (qubits[min(p)], qubits[max(p)]): CouplerData(generator.uniform(0.002, 0.02))
            for p in graph.edges
        },
        gate,
        mid_circuit_measurement=mid_circuit,
    )


def mixed_ansatz(postselect=False):
    """Two system qubits, one traced out, and perhaps one post-selected."""
    circuit = cirq.Circuit(
        cirq.ry(a + 1)(q[2]),
        cirq.rx(b)(q[0]).controlled_by(q[2]),
        cirq.ry(0.4)(q[1]),
        cirq.XX(q[0], q[1]) ** c,
        cirq.rz(a * d)(q[0]),
        cirq.ry(d)(q[1]),
    )
    if postselect:
        circuit.append([cirq.ry(2 + e)(q[3]), cirq.CZ(q[3], q[0]) ** 0.6, cirq.ry(0.5)(q[3])])
    return vqs.Ansatz(circuit, environment=[q[2]], postselect={q[3]: 1} if postselect else None)


def postselected_ansatz():
    circuit = cirq.Circuit(
        cirq.ry(a + 1)(q[2]),
        cirq.X(q[0]) ** b,
        cirq.ry(c)(q[1]).controlled_by(q[2]),
        cirq.ZZ(q[0], q[2]) ** d,
        cirq.H(q[2]),
    )
    return vqs.Ansatz(circuit, postselect={q[2]: 0})


def mixed_dynamics(time=0.3):
    """Each kind of dynamics on two qubits, with its generator at `time` as a function of ρ."""
    from tests import references

    h = random_hamiltonian(q[:2], 5)
    jump = (cirq.X(q[0]) + 1j * cirq.Y(q[0])) / 2 + 0.3j * cirq.Z(q[1])
    other = cirq.PauliSum.wrap(cirq.Y(q[1]))
    hm, jm, om = (operator.matrix(q[:2]) for operator in (h, jump, other))
    t = sympy.Symbol("t")
    g = 0.2 + 0.4j * time
    return {
        "real": (vqs.RealTime(h), references.lindbladian(hm)),
        "imaginary": (vqs.ImaginaryTime(h), references.cooling(hm)),
        "lindblad": (
            vqs.Lindblad([h, (other, np.cos)], [jump, [(other, sympy.sqrt(1 + t))]]),
            references.lindbladian(hm + np.cos(time) * om, [jm, np.sqrt(1 + time) * om]),
        ),
        "superoperator": (
            vqs.Superoperator(
                [(0.2 + 0.4j * t, jump, other), (0.2 - 0.4j * t, other, jump), (-0.5, 1, 1)]
            ),
            lambda rho: g * jm @ rho @ om + np.conj(g) * om @ rho @ jm.conj().T - rho / 2,
        ),
    }
