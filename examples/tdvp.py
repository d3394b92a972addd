"""Where TDVP has nothing to solve: H = X with the ansatz exp(−iθX)|0⟩.

Both sides of TDVP's equation vanish, while McLachlan's principle gives the exact θ = t.
Usage: python tdvp.py [FIGURE.png]
"""

import sys

import cirq
import sympy

import vqs_cirq as vqs

qubit = cirq.LineQubit(0)
circuit = cirq.Circuit(cirq.rx(2 * sympy.Symbol("θ"))(qubit))
dynamics = vqs.RealTime(cirq.X(qubit))

tdvp = vqs.equation(circuit, dynamics, [0.3], principle="tdvp")
print(f"TDVP: {tdvp.matrix[0, 0]:z.3f} θ̇ = {tdvp.vector[0]:z.3f}")

observables = {"Z": cirq.Z(qubit)}
result = vqs.evolve(
    circuit, dynamics, [0], duration=3, dt=0.05, observables=observables, reference=True
)
print(f"McLachlan: θ(3) = {result.parameters[-1, 0]:.5f}")
result.plot(sys.argv[1] if len(sys.argv) > 1 else "tdvp.png")
