import re
import shlex
import shutil

import pytest

from tests.references import ROOT
from vqs_cirq.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


# The tutorials are run by test_tutorials.py, which checks their answers too.
WITH_CODE = [page for page in PAGES if blocks(page) and not page.name.startswith("tutorial-")]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    for folder in ("examples", "devices"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    variables = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, variables)
        elif language == "toml":
            (tmp_path / "problem.toml").write_text(code, encoding="utf-8")
            assert main(["run", "problem.toml", "--out", "out", "--overwrite"]) == 0
        else:
            for arguments in re.findall(r"vqs-cirq (.*)", code):
                assert main(shlex.split(arguments)) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([\w/.-]+\.\w+)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            text = (page.parent / target).read_text(encoding="utf-8").lower()
            headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_ci_runs_the_readmes_test_command():
    (command,) = (code for _, code in blocks(PAGES[0]) if "pytest" in code)
    assert command.strip() in (ROOT / ".ci/run").read_text()
