"""Circuits fitted on patches, beside Trotter's at the same depth of 24 layers of CZs.

Usage: python -m benchmarks.lattices [targets] [small] [chip] [bloch] [estimate]
"""

import dataclasses
import sys
import time
import warnings

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks.lattice_references import (
    heavy_hexagons,
    local_cost,
    simulated,
    spin_model,
    square,
    start_vector,
)
from vqs_cirq.algorithms.lattice import fidelity
from vqs_cirq.algorithms.lattice.directions import Directions
from vqs_cirq.algorithms.lattice.schedules import schedules_of
from vqs_cirq.algorithms.lattice.surroundings import Features
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.algorithms.lattice.writing import write_circuit
from vqs_cirq.simulators.exact.kernels.blocks import evolve_exactly
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.verb import task_of

DEPTH = 24
HOLED = square(4, 5, missing=[(1, 2)])
XY = {"couplings": (1, 1, 0), "fields": (0, 0, 0)}
XXZ = {"couplings": (1, 1, 0.5), "fields": (0, 0, 0)}
# The name, H, the time, and whether the state from all-zeros is fitted and not the unitary.
TARGETS = [
    ("square(4, 5)", spin_model(square(4, 5)), 0.6, False),
    ("square(4, 5)", spin_model(square(4, 5)), 0.8, True),
    ("a site missing, field 3", spin_model(HOLED, fields=(-3, 0, 0)), 0.6, False),
    ("a site missing, field 3", spin_model(HOLED, fields=(-3, 0, 0)), 0.8, True),
    ("fields from 1 to 3", spin_model(square(4, 5), disorder=0.5), 0.6, False),
    ("XY", spin_model(square(4, 5), **XY), 0.3, False),
    ("XY", spin_model(square(4, 5), **XY), 0.6, False),
    ("XXZ, Δ = 0.5", spin_model(square(4, 5), **XXZ), 0.3, False),
    ("heavy hexagons, 18 sites", spin_model(heavy_hexagons(18)), 0.9, False),
]


def fitting_call(hamiltonian, duration, of_state):
    """Return the verb, its arguments and its keywords."""
    dynamics = vqs.RealTime(hamiltonian)
    keywords = {"duration": duration, "depth": DEPTH}
    if of_state:
        start = "0" * len(hamiltonian.qubits)
        return vqs.evolve_compressed, (start, dynamics), {**keywords, "dt": duration}
    return vqs.compress, (dynamics,), {**keywords, "unitary": True}


def compiler_of(*case):
    verb, arguments, keywords = fitting_call(*case)
    return task_of(verb, *arguments, **keywords)[0].compiler


def uniform_features(lattice):
    return Features(np.ones((lattice.sites, 1)), np.ones((len(lattice.bonds), 1)))


def trotter_recipes(compiler, duration):
    """Return the product formula, and the same with one angle fitted for each layer and term."""
    lattice = compiler.lattice
    terms = (lattice.fields.mean(axis=0), lattice.couplings.mean(axis=0))
    axes = [
        np.reshape([term / np.linalg.norm(term)] if term.any() else [], (-1, 3)) for term in terms
    ]
    fitter = dataclasses.replace(
        compiler._fitter, features_of=uniform_features, directions=Directions(*axes)
    )
    formula = fitter.formula(schedules_of(lattice, compiler.rungs[-1])[0], duration)
    return formula, fitter.fit(formula, 0, Workbench(Context()))


def deepest_formula(hamiltonian, duration, order, depth):
    """Return the product formula with the most steps within the depth."""
    dynamics = vqs.RealTime(hamiltonian)
    formulas = [
        vqs.product_formula(dynamics, duration=duration, steps=steps, order=order)
        for steps in range(1, 5)
    ]
    return [formula for formula in formulas if len(formula) // 2 <= depth][-1]


def print_row(*cells):
    texts = [cell if isinstance(cell, str) else f"{cell:.3g}" for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def targets():
    print("| model | fitted | t | Trotter | its angles fitted | ours | reported | gain | seconds |")
    for name, hamiltonian, duration, of_state in TARGETS:
        verb, arguments, keywords = fitting_call(hamiltonian, duration, of_state)
        began = time.process_time()
        found = verb(*arguments, **keywords)
        seconds = time.process_time() - began
        circuit = found.circuit(duration) if of_state else found.circuit
        reported = 1 - (found.fidelities[-1] if of_state else found.fidelity)

        compiler = compiler_of(hamiltonian, duration, of_state)
        _, fitted = trotter_recipes(compiler, duration)
        qubits = compiler.qubits
        circuits = [
            deepest_formula(hamiltonian, duration, 2, DEPTH),
            write_circuit(compiler.lattice, fitted, qubits, qubits, None),
            circuit,
        ]
        is_commuting = len(compiler.lattice.coupled_axes) == 1
        if not is_commuting:
            circuits.append(deepest_formula(hamiltonian, duration, 1, DEPTH))
            circuits.append(deepest_formula(hamiltonian, duration, 2, DEPTH + 2))
        start = start_vector(len(qubits), of_state)
        target = evolve_exactly(compiler.lattice, start, duration)
        # The package's site 0 is the lowest bit, and Cirq's first qubit the highest.
        states = (simulated(each, qubits[::-1], start) for each in circuits)
        trotter, tuned, ours, *others = (1 - abs(np.vdot(target, state)) ** 2 for state in states)
        kind = "state" if of_state else "unitary"
        print_row(name, kind, duration, trotter, tuned, ours, reported, trotter / ours, seconds)
        if others:
            print(f"  first order: {others[0]:.3g}; second order in 26 layers: {others[1]:.3g}")


def small():
    """The 3 × 3 case of D'Anna et al. (arXiv 2507.01883), by their cost."""
    hamiltonian = spin_model(square(3, 3), couplings=(0, 0, 1), fields=(1, 0, 0))
    dynamics = vqs.RealTime(hamiltonian)
    trotter = vqs.product_formula(dynamics, duration=0.42, steps=2)
    ours = vqs.compress(dynamics, duration=0.42, depth=16, unitary=True).circuit
    print_row("3 × 3", *(local_cost(circuit, hamiltonian, 0.42) for circuit in (trotter, ours)))


def willow_infidelities():
    """Return the estimates for Trotter, Trotter with fitted angles and ours, and our seconds."""
    hamiltonian = spin_model(vqs.load_device("willow_pink").graph)
    verb, arguments, keywords = fitting_call(hamiltonian, 0.6, of_state=False)
    began = time.process_time()
    ours = 1 - verb(*arguments, **keywords, device="willow_pink").fidelity
    seconds = time.process_time() - began
    compiler = compiler_of(hamiltonian, 0.6, False)
    bench = Workbench(Context())
    losses = [
        fidelity.estimate_loss(compiler.lattice, recipe, bench, sizes=(15, 12)).value
        for recipe in trotter_recipes(compiler, 0.6)
    ]
    trotter, tuned = -np.expm1(-np.array(losses))
    return trotter, tuned, ours, seconds


def chip():
    """All of Willow, by the estimate of the infidelity."""
    trotter, tuned, ours, seconds = willow_infidelities()
    print_row("square(Willow)", "unitary", 0.6, trotter, tuned, "", ours, trotter / ours, seconds)


def bloch():
    """All of Willow, by the Bloch vectors from all-zeros that a tensor network gives."""
    hamiltonian = spin_model(vqs.load_device("willow_pink").graph)
    dynamics = vqs.RealTime(hamiltonian)
    compiler = compiler_of(hamiltonian, 0.6, False)
    qubits = compiler.qubits
    *_, fit = compiler.search(0.6, Workbench(Context()))
    recipes = {"its angles fitted": trotter_recipes(compiler, 0.6)[1], "ours": fit.recipe}
    circuits = {
        "reference": vqs.product_formula(dynamics, duration=0.6, steps=4, order=4),
        "Trotter": vqs.product_formula(dynamics, duration=0.6, steps=3),
    }
    for name, recipe in recipes.items():
        circuits[name] = write_circuit(compiler.lattice, recipe, qubits, qubits, None)
    paulis = {f"{p}{k}": p(q) for k, q in enumerate(qubits) for p in (cirq.X, cirq.Y, cirq.Z)}
    print("| circuit | rms error | largest error | the network's median error estimate |")
    vectors = {}
    for name, circuit in circuits.items():
        result = vqs.measure(circuit, paulis, backend=vqs.TensorNetwork(max_seconds=30))
        vectors[name] = np.reshape(list(result.expectations.values()), (-1, 3))
        errors = np.linalg.norm(vectors[name] - vectors["reference"], axis=1)
        bar = np.median(list(result.expectation_errors.values()))
        print_row(name, np.sqrt(np.mean(errors**2)), errors.max(), bar)


def estimate():
    """The estimate by windows, on lattices a little too large to be computed by default."""
    print("| model | fitted | t | estimate / truth |")
    for name, hamiltonian, duration, of_state in [
        ("4 × 6, two sites missing", spin_model(square(4, 6, [(1, 2), (3, 5)])), 0.6, False),
        ("the same", spin_model(square(4, 6, [(1, 2), (3, 5)])), 0.8, True),
        ("2 × 11, disordered", spin_model(square(2, 11), disorder=0.5), 1.0, True),
    ]:
        compiler = compiler_of(hamiltonian, duration, of_state)
        bench = Workbench(Context())
        *_, fit = compiler.search(duration, bench)
        guess = fidelity.estimate_loss(compiler.lattice, fit.recipe, bench).value
        truth = fidelity._compute_loss(compiler.lattice, fit.recipe).item()
        print_row(name, "state" if of_state else "unitary", duration, guess / truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    parts = {part.__name__: part for part in (targets, small, chip, bloch, estimate)}
    for word in sys.argv[1:] or parts:
        parts[word]()
