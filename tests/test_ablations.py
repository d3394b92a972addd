import importlib

from benchmarks.ablations import ABLATIONS
from benchmarks.merits import MERITS


def test_each_ablation_names_constants_and_a_workload_that_exist():
    for ablation in ABLATIONS:
        module = importlib.import_module(f"vqs_cirq.{ablation.module.replace('/', '.')}")
        assert set(ablation.values) <= set(vars(module)) and ablation.merit in MERITS, ablation
