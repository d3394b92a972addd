"""Ground states against dense matrices and PySCF's full CI."""

import itertools
import shutil
import warnings

import cirq
import numpy as np
import openfermion
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import molecules
from tests.references import ROOT, SAMPLES
from vqs_cirq.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")
NAMED = {molecule.name: molecule for molecule in molecules.MOLECULES}
TRIPLET = """&FCI NORB=4,NELEC=2,MS2=2 &END
0.1 1 2 1 2
0.1 3 4 3 4
-1 1 1 0 0
0.5 2 2 0 0
-0.8 3 3 0 0
0.7 4 4 0 0
0 0 0 0 0
"""


def molecule(folder, name, order="shuffled"):
    true = molecules.write(NAMED[name], order, folder / "m.fcidump")
    return vqs.load_operator(folder / "m.fcidump"), true


def written(folder, text):
    (folder / "m.fcidump").write_text(text)
    return vqs.load_operator(folder / "m.fcidump")


def moments(found, matrix):
    """The mean and the variance of a matrix in Cirq's own state of the circuit."""
    ket = found.circuit.final_state_vector(dtype=complex)
    mean = np.vdot(ket, matrix @ ket).real
    return mean, np.linalg.norm(matrix @ ket - mean * ket) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "order", "spin"),
    [
        ("OO 1.21 Å", "symmetry", 1),
        ("NN 2.0 Å", "energy", 0),
        ("CH2, MS2=0 1.08 Å", "shuffled", 1),
        ("H4 square 1.0 Å", "symmetry", 0),
        ("H2+ 1.06 Å", "shuffled", 0.5),
        ("H3 2.2 Å", "shuffled", 0.5),
    ],
)
def test_a_molecule_is_within_its_tolerance_of_full_ci(name, order, spin, tmp_path):
    H, true = molecule(tmp_path, name, order)
    found = vqs.ground_state(H)
    assert found.converged and -1e-7 < found.energy - true < 1e-3
    assert found.electrons == pytest.approx(sum(H.electrons))
    assert found.spin_squared == pytest.approx(spin * (spin + 1), abs=0.02)


def test_what_is_reported_is_what_the_circuit_prepares(tmp_path):
    H, _ = molecule(tmp_path, "H4 0.9 Å")
    found = vqs.ground_state(H, tolerance=0.01)
    assert moments(found, H.pauli_sum().matrix()) == pytest.approx((found.energy, found.variance))
    for operator, value in [
        (openfermion.s_squared_operator(4), found.spin_squared),
        (openfermion.number_operator(8), 4),
        (openfermion.sz_operator(4), 0),
    ]:
        matrix = openfermion.get_sparse_operator(operator, 8)
        assert moments(found, matrix)[0] == pytest.approx(value, abs=1e-9)
    assert (np.diff(found.result.expectations["energy"]) < 0).all()
    later = vqs.evolve_adaptive(
        found.circuit, vqs.RealTime("Z0"), duration=0, dt=1, observables={"e": H}
    )
    assert later.expectations["e"] == pytest.approx([found.energy])


@pytest.mark.parametrize(
    ("text", "energy"),
    [
        (TRIPLET, -1.8),
        ("&FCI NORB=3,NELEC=2,MS2=0 /\n1 1 1 0 0\n-2 3 3 0 0\n0.5 0 0 0 0", -3.5),
        ("&FCI NORB=3,NELEC=2,MS2=0 /\n-1 2 1 0 0\n-1 3 2 0 0\n0 0 0 0 0", -np.sqrt(8)),
        ("&FCI NORB=2,NELEC=3,MS2=-1 /\n-1 1 1 0 0\n0 0 0 0 0", -2),
    ],
    ids=["triplet", "diagonal", "hopping", "an orbital with no integral"],
)
def test_the_command_ends_on_the_answer(text, energy, tmp_path):
    (tmp_path / "m.fcidump").write_text(text)
    arguments = ["run", str(tmp_path / "m.fcidump"), "--out", str(tmp_path)]
    assert main(arguments) == 0
    result = vqs.load_result(tmp_path)
    assert result.to_frame()["energy"].iloc[-1] == pytest.approx(energy, abs=1e-3)
    assert result.metadata["converged"] and not result.warnings
    assert main(arguments) == 2


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_random_spin_models_at_any_scale(seed):
    random = np.random.default_rng(seed)
    qubits, scale = cirq.LineQubit.range(random.integers(1, 6)), 10.0 ** random.integers(-9, 10)
    letters = [cirq.I, cirq.I, cirq.Z, cirq.X, cirq.Y][: random.integers(3, 6)]
    H = cirq.PauliSum.wrap(sum(scale * 1e-3 * cirq.Z(q) for q in qubits))
    for _ in range(random.integers(1, 12)):
        string = cirq.PauliString({q: letters[random.integers(len(letters))] for q in qubits})
        H += string * (scale * random.normal() * 10 ** random.uniform(-3, 0))
    found, matrix = vqs.ground_state(H, tolerance=1e-4 * scale), H.matrix(qubits)
    assert found.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-4 * scale)
    assert found.energy == pytest.approx(moments(found, matrix)[0], abs=1e-9 * scale)


@pytest.mark.parametrize(
    "H",
    [
        vqs.ising(8, field=0.5),
        vqs.heisenberg(5, "ring", field=1.5),
        vqs.heisenberg(6, anisotropy=-2),
        vqs.fermi_hubbard(3, chemical_potential=2),
        "Y0 + Y1 + Y2 + X0 X1 + Z0 Z1 + X1 X2 + Z1 Z2",
    ],
    ids=["nearly degenerate", "frustrated", "ferromagnet", "any filling", "conserves Y"],
)
def test_a_spin_model_in_whichever_sector(H):
    matrix = vqs.RealTime(H).hamiltonian.pauli_sum().matrix()
    found = vqs.ground_state(H)
    assert found.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-3)
    assert found.energy == pytest.approx(moments(found, matrix)[0]) and np.isnan(found.electrons)


def lowest_with(matrix, constraints):
    """The lowest level on which each operator has its value."""
    penalty = sum(
        (o - x * np.eye(len(matrix))) @ (o - x * np.eye(len(matrix))) for o, x in constraints
    )
    return np.linalg.eigvalsh(matrix + 1e3 * penalty)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("electrons", "spin"), [(None, 0), (None, 1), (None, 2), ((3, 1), 0), (3, 1.5)]
)
def test_a_total_spin_can_be_asked_for(electrons, spin, tmp_path):
    H, _ = molecule(tmp_path, "H4 0.9 Å")
    operators = openfermion.s_squared_operator(4), openfermion.number_operator(8)
    square, number = (openfermion.get_sparse_operator(o, 8).toarray() for o in operators)
    wanted = [(square, spin * (spin + 1)), (number, 3 if electrons == 3 else 4)]
    found = vqs.ground_state(H, spin=spin, electrons=electrons)
    assert found.energy == pytest.approx(lowest_with(H.pauli_sum().matrix(), wanted), abs=1e-3)
    assert found.spin_squared == pytest.approx(spin * (spin + 1), abs=0.01)


def test_the_total_spin_of_qubits():
    H, qubits = vqs.heisenberg(4), cirq.LineQubit.range(4)
    square = sum(sum(p(q) for q in qubits) ** 2 for p in (cirq.X, cirq.Y, cirq.Z)).matrix() / 4
    assert vqs.ground_state(H, spin=1).energy == pytest.approx(
        lowest_with(H.matrix(), [(square, 2)]), abs=1e-3
    )


@pytest.mark.parametrize(
    ("H", "options", "cause"),
    [
        (vqs.heisenberg(4), {"spin": 0.5}, "Choose from 0, 1, 2"),
        (vqs.ising(4), {"spin": 1}, "does not conserve the total spin"),
        ("Z0 + t X0", {}, "depend on time"),
        ("Z0 + 1j X0", {}, "not Hermitian"),
        (2, {}, "no qubit"),
        (vqs.fermi_hubbard(2), {"electrons": 5}, "electrons"),
        ("Z0", {"tolerance": 0}, "tolerance"),
    ],
)
def test_refusals(H, options, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.ground_state(H, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_parameters": 2}, "max_parameters"),
        ({"callback": lambda s: s.time > 2}, "stopped early"),
    ],
)
def test_a_search_that_is_cut_short_says_so(options, cause):
    with pytest.warns(vqs.AnsatzWarning, match=cause):
        found = vqs.ground_state(vqs.ising(5), **options)
    assert not found.converged and found.result.warnings == found.warnings


@pytest.mark.parametrize("form", ["alone", "list", "pair", "listed pair", "text factor"])
def test_a_molecule_keeps_its_electrons_wherever_it_stands(form, tmp_path):
    H = written(tmp_path, TRIPLET)
    stated, energy, table = {
        "alone": (H, -1.8, '{ file = "m.fcidump" }'),
        "list": ([H, "0.01 Z0"], -1.81, '[{ file = "m.fcidump" }, "0.01 Z0"]'),
        "pair": ((H, 2), -3.6, '[[{ file = "m.fcidump" }, 2]]'),
        "listed pair": (["0.01 Z0", (2, H)], -3.61, '["0.01 Z0", [2, { file = "m.fcidump" }]]'),
        "text factor": ((H, "1/2"), -0.9, '{ file = "m.fcidump", envelope = "1/2" }'),
    }[form]
    assert vqs.ground_state(stated).energy == pytest.approx(energy)
    (tmp_path / "p.toml").write_text(f"hamiltonian = {table}")
    assert vqs.load_problem(tmp_path / "p.toml").run().expectations["energy"][-1] == pytest.approx(
        energy
    )
    options = {"duration": 0, "dt": 1, "observables": {"e": stated}}
    cooling = vqs.ImaginaryTime(stated)
    ansatz = vqs.hamiltonian_ansatz(stated, 1)
    result = vqs.evolve(ansatz, cooling, [0] * len(ansatz.names), **options)
    assert result.expectations["e"] == pytest.approx([energy])
    assert vqs.evolve_adaptive(cirq.Circuit(), cooling, **options).expectations[
        "e"
    ] == pytest.approx([energy])


@pytest.mark.parametrize(
    "builder",
    [
        "'uccsd'",
        "'adaptive'",
        "'hamiltonian_variational'",
        "'hardware_efficient'",
        "'hubbard', size = 4",
    ],
)
def test_every_builder_starts_with_the_files_spin(builder, tmp_path):
    written(tmp_path, TRIPLET)
    lines = [
        'hamiltonian.file = "m.fcidump"',
        f"ansatz = {{ builder = {builder} }}",
        "observables.e = 'H'",
    ]
    (tmp_path / "p.toml").write_text("\n".join([*lines, "evolve = { duration = 0, dt = 1 }"]))
    assert vqs.load_problem(tmp_path / "p.toml").run().expectations["e"] == pytest.approx([-1.8])


def test_a_duration_still_asks_for_imaginary_time():
    problem = vqs.load_problem(ROOT / "examples/lih.fcidump")
    with warnings.catch_warnings(action="ignore"):
        assert problem.run(duration=0.1, dt=0.05).times == pytest.approx([0, 0.05, 0.1])


def test_a_checkpoint_goes_on_and_refuses_another_search(tmp_path):
    H, whole = vqs.heisenberg(6), vqs.ground_state(vqs.heisenberg(6))
    with pytest.warns(vqs.AnsatzWarning):
        vqs.ground_state(H, checkpoint=tmp_path, callback=lambda step: step.time == 9)
    first = (tmp_path / "steps/0000003.json").stat().st_mtime_ns
    assert (vqs.ground_state(H, checkpoint=tmp_path).parameters == whole.parameters).all()
    assert (tmp_path / "steps/0000003.json").stat().st_mtime_ns == first
    for options in ({"spin": 1}, {"tolerance": 0.1}, {"electrons": 2}):
        with pytest.raises(vqs.VqsError, match="another"):
            vqs.ground_state(H, checkpoint=tmp_path, **options)


def test_a_stored_search_goes_on(tmp_path):

    shutil.copytree(SAMPLES / "search-3", tmp_path / "search")
    found = vqs.ground_state(vqs.ising(3), checkpoint=tmp_path / "search")
    assert found.energy == pytest.approx(np.linalg.eigvalsh(vqs.ising(3).matrix())[0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_hydrogen_from_a_samplers_bits(noisy, tmp_path):
    H, true = molecule(tmp_path, "H2 0.74 Å")
    sampler = vqs.virtual_sampler("willow_pink", noisy=noisy, seed=3)
    found = vqs.ground_state(H, backend=vqs.Sampled(sampler, "willow_pink", shots=1e6, seed=3))
    assert found.shots and 0 < found.energy_error < 5e-3
    assert abs(found.energy - true) < 4 * found.energy_error
    assert moments(found, H.pauli_sum().matrix())[0] - true < 1.6e-3


@pytest.mark.slow
def test_spins_from_a_sampler_and_a_budget_that_is_too_small():
    H = vqs.ising(3)
    sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=1)
    found = vqs.ground_state(H, backend=vqs.Sampled(sampler, "willow_pink", shots=1e6, seed=1))
    assert (
        moments(found, H.matrix())[0] - np.linalg.eigvalsh(H.matrix())[0] < 4 * found.energy_error
    )
    sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=1)
    with pytest.warns(vqs.AnsatzWarning, match="budget"):
        poor = vqs.ground_state(
            vqs.ising(5), backend=vqs.Sampled(sampler, "willow_pink", budget=3e4, seed=1)
        )
    assert poor.shots <= 3e4


def test_a_device_keeps_the_strings_to_its_couplers():
    found = vqs.ground_state(vqs.ising(4), device=ROOT / "devices/line.toml")
    assert found.energy == pytest.approx(np.linalg.eigvalsh(vqs.ising(4).matrix())[0], abs=1e-3)
    for operation in found.circuit.all_operations():
        assert all(b.x - a.x == 1 for a, b in itertools.pairwise(sorted(operation.qubits)))


@pytest.mark.parametrize(
    "H", [vqs.load_operator(ROOT / "examples/hydrogen.txt"), vqs.ising(4), "X0"]
)
def test_a_tapered_circuit_starts_a_run_on_all_qubits(H):
    lowest = vqs.ground_state(H, taper=True)
    options = {"duration": 0.1, "dt": 0.1, "observables": {"E": H}}
    stored = cirq.read_json(json_text=cirq.to_json(lowest.circuit))
    for start in (lowest.circuit, stored, lowest.result.circuit()):
        grown = vqs.evolve_adaptive(start, vqs.RealTime(H), **options)
        assert grown.expectations["E"] == pytest.approx(lowest.energy, abs=1e-4)
    ansatz = vqs.hamiltonian_ansatz(H, 1, prepare=lowest.circuit)
    fixed = vqs.evolve(ansatz, vqs.RealTime(H), np.zeros(len(ansatz.names)), **options)
    assert fixed.expectations["E"] == pytest.approx(lowest.energy, abs=1e-4)
    assert vqs.subspace_spectrum([lowest.circuit], H).energies == pytest.approx([lowest.energy])
    # By itself it stays on the qubits that were kept.
    assert set(vqs.Ansatz(lowest.circuit).qubits) == lowest.circuit.all_qubits()


def test_a_huge_constant_does_not_hide_the_rest():
    seen = []
    lowest = vqs.ground_state(vqs.heisenberg(4) + 1e12, callback=seen.append)
    assert lowest.energy - 1e12 == pytest.approx(-3 - 12**0.5, abs=1e-3) and lowest.converged
    assert seen[-1].expectations["energy"] == pytest.approx(lowest.energy, abs=1e-2)


@pytest.mark.parametrize("options", [{}, {"depth": 3}], ids=["grown", "compressed"])
def test_an_observable_does_not_take_the_place_of_the_energy(options):
    H = vqs.heisenberg(2)
    with warnings.catch_warnings(action="error"):
        same = vqs.ground_state(H, observables={"energy": H}, **options)
    assert same.energy == pytest.approx(-3, abs=1e-3)
    with pytest.warns(vqs.InputWarning, match="yours is named 'energy_'"):
        other = vqs.ground_state(H, observables={"energy": "Z0 Z1"}, **options)
    assert other.energy == pytest.approx(-3, abs=1e-3)
    assert other.result.expectations["energy_"][-1] == pytest.approx(-1, abs=1e-3)


def test_a_tapered_start_is_decoded_after_compression_and_beside_operators_on_kept_qubits():
    H = vqs.ising(4, field=0.7)
    plain, tapered = (vqs.ground_state(H, taper=taper) for taper in (False, True))
    options = {"duration": 0, "dt": 1, "observables": {"x": "X2", "H": H}}
    true = vqs.evolve_adaptive(plain.circuit, vqs.RealTime("Z2"), **options).expectations
    for start in (tapered.circuit, vqs.compress(tapered.circuit, depth=12).circuit):
        found = vqs.evolve_adaptive(start, vqs.RealTime("Z2"), **options).expectations
        assert all(found[name] == pytest.approx(true[name], abs=0.02) for name in true)
