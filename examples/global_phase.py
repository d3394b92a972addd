"""Why the global phase matters: one qubit under H = Y, with the ansatz Rz·Rx|0⟩.

The ansatz reaches every state but not every phase. Only the phase-corrected equation follows.
Usage: python global_phase.py [FIGURE.png]
"""

import sys
import warnings

import cirq
import matplotlib.pyplot as plt
import scipy.linalg
import sympy

import vqs_cirq as vqs

qubit = cirq.LineQubit(0)
circuit = cirq.Circuit(cirq.rx(sympy.Symbol("x"))(qubit), cirq.rz(sympy.Symbol("z"))(qubit))
initial = {"x": 0.1734, "z": 0.3909}
warnings.simplefilter("ignore", vqs.AnsatzWarning)

figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
fidelities = {}
for principle in ("mclachlan", "mclachlan_uncorrected"):
    dynamics = vqs.RealTime(cirq.Y(qubit))
    result = vqs.evolve(circuit, dynamics, initial, duration=3, dt=0.02, principle=principle)
    states = [result.circuit(time).final_state_vector(dtype=complex) for time in result.times]
    true = [scipy.linalg.expm(-1j * t * cirq.unitary(cirq.Y)) @ states[0] for t in result.times]
    fidelities[principle] = [abs(a.conj() @ b) ** 2 for a, b in zip(states, true, strict=True)]
    axes.plot(result.times, fidelities[principle], label=principle)
    print(f"{principle}: least fidelity {min(fidelities[principle]):.3f}")

axes.set(xlabel="time", ylabel="fidelity", ylim=(0, 1.05))
axes.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "global_phase.png")
