"""Work is never taken for other work."""

import copy
import inspect
import re
import shutil
import warnings

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from tests.backend.test_protocol import Dense
from tests.scheduler.samplers import Spy
from vqs_cirq.model.builders import thermal_ansatz

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
H, OTHER = "X0 + 0.5 Z0", "X0 + 0.6 Z0"
ANSATZ, LONGER = vqs.hamiltonian_ansatz(H, 1), vqs.hamiltonian_ansatz("X0 + Y0", 1)
LOWER = "0.5 X0 + 0.5j Y0"
TIMES = {"duration": 0.2, "dt": 0.1, "observables": {"z": "Z0"}}


def ridge(strength):
    return lambda m, v: np.linalg.solve(m + strength * np.eye(len(v)), v)


def simulated(seed=1, noise=None, **options):
    sampler = cirq.DensityMatrixSimulator(seed=1, noise=noise)
    return vqs.Sampled(sampler, **{"shots": 2000, "mitigation": (), "seed": seed} | options)


def noisy(chance):
    return cirq.DensityMatrixSimulator(seed=1, noise=cirq.bit_flip(chance))


def shown(result):
    """All that a user would read off a result."""
    if isinstance(result, list):
        return repr(list(map(shown, result)))
    if isinstance(result, vqs.Minimum):
        rounds = result.result and shown(result.result)
        return repr([result.energy, result.parameters, result.shots, rounds])
    if isinstance(result, np.ndarray):
        return repr(result.tolist())
    if isinstance(result, cirq.Circuit):
        return repr(result)
    if isinstance(result, vqs.Equation):
        return repr([result.matrix, result.vector])
    if isinstance(result, vqs.Compression):
        return repr([result.circuit, result.fidelity])
    if isinstance(result, vqs.Calibration):
        values = {part: own.value for part, own in result.values("zero").items()}
        return repr([values, result.shots, [own.factors for own in result.damping]])
    if isinstance(result, vqs.GibbsState):
        return shown(result.result)
    if isinstance(result, vqs.EnsembleResult):
        return repr([result.expectations, *map(shown, result.members)])
    table = result.to_frame()
    return repr([list(table), (table.to_numpy().round(6) + 0).tolist()])


SHARED = {
    "duration": [0.1, 0.3],
    "dt": [0.05],
    "method": ["euler"],
    "solver": [ridge(0.1), vqs.Cutoff(), vqs.Tikhonov(0.1)],
    "observables": [{"z": "Y0"}, {"y": "Z0"}, None],
    "backend": [Dense(), vqs.Exact(method="light_cone"), simulated()],
    "tolerance": [1e-2],
    "residuals": [False],
    "reference": [True],
    "max_step": [0.01],
    "principle": ["mclachlan_uncorrected"],
    "metric": ["diagonal"],
    "keep_angles": [True],
    "hand_over": [0.1],
}
GROWTH = {"threshold": [1.0], "max_parameters": [1], "device": ["willow_pink"]}
POOL = {"pool": [["X0"]], "initial": [[0.1]]}
SEARCH = {"tolerance": [0.5], "max_parameters": [1], "device": ["willow_pink"], "taper": [True]}
SEARCH |= {"H": [vqs.heisenberg(2, field=0.5)], "observables": [{"z": "Z0"}], "spin": [1]}
SEARCH |= {"electrons": [2], "backend": [simulated()], "depth": [1]}
FIT = {"depth": [0], "device": ["weber"], "conserve": ["parity"], "bond": [1], "effort": [0.01]}
FIT |= {"tolerance": [0.1]}
AT_A_DEPTH = {"depth": [1], "bond": [1], "effort": [0.01]}
PAIR = vqs.hamiltonian_ansatz("X0 X1", 1).resolved([0.5])
OPEN = [vqs.Lindblad(H, ["Z0"]), vqs.Lindblad(OTHER, [LOWER])]
THERMAL = np.zeros(len(thermal_ansatz(H, 2).names))
CHIP = chips.clean_chip(1, 2)
# These only say where the work is kept or done, and who is told. A dry run keeps nothing.
NO_PART = {"checkpoint", "jobs", "circuits", "executor", "progress", "callback", "dry_run"}
REAL = [vqs.RealTime(OTHER), vqs.RealTime([(H, lambda t: 1 + t)])]
PATH = vqs.evolve(ANSATZ, vqs.RealTime(H), [0.1, 0.2], **TIMES)
# Each verb has its arguments, and other values for them.
VERBS = {
    vqs.evolve: (
        {"ansatz": ANSATZ, "dynamics": vqs.RealTime(H), "initial": [0.1, 0.2], **TIMES},
        {"ansatz": [LONGER], "dynamics": [*REAL, vqs.ImaginaryTime(H)], "initial": [[0.1, 0.21]]}
        | SHARED,
    ),
    vqs.evolve_adaptive: (
        {"ansatz": "0", "dynamics": vqs.RealTime(H), **TIMES},
        {"ansatz": ["1"], "dynamics": REAL, "depth_price": [1], "taper": [True]}
        | SHARED
        | GROWTH
        | POOL,
    ),
    vqs.evolve_trajectories: (
        {"ansatz": "1", "dynamics": vqs.Lindblad(H, [LOWER]), "trajectories": 2, "seed": 1} | TIMES,
        {"ansatz": ["0"], "dynamics": OPEN, "trajectories": [1, 3], "seed": [2]}
        | POOL
        | AT_A_DEPTH
        | SHARED
        | GROWTH,
    ),
    vqs.evolve_ensemble: (
        {"members": [(0.5, ANSATZ, [0, 0]), (0.5, ANSATZ, [1, 0])], "dynamics": vqs.RealTime(H)}
        | TIMES,
        {"members": [[(0.3, ANSATZ, [0, 0]), (0.7, ANSATZ, [1, 0])], [(1, ANSATZ, [1, 0])]]}
        | {"dynamics": REAL}
        | SHARED,
    ),
    vqs.gibbs_state: (
        {"H": H, "temperature": 2, "steps": 2},
        {"H": [OTHER], "temperature": [1, 3], "layers": [1], "steps": [3], "threshold": [1e-3]}
        | {"ansatz": [thermal_ansatz("X0 + Y0", 1)], "initial": [0.01 + 0 * THERMAL]}
        | {name: values for name, values in SHARED.items() if name != "duration"}
        | {"device": ["weber"], **AT_A_DEPTH},
    ),
    vqs.measure: (
        {"result": PATH, "observables": {"z": "Z0"}, "backend": simulated()},
        {"result": [vqs.evolve(ANSATZ, vqs.RealTime(H), [0.3, 0.2], **TIMES)]}
        | {"observables": [{"z": "X0"}], "times": [[0.1]], "values": [[[0.1, 0.2]]], "of": ["true"]}
        | {
            "backend": [
                None,
                simulated(seed=2),
                simulated(shots=3000),
                simulated(noise=cirq.depolarize(0.1)),
                simulated(mitigation=["readout"]),
                simulated(strategy="hadamard"),
            ]
        },
    ),
    vqs.sample: (
        {"state": PATH, "shots": 20, "seed": 1, "backend": simulated()},
        {"state": ["+"], "shots": [30], "time": [0.1], "basis": ["X"], "postselect": [True]}
        | {"values": [[1, 2]], "seed": [2], "backend": [None, simulated(seed=2)]},
    ),
    vqs.equation: (
        {"ansatz": ANSATZ, "dynamics": vqs.RealTime("t X0 + Z0"), "values": [0.1, 0.2]}
        | {"backend": simulated()},
        {"ansatz": [LONGER], "dynamics": REAL, "values": [[0.3, 0.2]], "time": [1]}
        | {name: SHARED[name] for name in ("principle", "metric")}
        | {"backend": [None, simulated(shots=3000)]},
    ),
    vqs.minimize_energy: (
        {"ansatz": ANSATZ, "H": H, "initial": [0.1, 0.2], "backend": simulated()}
        | {"options": {"maxiter": 2}},
        {"ansatz": [LONGER], "H": [OTHER], "initial": [[0.3, 0.2]], "method": ["COBYLA"]}
        | {"backend": [None, simulated(shots=3000)], "options": [{"maxiter": 3}]},
    ),
    vqs.ground_state: ({"H": vqs.heisenberg(2)}, SEARCH),
    vqs.lowest_states: ({"H": vqs.heisenberg(2), "count": 2}, SEARCH | {"count": [1, 3]}),
    vqs.correlation: (
        {"start": "0", "dynamics": vqs.RealTime(H), "operator": "X0 + Y0", **TIMES},
        {"start": ["1"], "dynamics": REAL, "operator": ["X0", "X0 + 2 Y0", "Y0 + X0"]}
        | {"layers": [1], "evolved_on": [simulated()]}
        | AT_A_DEPTH
        | SHARED
        | GROWTH,
    ),
    vqs.steady_state: (
        {"lindblad": vqs.Lindblad(H, [LOWER]), **TIMES},
        {"lindblad": OPEN, "start": ["1"]} | SHARED | GROWTH,
    ),
    vqs.compress: (
        {"target": PAIR, "depth": 3},
        {"target": ["01"], "unitary": [True], "duration": [1]} | FIT,
    ),
    vqs.evolve_compressed: (
        {"start": "00", "dynamics": vqs.RealTime("X0 X1"), "depth": 1, **TIMES},
        {"start": ["01"], "dynamics": [vqs.RealTime("Y0 X1"), vqs.ImaginaryTime("X0 X1")]}
        | {name: SHARED[name] for name in (*TIMES, "max_step")}
        | FIT,
    ),
    vqs.product_formula: (
        {"dynamics": vqs.RealTime(H), "duration": 1, "steps": 1},
        {"dynamics": REAL, "duration": [2], "steps": [2], "order": [1, 4], "device": ["weber"]},
    ),
    vqs.calibrate: (
        {"sampler": noisy(0.1), "plan": CHIP, "shots": 2000, "experiments": "readout"},
        {"sampler": [noisy(0.2)], "plan": [chips.clean_chip(1, 3)], "device": [CHIP]}
        | {"shots": [4000], "seed": [1], "experiments": ["over_rotation"]},
    ),
}


def outcome(verb, arguments):
    """Samplers keep their state, so each call gets its own."""
    stateful = arguments.keys() & {"backend", "evolved_on", "sampler"}
    arguments = arguments | {name: copy.deepcopy(arguments[name]) for name in stateful}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return shown(verb(**arguments))


def test_every_argument_of_every_verb_with_a_checkpoint_is_changed():
    functions = filter(inspect.isfunction, (getattr(vqs, name) for name in vqs.__all__))
    arguments = {verb: set(inspect.signature(verb).parameters) for verb in functions}
    wanted = {verb: own - NO_PART for verb, own in arguments.items() if "checkpoint" in own}
    del wanted[vqs.dry_run]
    del wanted[vqs.scan]  # Each case has the checkpoint of its verb.
    assert {verb: set(changes) for verb, (_, changes) in VERBS.items()} == wanted


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS, ids=lambda verb: verb.__name__)
def test_any_other_argument_gets_a_refusal_or_a_new_result(tmp_path, verb):
    arguments, changes = VERBS[verb]
    first = outcome(verb, arguments | {"checkpoint": tmp_path / "first"})
    assert outcome(verb, arguments | {"checkpoint": tmp_path / "first"}) == first
    for name, values in changes.items():
        for number, value in enumerate(values):
            folder = shutil.copytree(tmp_path / "first", tmp_path / f"{name}{number}")
            try:
                again = outcome(verb, arguments | {name: value, "checkpoint": folder})
            except vqs.VqsError as error:
                if "another problem" not in str(
                    error
                ):  # Then it is refused with no checkpoint too.
                    with pytest.raises(vqs.VqsError, match=re.escape(str(error))):
                        outcome(verb, arguments | {name: value})
            else:
                assert again == outcome(verb, arguments | {name: value}), (name, value)


@pytest.mark.slow
@pytest.mark.parametrize("first", VERBS, ids=lambda verb: verb.__name__)
def test_another_verbs_checkpoint_is_refused_by_name(tmp_path, first):
    outcome(first, VERBS[first][0] | {"checkpoint": tmp_path})
    for second in VERBS.keys() - {first}:
        with pytest.raises(vqs.VqsError, match="another problem") as refusal:
            outcome(second, VERBS[second][0] | {"checkpoint": tmp_path})
        assert first.__name__ in str(refusal.value) and second.__name__ in str(refusal.value)


def evolve(folder, backend):
    return vqs.evolve(**VERBS[vqs.evolve][0], backend=backend, checkpoint=folder)


def test_a_sampler_of_another_class_is_refused(tmp_path):
    evolve(tmp_path, vqs.Sampled(cirq.Simulator(seed=1), shots=2000))
    with pytest.raises(vqs.VqsError, match="differs in .*sampler"):
        evolve(tmp_path, vqs.Sampled(Spy(cirq.Simulator(seed=1)), shots=2000))


def test_a_backend_is_known_by_its_arguments(tmp_path):
    class Blurred(Dense):
        def __init__(self, width):
            self.width = width

    evolve(tmp_path, Blurred(0.1))
    evolve(tmp_path, Blurred(0.1))
    with pytest.raises(vqs.VqsError, match="backend's arguments"):
        evolve(tmp_path, Blurred(0.2))


def test_trajectories_tell_two_lambdas_apart(tmp_path):
    arguments = VERBS[vqs.evolve_trajectories][0] | {"checkpoint": tmp_path}
    vqs.evolve_trajectories(**arguments, solver=ridge(1e-6))
    with pytest.raises(vqs.VqsError, match="solver"):
        vqs.evolve_trajectories(**arguments, solver=ridge(1e-2))
