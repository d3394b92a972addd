"""No argument is ignored in silence: on each route it has an effect, a refusal or a warning."""

import concurrent.futures
import inspect
import warnings
from collections.abc import Mapping

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from tests.invariances.routes import CHIP, ROUTES, sampler

H = "X0 + 0.7 X1 + Z0 Z1 + 0.3 Z0"
# It conserves the spin and a number, and has a qubit to taper.
EXCHANGE = vqs.heisenberg(4)
# Which rotation comes first depends on the price of depth, and there is a qubit to taper.
UNEVEN = "X0 X1 + 0.1 X0 + 0.2 X2 X3 + 0.5 Z2"
STAR = vqs.RealTime("Z0 Z1 + Z0 Z2 + Z0 Z3 + X0 + X1 + X2 + X3")
ANSATZ = vqs.hamiltonian_ansatz(H, 2)
STATED = {"ansatz": ANSATZ, "dynamics": vqs.RealTime(H)}
INITIAL = np.linspace(0.1, 0.8, 8)
TIMES = {"duration": 0.4, "dt": 0.2, "observables": {"z": "Z0"}}
QUENCH = {"ansatz": vqs.hardware_efficient_ansatz(2, 1), "initial": np.zeros(8)}
QUENCH |= {"dynamics": vqs.RealTime(H)}
DECAY = vqs.Lindblad("X0 + 0.5 Z0", ["0.5 X0 + 0.5j Y0"])
GROWN = {"ansatz": "0000", "dynamics": vqs.RealTime(UNEVEN), **TIMES}
JUMPING = {"ansatz": "1", "dynamics": DECAY, "trajectories": 2, "seed": 3, **TIMES}
CORRELATED = {"start": "00", "dynamics": vqs.RealTime(H), "operator": "X0 + Y1", **TIMES}
THERMAL = {"H": "X0 + 0.5 Z0", "temperature": 0.5, "steps": 2}
RUN = vqs.evolve(ANSATZ, vqs.RealTime(H), INITIAL, **TIMES)
DEEP = vqs.hamiltonian_ansatz(vqs.ising(4), 3).resolved(np.linspace(0.3, 1.5, 21))
NOISY = chips.random_chip(1, 1, 2)
PLAN = vqs.compile(vqs.hamiltonian_ansatz("X0 X1", 1), vqs.RealTime("X0 X1 + Z0"), NOISY)
SAMPLED = {"backend": lambda: sampler(4000)}

# The arguments that lead to each route. A function stands for a value that has a state.
CALLS = {
    ("equation", "exact"): {**STATED, "dynamics": vqs.RealTime([(H, "t + 1")]), "values": INITIAL},
    ("evolve", "fixed"): {**STATED, "initial": INITIAL, **TIMES},
    ("evolve", "sampled"): {**QUENCH, **TIMES, **SAMPLED},
    ("evolve_adaptive", "grown"): GROWN,
    ("evolve_adaptive", "tapered"): GROWN | {"taper": True},
    ("evolve_adaptive", "sampled"): GROWN
    | {"duration": 0.2, "dt": 0.1, "method": "euler"}
    | SAMPLED,
    ("evolve_ensemble", "fixed"): {"members": [(1, ANSATZ, INITIAL)], "dynamics": vqs.RealTime(H)}
    | TIMES,
    ("evolve_trajectories", "grown"): JUMPING,
    ("evolve_trajectories", "fixed"): JUMPING
    | {
        "ansatz": vqs.hamiltonian_ansatz("X0 + Y0 + Z0", 1),
        "initial": [1, 2, 3],
        "threshold": None,
    },
    ("evolve_trajectories", "compressed"): JUMPING
    | {"ansatz": "1010", "dynamics": vqs.Lindblad(EXCHANGE, ["X0 + 1j Y0"]), "depth": 3}
    | {"trajectories": 1, "duration": 0.2},
    ("evolve_compressed", "compressed"): {"start": "0101", "dynamics": vqs.RealTime(EXCHANGE)}
    | {"depth": 3, **TIMES},
    ("compress", "compressed"): {"target": DEEP, "depth": 3},
    ("evolve_compressed", "lattice"): {"start": "0101", "dynamics": STAR, "depth": 12, **TIMES},
    ("compress", "lattice"): {"target": STAR, "depth": 12, "duration": 0.4, "unitary": True},
    ("product_formula", "exact"): {"dynamics": vqs.RealTime(EXCHANGE), "duration": 1, "steps": 1},
    ("correlation", "grown"): CORRELATED,
    ("correlation", "fixed"): CORRELATED | {"layers": 1},
    ("correlation", "compressed"): CORRELATED | {"depth": 0},
    ("steady_state", "fitted"): {"lindblad": DECAY, **TIMES},
    ("steady_state", "grown"): {"lindblad": DECAY, "threshold": 1e-4, **TIMES},
    ("gibbs_state", "fixed"): THERMAL,
    ("gibbs_state", "grown"): THERMAL | {"threshold": 1e-3},
    ("gibbs_state", "compressed"): THERMAL | {"H": H, "depth": 3, "steps": 1},
    ("ground_state", "grown"): {"H": EXCHANGE},
    ("ground_state", "tapered"): {"H": EXCHANGE, "taper": True},
    ("ground_state", "compressed"): {"H": EXCHANGE, "depth": 3},
    ("ground_state", "sampled"): {"H": H, **SAMPLED},
    ("lowest_states", "grown"): {"H": vqs.heisenberg(3), "count": 2},
    ("lowest_states", "compressed"): {"H": EXCHANGE, "count": 1, "depth": 3},
    ("minimize_energy", "fixed"): {"ansatz": ANSATZ, "H": H, "initial": INITIAL},
    ("minimize_energy", "natural"): {"ansatz": ANSATZ, "H": H, "initial": INITIAL}
    | {"method": "natural"},
    ("subspace_spectrum", "exact"): {"basis": ["00", "0+"], "H": H},
    ("measure", "exact"): {"result": RUN, "observables": {"x": "X0"}, "backend": None},
    ("measure", "sampled"): {"result": RUN, "observables": {"x": "X0"}, **SAMPLED},
    ("measure", "exact list"): {"result": ["0", "1"], "observables": {"z": "Z0"}},
    ("sample", "exact"): {"state": RUN, "shots": 50, "seed": 1},
    ("sample", "sampled"): {"state": RUN, "shots": 50}
    | {"backend": lambda: vqs.Sampled(cirq.Simulator(seed=1), shots=1, seed=1)},
    ("scan", "exact"): {"verb": vqs.ground_state, "cases": {1: {"H": H}, 2: {"H": "X0"}}},
    ("compile", "sampled"): {**STATED, "device": CHIP},
    ("compile", "sampled state"): {"ansatz": RUN, "device": CHIP, "observables": {"x": "X0 X1"}},
    ("dry_run", "sampled"): {**STATED, **TIMES, **SAMPLED},
    ("calibrate", "sampled"): {"sampler": lambda: vqs.virtual_sampler(NOISY, seed=1), "plan": PLAN}
    | {"shots": 200_000, "seed": 1},
}

# Values to try for each optional argument. One of them must tell.
OTHER_VALUES = {
    "ansatz": [vqs.thermal_ansatz("X0 + Y0 + Z0", 1)],
    "backend": [lambda: sampler(3000)],
    "basis": ["X"],
    "bond": [1],
    "conserve": ["parity", "number"],
    "depth": [2],
    "depth_price": [100.0],
    "device": ["weber"],
    "dry_run": [True],
    "dt": [0.1],
    "duration": [0.6],
    "dynamics": [vqs.ImaginaryTime(H)],
    "effort": [0.01],
    "electrons": [1],
    "evolved_on": [lambda: sampler(3000)],
    "experiments": ["over_rotation"],
    "hand_over": [0.2],
    "initial": [[0.3], np.full(8, 0.1), [0.1, 0.2, 0.3]],
    "keep_angles": [True],
    "layers": [3],
    "layout": [sorted(CHIP.qubits)[-2:]],
    "max_parameters": [1],
    "max_step": [0.01],
    "method": ["heun", "COBYLA"],
    "metric": ["diagonal"],
    "observables": [{"y": "Y0"}],
    "of": ["true"],
    "options": [{"maxiter": 1}],
    "order": [1],
    "plan": [chips.clean_chip(1, 1)],
    "pool": [["X0"]],
    "postselect": [True],
    "principle": ["mclachlan_uncorrected", "tdvp"],
    "reference": [True],
    "residuals": [False],
    "seed": [7],
    "shots": [30_000],
    "solver": [vqs.Tikhonov(0.1)],
    "spin": [1],
    "start": ["1"],
    "steps": [3],
    "strategy": ["hadamard"],
    "taper": [True, False],
    "threshold": [10.0],
    "time": [1.0],
    "times": [[0.2]],
    "tolerance": [2.0, 1e-9],
    "unitary": [True, False],
    "values": [[INITIAL]],
}
FOLDERS = {"checkpoint", "jobs", "circuits"}
STATEFUL = {"backend", "evolved_on", "sampler"}
LISTENERS = {"progress", "callback"}


def holds_anyway(verb, route, name):
    """Tell whether the route does what the argument asks for, even without it."""
    if name == "keep_angles":  # Other angles are chosen only for a fixed ansatz on a sampler.
        return (verb, route) != ("evolve", "sampled")
    if route == "lattice":  # A small one is evolved exactly, with no truncation and no steps.
        return name in {"bond", "max_step"}
    if route == "compressed" and verb in ("correlation", "gibbs_state"):
        return name == "reference"  # They always have the true values.
    # A dry run takes all of the run's options, and some of those cost nothing.
    free = {"solver", "tolerance", "reference", *FOLDERS, *LISTENERS}
    return verb == "dry_run" and name in free


class Executor(concurrent.futures.ThreadPoolExecutor):
    is_used = False

    def submit(self, *arguments, **keywords):
        self.is_used = True
        return super().submit(*arguments, **keywords)


def shown(found):
    """All that a user reads off an answer, but for the metadata, which only repeats the call."""
    if isinstance(found, list | tuple):
        return list(map(shown, found))
    if isinstance(found, vqs.Result):
        return [
            found.to_frame().to_csv(),
            found.warnings,
            found.shots,
            found.metadata.get("layout"),
            found.circuits,
            found.ansatz and len(found.ansatz.qubits),
        ]
    if isinstance(found, Mapping):
        return shown(list(found.values()))
    if isinstance(found, vqs.Plan):
        return [found.cost, found.layout]
    if isinstance(found, vqs.Calibration):
        return [
            found.shots,
            found.fingerprint,
            {part: fit.value for part, fit in found.values("zero").items()},
        ]
    fields = ("result", "members", "circuit", "energies", "vector", "matrix", "parts")
    parts = [shown(getattr(found, field)) for field in fields if hasattr(found, field)]
    return parts or found


def outcome(verb, arguments):
    fresh = {
        name: value() if name in STATEFUL and value else value for name, value in arguments.items()
    }
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = shown(getattr(vqs, verb)(**fresh))
        except vqs.VqsError as refusal:
            return refusal
    return repr([found, [str(w.message) for w in caught if w.category is vqs.InputWarning]])


def tells(verb, arguments, name, plain, folder):
    if name in FOLDERS:
        refusal = outcome(verb, arguments | {name: folder / name})
        return (folder / name).exists() or refusal != plain
    if name in LISTENERS:
        calls = []
        return outcome(verb, arguments | {name: lambda *seen: calls.append(seen)}) != plain or calls
    if name == "executor":
        with Executor(1) as executor:
            return outcome(verb, arguments | {name: executor}) != plain or executor.is_used
    return any(outcome(verb, arguments | {name: value}) != plain for value in OTHER_VALUES[name])


def test_every_verb_is_called():
    assert {verb for verb, _ in CALLS} == {verb for verb, _ in ROUTES}


@pytest.mark.slow
@pytest.mark.parametrize(("verb", "route"), CALLS)
def test_each_optional_argument_tells(verb, route, tmp_path):
    arguments = CALLS[verb, route]
    plain = outcome(verb, arguments)
    assert isinstance(plain, str) and outcome(verb, arguments) == plain
    parameters = inspect.signature(getattr(vqs, verb)).parameters.values()
    optional = [p.name for p in parameters if p.default is not p.empty]
    names = [name for name in optional if not holds_anyway(verb, route, name)]
    assert [name for name in names if not tells(verb, arguments, name, plain, tmp_path)] == []
