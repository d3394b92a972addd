import shutil

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references
from tests.references import ROOT, SAMPLES
from tests.zoo import q
from vqs_cirq.formats.problem import read_problem

TEXT = (SAMPLES / "problem-1.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "p.toml"

    def read_text(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_problem(path)

    return read_text


def system(problem):
    found = vqs.equation(problem.ansatz, problem.dynamics, problem.initial, time=0.3)
    return found.matrix, found.vector


def test_the_version_1_sample():
    problem = read_problem(SAMPLES / "problem-1.toml")
    h = (
        0.5 * cirq.X(q[0]) - 1e-3 * cirq.Z(q[0]) * cirq.Z(q[1]) + np.sin(0.3) * cirq.Y(q[1])
    ).matrix()
    jump = np.kron([[0, 1], [0, 0]], np.eye(2)) * np.sqrt(0.2 * 1.3)
    expected = references.mixed_system(
        problem.ansatz, references.lindbladian(h, [jump]), [np.pi / 2, -0.25, 0.1]
    )
    np.testing.assert_allclose(
        np.column_stack(system(problem)), np.column_stack(expected), atol=1e-8
    )
    assert problem.ansatz.names == ("θ", "φ", "w") and problem.ansatz.postselect == {q[3]: 0}
    with problem.backend.opened() as backend:
        assert (backend.shots, backend.device.gate, backend.mitigation) == (
            200_000,
            "sycamore",
            {"readout"},
        )
        assert cirq.GridQubit(5, 0) in backend.device.unusable


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT.replace("\n", "\r\n\r\n"), "utf-16"),
        (TEXT.replace("-", "\u2212"), "utf-8"),
        (TEXT.replace('"pi/2"', "PI/2").replace("0.5 X0", "(0.5+0j) x0"), "utf-8"),
        (
            TEXT.replace("[ansatz]", "[Ansatz] # note")
            .replace("lindblad", "Lindblad")
            .replace("ry(", "RY ("),
            "utf-8",
        ),
    ],
)
def test_files_as_people_save_them(read, text, encoding):
    np.testing.assert_array_equal(
        np.column_stack(system(read(text, encoding))), np.column_stack(system(read(TEXT)))
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("duration", "duraton", "evolve.duraton.*Did you mean 'duration'"),
        ("[evolve]", "[evolv]", "Did you mean 'evolve'"),
        ("dt = 0.1", "dt = 0,1", "decimal comma"),
        ("ry(θ)", "ry(0,5*θ)", "decimal comma"),
        ("dt = 0.1", "dt = 1e-9", "limit"),
        ("dt = 0.1", "dt = 0.1\nDT = 1", "twice"),
        ("dt = 0.1", "dt = true", "not a finite number"),
        ('"noiseless"', '"exact"', "no effect"),
        ('"lindblad"', '"real_time"', "jumps has no effect"),
        ("ry(θ)", "ry(__import__('os').getcwd())", "no function"),
        ("sin(t)", "sin(s)", "unknown"),
        ("cz 0 3", "cz 0 0", "different qubits"),
        ("cz 0 3", "czz 0 3", "Did you mean 'cz'"),
        ("w = 0.1", "ww = 0.1", "missing for w"),
    ],
)
def test_nothing_is_ignored(read, old, new, cause):
    assert old in TEXT
    with pytest.raises(vqs.VqsError, match=f"p.toml.*{cause}"):
        read(TEXT.replace(old, new))


def test_paths_start_from_the_file(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "elsewhere")
    monkeypatch.chdir(tmp_path)
    assert read_problem("elsewhere/hydrogen.toml").ansatz.names == ("θ",)


def test_the_example_is_the_named_workload():
    problem, workload = read_problem(ROOT / "examples/open_ising.toml"), workloads.open_ising()
    found = vqs.equation(problem.ansatz, problem.dynamics, workload.angles())
    references.assert_system(
        vqs.equation(*workload, workload.angles()), (found.matrix, found.vector)
    )


def test_superoperators_matrices_and_builders(read):
    start = 'hamiltonian = {model = "heisenberg", size = [1, 2], field = 0.3}\n'
    start += "evolve = {duration = 1, dt = 1}\n"
    start += 'ansatz = {builder = "purified", layers = 1, initial = 0.4, prepare = ["x 0"]}\n'
    dephasing = read(
        start + 'dynamics = {kind = "lindblad", jumps = [{matrix = [[0, "-1j"], ["1j", 0]]}]}'
    )
    general = read(
        start
        + 'dynamics = {kind = "superoperator", terms = [{g = 1, s = "Y0", t = "Y0"}, {g = -1}]}'
    )
    np.testing.assert_allclose(
        np.column_stack(system(general)), np.column_stack(system(dephasing)), atol=1e-12
    )


VALUES = [
    "0",
    "-1",
    "1e400",
    "nan",
    "true",
    '""',
    '"x"',
    "[]",
    "[[]]",
    "[1, [2]]",
    "{}",
    "{a = 1}",
    "[{}]",
    "9" * 400,
]


@pytest.mark.slow
@settings(max_examples=250)
@given(st.data())
def test_mangled_files_give_no_traceback(read, data):
    name = data.draw(
        st.sampled_from(
            [SAMPLES / "problem-1.toml", *sorted((ROOT / "examples").glob("[ago]*.toml"))]
        )
    )
    lines = name.read_text(encoding="utf-8").split("\n")
    k = data.draw(st.integers(0, len(lines) - 1))
    start = data.draw(st.integers(0, len(lines[k])))
    pieces = lines[k].split("=")
    which = data.draw(st.integers(1, len(pieces)))
    lines[k] = data.draw(
        st.one_of(
            st.sampled_from(VALUES).map(
                lambda v: "=".join(pieces[:which]) + "= " + v + "}" * (which > 1)
            ),
            st.text(max_size=3).map(lambda text: lines[k][:start] + text + lines[k][start + 1 :]),
            st.just(""),
        )
    )
    try:
        problem = read("\n".join(lines))
        with problem.backend.opened():
            assert len(problem.initial) == len(problem.ansatz.names)
    except vqs.VqsError as error:
        assert str(error)
