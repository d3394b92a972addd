"""Files that were copied from a chat or a README with their Markdown code fence."""

import cirq
import pytest

import vqs_cirq as vqs
from tests.references import ROOT, SAMPLES

CIRCUIT = cirq.Circuit(cirq.H(cirq.LineQubit(0)), cirq.CZ(*cirq.LineQubit.range(2)))
FCIDUMP = "&FCI NORB=1,NELEC=2,MS2=0,\n&END\n0.6 1 1 1 1\n-1.2 1 1 0 0\n0.7 0 0 0 0\n"


def circuit_of(path):
    return vqs.load_circuit(path).circuit


def operator_of(path):
    return str(vqs.load_operator(path))


READERS = {
    "problem.toml": (
        (ROOT / "examples/ising_quench.toml").read_text(),
        lambda path: vqs.load_problem(path).ansatz.circuit,
    ),
    "device.toml": (
        (ROOT / "devices/line.toml").read_text(),
        lambda path: vqs.load_device(path).errors_text,
    ),
    "calibration.json": (
        (SAMPLES / "calibration-3.json").read_text(),
        lambda path: vqs.load_calibration(path).fingerprint,
    ),
    "layers.json": (
        (SAMPLES / "calibration-5.json").read_text(),
        lambda path: vqs.load_calibration(path).fingerprint,
    ),
    "circuit.json": (cirq.to_json(CIRCUIT), circuit_of),
    "circuit.qasm": (cirq.qasm(CIRCUIT), circuit_of),
    "circuit.txt": ("h 0\ncz 0 1", circuit_of),
    "operator.txt": ("0.5 X0 Z1\n-2 Y2", operator_of),
    "operator.json": (cirq.to_json(0.5 * cirq.X(cirq.LineQubit(0))), operator_of),
}


@pytest.mark.parametrize("name", READERS)
def test_a_fenced_file_is_read_or_the_fence_is_named(name, tmp_path):
    text, read = READERS[name]
    path = tmp_path / name
    path.write_text(text)
    expected = read(path)
    for form in ("```{}\n{}\n```\n", "Here is the file:\n\n~~~ {}\n{}\n~~~\nDoes it work?"):
        path.write_text(form.format(path.suffix[1:], text))
        assert read(path) == expected
    for form in ("```\n{0}\n", "```\n{0}\n```\n```\n{0}\n```", "dt = 2\n```\n{0}\n```"):
        path.write_text(form.format(text))
        with pytest.raises(vqs.VqsError, match="code fence"):
            read(path)


def test_a_fenced_fcidump(tmp_path):
    path = tmp_path / "FCIDUMP"
    path.write_text(FCIDUMP)
    expected = operator_of(path)
    path.write_text(f"```\n{FCIDUMP}```\n")
    assert operator_of(path) == expected
    path.write_text(f"The integrals:\n```\n{FCIDUMP}```\n")
    with pytest.raises(vqs.VqsError, match="code fence"):
        vqs.load_operator(path)


def test_lines_keep_their_numbers(tmp_path):
    (tmp_path / "h.txt").write_text("```\nX0\n0.5 Q1\n```")
    with pytest.raises(vqs.VqsError, match="Line 3"):
        vqs.load_operator(tmp_path / "h.txt")


def test_a_fence_within_a_string_is_left_alone(tmp_path):
    (tmp_path / "d.toml").write_text('name = """\n```\nchip\n```\n"""\nqubits = [0]\ncouplers = []')
    assert "```" in vqs.load_device(tmp_path / "d.toml").name
