"""A grown ansatz beside Trotter circuits, both measured on noisy Willow: eight sites, to t = 3.

Each Trotter circuit is of second order with a fixed number of layers, and gets the same shots and
mitigation. The figure is the largest error of any ⟨Z⟩ at any of the times.
"""

from __future__ import annotations

import dataclasses
import warnings

import cirq
import numpy as np
import scipy.linalg
import sympy

import vqs_cirq as vqs
from benchmarks.measure import table
from benchmarks.shots import sampled

SITES, SHOTS = 8, 100_000
TIMES = np.linspace(0.5, 3, 6)
QUBITS = cirq.LineQubit.range(SITES)
OBSERVABLES = {f"Z{k}": cirq.Z(qubit) for k, qubit in enumerate(QUBITS)}


def trotter(layers: int, like: vqs.Result) -> vqs.Result:
    """A result whose states are Trotter's. A last half layer of bonds would change no ⟨Z⟩."""
    step = sympy.Symbol("step")
    bonds = [
        cirq.ZZ(*QUBITS[k : k + 2]) ** (2 * step / np.pi)
        for s in (0, 1)
        for k in range(s, SITES - 1, 2)
    ]
    field = cirq.rx(2 * step).on_each(QUBITS)
    # Bonds first: on all-zeros that half layer is only a phase, so one more step comes free.
    ansatz = vqs.Ansatz(cirq.Circuit([field, bonds] * layers, field))
    steps = like.times[:, None] / (layers + 1)
    return dataclasses.replace(like, ansatz=ansatz, parameters=steps, parameter_names=ansatz.names)


def row(result: vqs.Result) -> list[object]:
    """Two-qubit rotations in the last state, and the error with no noise and on Willow."""
    kets = [scipy.linalg.expm(-1j * t * vqs.ising(SITES).matrix())[:, 0] for t in TIMES]
    true = [[np.vdot(k, z.matrix(QUBITS) @ k).real for k in kets] for z in OBSERVABLES.values()]
    noisy = sampled(True, 1, shots=SHOTS)
    found = (vqs.measure(result, OBSERVABLES, backend=b, times=TIMES) for b in (vqs.Exact(), noisy))
    misses = [np.abs(np.array(list(own.expectations.values())) - true).max() for own in found]
    return [sum(len(op.qubits) == 2 for op in result.circuit().all_operations()), *misses]


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    options = {"duration": 3, "dt": 0.5, "threshold": 1e-3, "device": "willow_pink"}
    grown = vqs.evolve_adaptive(cirq.Circuit(), vqs.RealTime(vqs.ising(SITES)), **options)
    rows = [["grown", *row(grown)]]
    rows += [[f"Trotter, {layers} layers", *row(trotter(layers, grown))] for layers in range(1, 25)]
    table(
        "Largest error of any ⟨Z⟩", ["circuit", "rotations of two qubits", "exact", "Willow"], rows
    )
