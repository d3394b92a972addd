"""A small result of every kind. `write_samples` made tests/samples/results-4 from them."""

import dataclasses

import cirq
import numpy as np

import vqs_cirq as vqs
from tests.references import SAMPLES
from tests.zoo import a, q
from vqs_cirq.results.levels import Levels

SAMPLE_FOLDER = SAMPLES / "results-4"
TURN = vqs.hamiltonian_ansatz("X0", 1)
RABI = {"duration": 1, "dt": 0.25, "observables": {"z": "Z0"}}


def sampled(**options):
    return vqs.Sampled(cirq.Simulator(seed=1), mitigation=(), **options)


def states():
    """A plain, a mixed, a post-selected, a tapered and a parameterised state of two qubits."""
    entangled = cirq.Circuit(cirq.ry(0.8)(q[2]), cirq.CNOT(q[2], q[0]), cirq.H(q[1]))
    return [
        "10",
        vqs.Ansatz(entangled, environment=[q[2]]),
        vqs.Ansatz(entangled, postselect={q[2]: 1}),
        vqs.ground_state(vqs.heisenberg(2), taper=True),
        vqs.measure(cirq.Circuit(cirq.rx(a).on_each(q[:2])), {"z": "Z0"}, values=[0.7]),
    ]


def ensemble():
    members = [(0.75, TURN, [0]), (0.25, TURN, [np.pi])]
    return vqs.evolve_ensemble(members, vqs.RealTime("X0"), **RABI)


def correlation():
    """Its members are left without their tensors, which come back in another gauge."""
    options = {"duration": 1, "dt": 1, "depth": 0, "observables": {"x": "X0"}}
    result = vqs.correlation("00", vqs.RealTime("Z0 Z1"), "X0", **options)
    members = tuple(dataclasses.replace(member, states=()) for member in result.members)
    return dataclasses.replace(result, members=members)


def dry_run():
    return vqs.dry_run(TURN, vqs.RealTime("X0"), **RABI, backend=sampled(shots=1000))


def scan():
    cases = {(1, "fine"): {}, 0.5: {"dt": 0.5}}
    return vqs.scan(
        vqs.evolve, cases, ansatz=TURN, dynamics=vqs.RealTime("X0"), initial=[0], **RABI
    )


KINDS = {
    "measured": lambda: vqs.measure(states(), {"z": "Z0"}),
    "minimum": lambda: vqs.minimize_energy(TURN, "3 Y0 + 4 Z0", [0], method="L-BFGS-B"),
    "levels": lambda: Levels(vqs.lowest_states(vqs.heisenberg(2), 2, taper=True)),
    "gibbs": lambda: vqs.gibbs_state("Z0", temperature=1),
    "compression": lambda: vqs.compress([0.6, 0, 0, 0.8], depth=1),
    "correlation": correlation,
    "ensemble": ensemble,
    "subspace": lambda: vqs.subspace_spectrum(["01", "10"], vqs.heisenberg(2)),
    "spectrum": lambda: vqs.evolve(TURN, vqs.RealTime("X0"), [0], **RABI).spectrum(),
    "equation": lambda: vqs.equation(TURN, vqs.RealTime("X0"), [0.3], backend=sampled(shots=1000)),
    "dry-run": dry_run,
    "scan": scan,
}


def write_samples():
    for name, make in KINDS.items():
        if not (SAMPLE_FOLDER / name).exists():
            make().save(SAMPLE_FOLDER / name)
            (SAMPLE_FOLDER / name / "trajectory.csv").unlink()
