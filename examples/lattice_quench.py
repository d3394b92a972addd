"""An Ising quench on a square of a noisy virtual Willow: fitted circuits against Trotter's.

Every circuit gets the same qubits, shots and mitigation. At each time Trotter gets the better of
two numbers of steps. On 4 × 4 qubits this takes half an hour to an hour of one core.
Usage: python lattice_quench.py [FIGURE.png [SIDE [SHOTS [TIMES, up to 3]]]]
"""

import sys

import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import vqs_cirq as vqs

given = sys.argv[1:]
path, side, shots, time_count = [*given, *["lattice_quench.png", 4, 1.5e5, 3][len(given) :]]

# The numbers of Trotter steps that are tried at each time. Fewer err by themselves, and more by
# the noise.
STEPS = [(6, 8), (8, 10), (11, 14)]

willow = vqs.load_device("willow_pink")
qubits = cirq.GridQubit.square(int(side), top=4, left=5)
graph = willow.graph.subgraph(qubits)
quench = vqs.RealTime(vqs.ising(graph, coupling=-1, field=-2))
observables = {f"z{site}": cirq.Z(qubit) for site, qubit in enumerate(qubits)}


def as_table(curves):
    """Return ⟨Z⟩ by time and site."""
    return np.array([curves[name] for name in observables]).T


def measure_on_chip(circuit, seed):
    """Return ⟨Z⟩ of each site, and its error bar."""
    sampler = vqs.virtual_sampler(willow, seed=seed)
    backend = vqs.Sampled(sampler, willow, shots=float(shots), seed=seed)
    result = vqs.measure(circuit, observables, backend=backend)
    return as_table(result.expectations)[0], as_table(result.expectation_errors)[0]


def rms(values):
    """Return the root of the mean square."""
    return np.sqrt(np.mean(np.square(values)))


run = vqs.evolve_compressed(
    "0" * len(qubits),
    quench,
    duration=0.4 * int(time_count),
    dt=0.4,
    depth=32,
    tolerance=0.005,
    device=willow,
    observables=observables,
)
times = run.times[1:]
true = as_table(run.exact)[1:]
readings = {"fitted": [], "Trotter": []}
for row, time in enumerate(times):
    readings["fitted"].append(measure_on_chip(run.circuit(time), seed=row))
    by_steps = {}
    for steps in STEPS[row]:
        circuit = vqs.product_formula(quench, duration=time, steps=steps, device=willow)
        by_steps[steps] = measure_on_chip(circuit, seed=row)
    errors = {steps: rms(values - true[row]) for steps, (values, _) in by_steps.items()}
    readings["Trotter"].append(by_steps[min(errors, key=errors.get)])
    fitted_error = rms(readings["fitted"][-1][0] - true[row])
    print(
        f"t = {time:.1f}: error {fitted_error:.4f} at the depth {run.metadata['depths'][row + 1]}"
    )
    print("  Trotter:", ", ".join(f"{e:.4f} in {steps} steps" for steps, e in errors.items()))

figure, (curve, misses, chip) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
middle = len(qubits) // 2 + int(side) // 2
curve.plot(run.times, as_table(run.exact)[:, middle], "k_", markersize=18, label="exact")
for name, rows in readings.items():
    values, bars = np.array(rows).transpose(1, 0, 2)
    error_of_mean = rms((values - true).mean(axis=1))
    print(f"{name}: rms error of ⟨Z⟩ {rms(values - true):.4f}, and of its mean {error_of_mean:.4f}")
    curve.errorbar(times, values[:, middle], bars[:, middle], fmt="o", label=name)
    misses.plot(times, [rms(row) for row in values - true], "o-", label=name)
curve.set(xlabel="t", ylabel="⟨Z⟩ of a middle site")
curve.legend()
misses.set(xlabel="t", ylabel="rms error of ⟨Z⟩ over the sites", ylim=(0, None))

places = {qubit: (qubit.col, -qubit.row) for qubit in willow.graph}
nx.draw(willow.graph, places, ax=chip, node_size=14, node_color="0.8", edge_color="0.85")
last_values = readings["fitted"][-1][0]
dots = nx.draw_networkx_nodes(graph, places, qubits, ax=chip, node_size=90, node_color=last_values)
figure.colorbar(dots, label=f"measured ⟨Z⟩ at t = {times[-1]:.1f}")
chip.set(aspect="equal", title="Willow")
figure.savefig(path, dpi=110)
