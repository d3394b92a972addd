import os

import pytest

from vqs_cirq import VqsError
from vqs_cirq.support import files
from vqs_cirq.support.text.toml import parse_toml


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "f").write_bytes("a = θ\r\nb\rc\n".encode(encoding))
    assert files.read_text(tmp_path / "f") == "a = θ\nb\nc\n"


def test_windows_accents_are_read_and_no_other_code_page_is_guessed(tmp_path):
    (tmp_path / "f").write_bytes("Néel, Schrödinger".encode("cp1252"))
    assert files.read_text(tmp_path / "f") == "Néel, Schrödinger"
    (tmp_path / "f").write_bytes("a\nПривет".encode("cp1251"))
    with pytest.raises(VqsError, match="line 2.*UTF-8"):
        files.read_text(tmp_path / "f")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files.limits, "FILE_BYTES", 10)
    (tmp_path / "f").write_text("x" * 11)
    with pytest.raises(VqsError, match="larger than the limit"):
        files.read_text(tmp_path / "f")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    files.write_atomically(tmp_path / "f", "old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="space"):
        files.write_atomically(tmp_path / "f", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_toml_as_typed():
    text = (
        'a = pi/2  # "x\nθ = [\u22121, .5, {k = True}]\n[t]\nname = “b”\ns = """x\n= 1,5"""\ne = ""'
    )
    assert parse_toml(text) == {
        "a": "pi/2",
        "θ": [-1, ".5", {"k": True}],
        "t": {"name": "b", "s": "x\n= 1,5", "e": ""},
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\ndt = 0,05", "Line 2.*decimal comma"),
        ("a = " + "[" * 999, "nested"),
        ('a = "b', "never closed"),
    ],
)
def test_toml_refusals(text, cause):
    with pytest.raises(VqsError, match=cause):
        parse_toml(text)
