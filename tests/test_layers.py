import ast
import re

import networkx as nx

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
    "tasks",
    "results",
    "algorithms",
    "verbs",
    "formats",
    "cli",
]


PACKAGE = ROOT / "vqs_cirq"


def import_graph():
    """Each module's imports, also those inside functions or for the type checker alone."""
    paths = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            ours = (
                name.removeprefix("vqs_cirq.") for name in names if name.startswith("vqs_cirq.")
            )
            graph.add_edges_from((module, name) for name in ours if name in paths)
    return graph


def test_imports_point_up():
    edges = [(a, b) for a, b in import_graph().edges if "." in a and b != "version"]
    assert len(edges) > 500
    for module, imported in edges:
        own, other = (LAYERS.index(name.partition(".")[0]) for name in (module, imported))
        assert other <= own, f"{module} imports {imported}"


def test_no_imports_go_in_a_circle():
    assert [
        part for part in nx.strongly_connected_components(import_graph()) if len(part) > 1
    ] == []


def test_the_virtual_device_is_apart_from_the_other_simulators():
    for module, imported in import_graph().edges:
        if module.startswith("simulators.") and imported.startswith("simulators."):
            assert (".virtual." in module) == (".virtual." in imported)


def test_the_algorithms_have_an_order_of_their_own():
    folders = nx.DiGraph(
        (module.split(".")[1], imported.split(".")[1])
        for module, imported in import_graph().edges
        if module.startswith("algorithms.") and imported.startswith("algorithms.")
    )
    assert len(folders) > 5
    assert [part for part in nx.strongly_connected_components(folders) if len(part) > 1] == []


def test_no_verb_imports_another():
    for module, imported in import_graph().edges:
        assert not (module.startswith("verbs.") and imported.startswith("verbs.")), module


def test_the_verbs_know_no_class_of_backend():
    layers = ("tasks", "results", "algorithms", "verbs")
    paths = [path for layer in layers for path in (PACKAGE / layer).rglob("*.py")]
    assert len(paths) > 50
    # A calibration is an experiment on a sampler, and has no backend.
    for path in (path for path in paths if "calibrat" not in path.as_posix()):
        pattern = r"isinstance\([^)]*\b(Exact|Sampled)\b|vqs_cirq\.scheduler"
        assert not re.search(pattern, path.read_text(encoding="utf-8")), path


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in (ROOT / "vqs_cirq").glob("*/__init__.py")} == set(LAYERS)
