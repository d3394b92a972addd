"""A file that names its verb gives what the same call from Python gives."""

import inspect
import shutil

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests.references import ROOT, SAMPLES
from vqs_cirq.formats.annotations import annotation_of, names_in
from vqs_cirq.formats.arguments import can_state, read_arguments
from vqs_cirq.formats.call import keywords_of
from vqs_cirq.formats.problem import call_of, read_problem
from vqs_cirq.formats.schema import verb_names
from vqs_cirq.formats.scope import Scope
from vqs_cirq.support.text.tables import Table
from vqs_cirq.tasks.task import Task

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")

q = cirq.LineQubit.range(2)
a = sympy.Symbol("a")
H = "Z0 Z1 + 0.5 X0 + 0.3 X1"
ANSATZ = vqs.hardware_efficient_ansatz(2, 1)
ANGLES = [0.3] * len(ANSATZ.names)
TURN = cirq.Circuit(cirq.rx(a)(q[0]))
DAMPED = vqs.Lindblad("X0 / 2", ["(X0 + 1j Y0) / 2"])
TIMES = {"duration": 0.2, "dt": 0.1}
Z = {"z": "Z0"}
LINE = ROOT / "devices/line.toml"

WITH_H = f'hamiltonian = "{H}"\n'
WITH_ANSATZ = WITH_H + 'ansatz = { builder = "hardware_efficient", layers = 1, initial = 0.3 }\n'
WITH_DAMPING = 'hamiltonian = "X0 / 2"\ndynamics.jumps = ["(X0 + 1j Y0) / 2"]\n'
WITH_Z = 'observables.z = "Z0"\n'
WITH_TIMES = "[arguments]\nduration = 0.2\ndt = 0.1\n"


def curve(result):
    return result.expectations["z"]


# For each verb: the rest of its file, the same call from Python, and what is compared.
CASES = {
    "equation": (
        WITH_ANSATZ + 'dynamics.kind = "imaginary_time"\narguments.metric = "diagonal"',
        lambda: vqs.equation(ANSATZ, vqs.ImaginaryTime(H), ANGLES, metric="diagonal"),
        lambda equation: np.column_stack([equation.matrix, equation.vector]),
    ),
    "evolve": (
        WITH_ANSATZ + WITH_Z + WITH_TIMES + 'solver = { kind = "cutoff", regularisation = 0.1 }',
        lambda: vqs.evolve(
            ANSATZ, vqs.RealTime(H), ANGLES, observables=Z, solver=vqs.Cutoff(0.1), **TIMES
        ),
        lambda result: result.parameters,
    ),
    "evolve_adaptive": (
        WITH_H + WITH_Z + WITH_TIMES + 'ansatz = "01"\npool = ["X0", "X1", "Y0 Z1"]',
        lambda: vqs.evolve_adaptive(
            "01", vqs.RealTime(H), pool=["X0", "X1", "Y0 Z1"], observables=Z, **TIMES
        ),
        curve,
    ),
    "evolve_compressed": (
        WITH_H + WITH_Z + WITH_TIMES + 'start = "01"\ndepth = 3\nbond = 4',
        lambda: vqs.evolve_compressed(
            "01", vqs.RealTime(H), depth=3, bond=4, observables=Z, **TIMES
        ),
        curve,
    ),
    "product_formula": (
        WITH_H + "arguments = { duration = 0.5, steps = 2, order = 1 }",
        lambda: vqs.product_formula(vqs.RealTime(H), duration=0.5, steps=2, order=1),
        cirq.unitary,
    ),
    "evolve_ensemble": (
        'hamiltonian = "X0"\nansatz.gates = ["rx(a) 0"]\n'
        + WITH_Z
        + WITH_TIMES
        + 'members = [[0.75, "ansatz", [0]], ["1/4", { gates = ["rx(a) 0"] }, { a = "pi/2" }]]',
        lambda: vqs.evolve_ensemble(
            [(0.75, TURN, [0]), (0.25, TURN, [np.pi / 2])],
            vqs.RealTime("X0"),
            observables=Z,
            **TIMES,
        ),
        curve,
    ),
    "evolve_trajectories": (
        WITH_DAMPING + WITH_Z + WITH_TIMES + 'ansatz = "1"\ntrajectories = 3\nseed = 4',
        lambda: vqs.evolve_trajectories(
            "1", DAMPED, trajectories=3, seed=4, observables=Z, **TIMES
        ),
        curve,
    ),
    "correlation": (
        'hamiltonian = "X0"\nbackend = { kind = "noiseless", device = "none", shots = 1e3, '
        'seed = 1, mitigation = "none" }\n'
        + WITH_Z
        + WITH_TIMES
        + 'start = "0"\noperator = "Z0"\nevolved_on = "exact"',
        lambda: vqs.correlation(
            "0",
            vqs.RealTime("X0"),
            "Z0",
            observables=Z,
            backend=vqs.Sampled(cirq.Simulator(seed=1), shots=1e3, seed=1, mitigation="none"),
            evolved_on=vqs.Exact(),
            **TIMES,
        ),
        curve,
    ),
    "steady_state": (
        WITH_DAMPING + WITH_Z + 'arguments.start = { amplitudes = [0.6, "0.8j"] }',
        lambda: vqs.steady_state(DAMPED, start=[0.6, 0.8j], observables=Z),
        curve,
    ),
    "gibbs_state": (
        'hamiltonian = "Z0"\nansatz = { builder = "thermal", layers = 1 }\n'
        "arguments = { temperature = 2, steps = 2 }",
        lambda: vqs.gibbs_state("Z0", 2, layers=1, steps=2),
        lambda thermal: thermal.density_matrix(),
    ),
    "ground_state": (
        WITH_H + "arguments.max_parameters = 1",
        lambda: vqs.ground_state(H, max_parameters=1),
        lambda minimum: minimum.energy,
    ),
    "lowest_states": (
        WITH_H + "arguments.count = 2",
        lambda: vqs.lowest_states(H, 2),
        lambda levels: [level.energy for level in levels],
    ),
    "minimize_energy": (
        WITH_ANSATZ + 'arguments = { method = "COBYLA", options = { maxiter = 15 } }',
        lambda: vqs.minimize_energy(ANSATZ, H, ANGLES, method="COBYLA", options={"maxiter": 15}),
        lambda minimum: minimum.parameters,
    ),
    "subspace_spectrum": (
        WITH_H + 'arguments.basis = ["01", "1+", { gates = ["ry(b) 0", "i 1"], initial = 1 }]',
        lambda: vqs.subspace_spectrum(
            ["01", "1+", cirq.Circuit(cirq.ry(1)(q[0]), cirq.I(q[1]))], H
        ),
        lambda spectrum: spectrum.energies,
    ),
    "compress": (
        'ansatz = { gates = ["rx(a) 0", "cx 0 1"], initial = 1 }\narguments.depth = 1',
        lambda: vqs.compress(cirq.Circuit(cirq.rx(1)(q[0]), cirq.CX(*q)), depth=1),
        lambda compression: np.abs(compression.circuit.final_state_vector(dtype=complex)),
    ),
    "measure": (
        'ansatz.gates = ["rx(a) 0"]\narguments.values = { a = [0.5, "pi"] }\n' + WITH_Z,
        lambda: vqs.measure(TURN, Z, values=[[0.5], [np.pi]]),
        curve,
    ),
    "sample": (
        'ansatz = { gates = ["rx(a) 0"], initial = 1 }\n'
        'arguments = { shots = 40, basis = "Y", seed = 1 }',
        lambda: vqs.sample(TURN, values=[1], shots=40, basis="Y", seed=1),
        np.asarray,
    ),
    "compile": (
        WITH_ANSATZ + 'dynamics = {}\nbackend = { device = "line.toml", layout = [3, 4] }',
        lambda: vqs.compile(ANSATZ, vqs.RealTime(H), LINE, layout=cirq.LineQubit.range(3, 5)),
        lambda plan: [plan.cost.circuits, *(qubit.x for qubit in plan.layout.values())],
    ),
    "calibrate": (
        'backend = { device = "line.toml", shots = 1e4, seed = 1 }\n'
        'arguments.experiments = ["readout"]',
        lambda: vqs.calibrate(
            vqs.virtual_sampler(LINE, seed=1), LINE, shots=1e4, seed=1, experiments="readout"
        ),
        lambda calibration: np.array(list(calibration.readout.values()), dtype=float),
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("general")
    shutil.copy(LINE, folder)
    return folder


@pytest.fixture(scope="module")
def read(folder):
    def read_text(text, **settings):
        (folder / "p.toml").write_text(text, encoding="utf-8")
        return read_problem(folder / "p.toml", settings=settings)

    return read_text


def file_of(verb):
    return f'verb = "{verb}"\n{CASES[verb][0]}'


def exported_verbs():
    functions = {name: getattr(vqs, name) for name in vqs.__all__}
    return {name for name, entry in functions.items() if ".verbs." in entry.__module__}


def test_every_exported_verb_is_within_reach():
    assert set(verb_names()) == exported_verbs() - {"scan", "dry_run"}
    assert set(CASES) <= set(verb_names())


@pytest.mark.parametrize("verb", verb_names())
def test_every_argument_can_be_stated(verb):
    callables = {"Progress", "Callback", "Callable", "NoneType"}
    for name, parameter in keywords_of(getattr(vqs, verb)).items():
        annotation = annotation_of(parameter)
        assert annotation, f"{name} has no annotation"
        assert can_state(annotation) or names_in(annotation) <= callables, name


@pytest.mark.parametrize("verb", CASES)
def test_a_file_gives_what_python_gives(read, verb):
    _, from_python, compared = CASES[verb]
    from_file = read(file_of(verb)).run()
    expected = from_python()
    assert type(from_file) is type(expected)
    np.testing.assert_allclose(compared(from_file), compared(expected), atol=1e-7)


def test_a_new_keyword_needs_no_change_to_the_reader(tmp_path):
    def new_verb(
        *,
        depth: 'int | Literal["auto"]' = 1,  # noqa: F821
        weights: "Mapping[str, Sequence[float]] | None" = None,  # noqa: F821
        pairs: tuple[int, ...] = (),
        seed: int | None = 0,
    ):
        pass

    content = {"Depth": "auto", "weights": {"A": ["1/2", 1]}, "pairs": [1, "2"], "seed": "none"}
    arguments = read_arguments(content, new_verb, Scope(Table({}, ()), tmp_path))
    assert arguments == {"depth": "auto", "weights": {"A": [0.5, 1]}, "pairs": (1, 2), "seed": None}


def test_a_state_is_bits_a_circuit_file_or_a_saved_result(read, folder):
    (folder / "turn.txt").write_text("rx(1) 0\ni 1")
    lowest = vqs.ground_state("Z0 + X1")
    lowest.save(folder / "lowest")
    text = 'verb = "measure"\narguments.result = ["10", "turn.txt", "lowest"]\n'
    result = read(text + 'observables.z = { each = "Z" }').run()
    np.testing.assert_allclose(result.expectations["z0"], [-1, np.cos(1), -1], atol=1e-3)
    np.testing.assert_allclose(result.expectations["z1"], [1, 1, 0], atol=1e-2)


def test_a_trial_state_has_complex_values(read):
    text = 'verb = "evolve"\nhamiltonian = "Z0"\n' + WITH_TIMES
    result = read(text + 'ansatz.entries = [1, "w"]\ninitial = ["0.5j"]').run()
    trial_state = vqs.TrialState([1, sympy.Symbol("w")])
    expected = vqs.evolve(trial_state, vqs.RealTime("Z0"), [0.5j], **TIMES)
    np.testing.assert_allclose(result.parameters, expected.parameters)


def test_arguments_reach_a_short_form(read):
    text = 'hamiltonian = "X0"\nansatz.builder = "adaptive"\nevolve = { duration = 1, dt = 1 }\n'
    text += 'correlation.operator = "Z0"\n' + WITH_Z
    call = call_of(read(text + 'arguments = { evolved_on = "exact", dt = 0.5, start = "1" }'))
    with call.opened() as opened:
        assert isinstance(opened.arguments["evolved_on"], vqs.Exact)
        np.testing.assert_allclose(curve(opened.run()), np.cos([0, 1, 2]), atol=1e-2)


@pytest.mark.parametrize(
    "path", sorted((SAMPLES / "problems-3").glob("*.toml")), ids=lambda p: p.stem
)
def test_every_short_form_is_one_task(path):
    with call_of(vqs.load_problem(path)).opened() as call:
        assert isinstance(call.task(), Task)
        assert inspect.signature(call.verb).parameters.keys() >= {"checkpoint", "dry_run"}


def test_a_ground_state_that_was_begun_in_imaginary_time_goes_on_so(read, tmp_path):
    problem = read('hamiltonian = "Z0 + X0"\nobservables.energy = "H"')
    begun = problem.run(duration=0.5, checkpoint=tmp_path)
    finished = problem.run(checkpoint=tmp_path)
    assert finished.times[-1] == 5
    assert finished.expectations["energy"][2] == begun.expectations["energy"][2]


@pytest.mark.parametrize(
    ("verb", "old", "new", "cause"),
    [
        ("lowest_states", "lowest_states", "lowest_state", "Did you mean 'lowest_states'"),
        ("lowest_states", "lowest_states", "load_problem", "Unknown verb"),
        ("lowest_states", "lowest_states", "os.system", "Unknown verb"),
        ("lowest_states", "lowest_states", "scan", r"under \[scan\]"),
        ("lowest_states", "count", "cuont", "arguments.cuont.*Did you mean 'count'"),
        ("lowest_states", "= 2", "= 2.5", "count must be a whole number"),
        ("lowest_states", "= 2", "= true", "count must be a whole number"),
        ("lowest_states", "= 2", "= \"__import__('os')\"", "arguments.count"),
        ("lowest_states", "count = 2", "taper = true", "needs arguments.count"),
        ("lowest_states", "count = 2", 'callback = "print"', "Give it from Python"),
        ("lowest_states", "count = 2", 'backend = "exact"', r"table \[backend\]"),
        ("lowest_states", WITH_H, "", "needs the key hamiltonian"),
        ("lowest_states", WITH_H, WITH_ANSATZ, "ansatz has no effect"),
        ("lowest_states", WITH_H, WITH_H + "evolve.dt = 1\n", r"Move its keys to \[arguments\]"),
        ("lowest_states", WITH_H, WITH_H + "states.overlap = true\n", "has none"),
        ("subspace_spectrum", '"01"', "10", "bit string in quotes"),
        ("subspace_spectrum", '"01"', '"lin.toml"', "Did you mean 'line.toml'"),
        ("subspace_spectrum", WITH_H, WITH_H + "backend.shots = 9\n", "shots has no effect"),
        ("evolve_ensemble", ", [0]]", "]", "list of 3: a number, a state, parameter values"),
        ("evolve", "hardware_efficient", "adaptive", "use evolve_adaptive"),
        ("equation", "imaginary_time", "gibbs", "chooses the verb"),
        ("calibrate", "seed = 1", "budget = 1e5", "budget has no effect on calibrate"),
        ("calibrate", "backend =", "#", "names a device"),
    ],
)
def test_a_slip_is_named(read, verb, old, new, cause):
    assert old in file_of(verb)
    with pytest.raises(vqs.VqsError, match=f"p.toml.*{cause}"):
        read(file_of(verb).replace(old, new))


ODD_VALUES = [0, -1, 0.5, True, "", "x", "none", "0", [], [[]], [1, [2]], {}, {"a": 1}, [{}], 9**99]


@settings(max_examples=300, deadline=None)
@given(st.data())
def test_any_value_of_any_argument_is_read_or_refused(read, data):
    verb = data.draw(st.sampled_from(sorted(CASES)))
    name = data.draw(st.sampled_from(list(keywords_of(getattr(vqs, verb)))))
    try:
        read(file_of(verb), **{f"arguments.{name}": data.draw(st.sampled_from(ODD_VALUES))})
    except vqs.VqsError as error:
        assert str(error)


# Scans

QUENCH = """
hamiltonian = { model = "ising", size = 2 }
ansatz = { builder = "hamiltonian_variational", layers = 2 }
evolve = { duration = 0.2, dt = 0.1 }
observables.z = "Z0"
"""


def quench(field=1, layers=2):
    hamiltonian = vqs.ising(2, field=field)
    ansatz = vqs.hamiltonian_ansatz(hamiltonian, layers)
    zeros = np.zeros(len(ansatz.names))
    return vqs.evolve(ansatz, vqs.RealTime(hamiltonian), zeros, observables=Z, **TIMES)


def test_a_scan_over_one_key_is_labelled_by_its_values(read):
    results = read(QUENCH + "[scan.over]\nhamiltonian.field = [0.5, 2]").run()
    assert list(results) == [0.5, 2]
    for field, result in results.items():
        np.testing.assert_allclose(curve(result), curve(quench(field)))


def test_a_scan_over_two_keys_has_every_combination(read):
    results = read(QUENCH + '[scan.over]\n"hamiltonian.field" = [1, 2]\nansatz.layers = [1]').run()
    assert list(results) == ["field=1, layers=1", "field=2, layers=1"]
    np.testing.assert_allclose(curve(results["field=2, layers=1"]), curve(quench(2, 1)))


def test_named_cases_may_supply_what_the_file_lacks(read):
    text = 'verb = "gibbs_state"\nhamiltonian = "Z0"\narguments.steps = 2\n' + WITH_Z
    results = read(text + "[scan.cases]\nhot.temperature = 4\ncold.temperature = 1").run()
    magnetisations = [curve(thermal.result)[-1] for thermal in results.values()]
    assert list(results) == ["hot", "cold"]
    np.testing.assert_allclose(magnetisations, -np.tanh([1 / 4, 1]), atol=1e-3)


def test_a_composition_can_be_scanned(read):
    text = 'hamiltonian = "Z0"\nobservables.energy = "H"\nstates.overlap = true\n'
    results = read(text + 'scan.over.hamiltonian = ["2 Z0", "3 Z0 + 4 X0"]').run()
    energies = [result.expectations["energy"][-1] for result in results.values()]
    assert energies == pytest.approx([-2, -5], abs=1e-3)
    assert "overlap" in results["2 Z0"].expectations


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        ("over.hamiltonian.feild = [1]", "case 1.*Did you mean 'field'"),
        ("over.hamiltonain.field = [1]", "Did you mean 'hamiltonian'"),
        ("over.hamiltonian.field = 1", "must be a list"),
        ("over.hamiltonian.field = [1, 1.0]", "twice"),
        ("over = {}", "is empty"),
        ('over.verb = ["evolve"]', "cannot change verb"),
        ("cases.dt = [1]", "belongs under scan.over"),
        ("over.observables.z.each = [1]", "z is no table"),
    ],
)
def test_a_slip_in_a_scan_is_named(read, scan, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        read(f"{QUENCH}scan.{scan}")
