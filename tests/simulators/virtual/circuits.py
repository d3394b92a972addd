"""Templates of layered circuits with a symbol for every exponent, and rows of values for them."""

import itertools

import cirq
import numpy as np
import sympy

from vqs_cirq.simulators.virtual.tables import TableSweep


def edge_layers(qubits):
    """The four sets of disjoint pairs of neighbours on a grid, without the empty ones."""
    layers = [[], [], [], []]
    for a, b in itertools.combinations(sorted(qubits), 2):
        if a.is_adjacent(b):
            layers[a.col % 2 if a.row == b.row else 2 + a.row % 2].append((a, b))
    return [layer for layer in layers if layer]


def template(qubits, layers, gate=cirq.CZ):
    """A gate with three symbols on every qubit around each layer of pairs, and a measurement."""
    symbols = (sympy.Symbol(f"s{k}") for k in itertools.count())

    def turn():
        x, z, axis = itertools.islice(symbols, 3)
        return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)

    moments = [cirq.Moment.from_ops(*(turn().on(qubit) for qubit in qubits))]
    for layer in layers:
        moments.append(cirq.Moment.from_ops(*(gate(*pair) for pair in layer)))
        moments.append(cirq.Moment.from_ops(*(turn().on(qubit) for qubit in qubits)))
    return cirq.FrozenCircuit.from_moments(*moments, cirq.measure(*qubits, key="m"))


def sweep_of(exponents):
    """The sweep that gives a template these exponents, by (row, ..., x z axis)."""
    values = np.reshape(exponents, (len(exponents), -1))
    return TableSweep([f"s{k}" for k in range(values.shape[1])], values)


def random_cliffords(rng, *shape):
    """Exponents of Clifford gates, with an arbitrary axis wherever that leaves them Clifford."""
    x, z, axis = rng.integers(-4, 5, (3, *shape)) / 2
    shift = rng.uniform(-1, 1, shape) * (x % 1 == 0)
    return np.stack([x, z - 2 * shift * (x % 2 == 1), axis + shift], axis=-1)


def histogram(bits):
    """How often each outcome occurs in bits by (..., bit)."""
    width = bits.shape[-1]
    return np.bincount((bits @ 2 ** np.arange(width)[::-1]).ravel(), minlength=2**width)


def assert_drawn_from(bits, chances):
    """Each outcome's count is within 4.5 standard errors, and so is their χ²."""
    counts = histogram(bits)
    expected = counts.sum() * chances
    assert (np.abs(counts - expected) <= 4.5 * np.sqrt(expected) + 2).all()
    often = expected > 20
    chi_squared = np.sum((counts[often] - expected[often]) ** 2 / expected[often])
    assert chi_squared <= often.sum() + 4.5 * np.sqrt(2 * often.sum()) + 5
