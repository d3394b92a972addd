"""A new verb, or a new backend, is one file and one line of export, as the manual shows."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import vqs_cirq as vqs
from tests.references import ROOT

PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
USE = """
import vqs_cirq as vqs
print(vqs.__file__)
print(vqs.energy_variance("1", "X0 + Z0", backend=vqs.Depolarised(0.03), checkpoint="kept"))
"""
PROBLEM = """
verb = "energy_variance"
hamiltonian = "X0 + 3 Z0"
arguments.state = "+"
"""


@pytest.mark.slow
def test_the_manuals_two_files_extend_a_copy_of_the_package(tmp_path):
    package = shutil.copytree(ROOT / "vqs_cirq", tmp_path / "vqs_cirq")
    files = re.findall(r"```python\n# (vqs_cirq/\S+)\n(.*?)```", PAGE, re.DOTALL)
    exports = re.findall(r"```text\n(from .*\n)```", PAGE)
    assert len(files) == len(exports) == 2
    for name, code in files:
        (tmp_path / name).write_text(code, encoding="utf-8")
    with (package / "__init__.pyi").open("a", encoding="utf-8") as stub:
        stub.writelines(exports)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=environment)
    source, variance = printed.decode().split()
    assert source.startswith(str(tmp_path))
    assert float(variance) == pytest.approx(2 - 0.96**2, abs=1e-5)
    assert (tmp_path / "kept" / "checkpoint.json").exists()

    (tmp_path / "p.toml").write_text(PROBLEM, encoding="utf-8")
    command = [sys.executable, "-m", "vqs_cirq", "run", "p.toml", "--out", "out"]
    subprocess.check_call(command, cwd=tmp_path, env=environment)
    assert vqs.load_result(tmp_path / "out") == pytest.approx(9)
