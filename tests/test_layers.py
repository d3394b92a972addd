import ast

import pytest

import vqs_cirq as vqs
from tests.references import ROOT

LAYERS = [
    "support",
    "model",
    "symbolic",
    "hardware",
    "backend",
    "compiler",
    "simulators",
    "scheduler",
    "solve",
    "formats",
    "cli",
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for parts in (name.split(".") + [""] for name in names):
            if parts[0] == "vqs_cirq" and parts[1] != "version":
                yield parts[1]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up(layer):
    paths = list((ROOT / "vqs_cirq" / layer).rglob("*.py"))
    assert paths
    for path in paths:
        assert set(imported_layers(path)) <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in (ROOT / "vqs_cirq").glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("name", vqs.__all__)
def test_exported_names_are_documented(name):
    assert getattr(vqs, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
