"""Each vendor has one description, whose facts have sources, and no other file names it."""

import ast
import importlib.util
import re
from pathlib import Path

import cirq
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT
from tests.scheduler.samplers import Spy, failing
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.providers.vendors.catalogue import UNKNOWN, VENDORS, vendor_of

SMALL = workloads.ising(2, 1)


@pytest.mark.parametrize("vendor", [*VENDORS, UNKNOWN], ids=lambda vendor: vendor.name)
def test_each_fact_has_a_source_or_says_that_it_is_unknown(vendor):
    for fact in vendor.facts:
        assert bool(fact.sources) != fact.text.startswith("Unknown.")
        for source in fact.sources:
            package, _, path = source.partition("/")
            if package != "https:" and (found := importlib.util.find_spec(package)):
                assert (Path(found.origin).parent / path).exists(), source


def test_the_rest_of_the_scheduler_names_no_vendor():
    names = [vendor.name for vendor in VENDORS] + ["Engine", "Qiskit", "Braket"]
    pattern = re.compile(rf"(?<![a-z])({'|'.join(names)})(?![a-z])", re.IGNORECASE)
    paths = [
        path
        for path in (ROOT / "vqs_cirq/scheduler").rglob("*.py")
        if "providers" not in path.parts
    ]
    assert len(paths) > 50
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        # A docstring may give a vendor as an example. The code and its messages may not.
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        assert not pattern.search(ast.unparse(tree)), path


def equation(sampler, **options):
    backend = vqs.Sampled(sampler, "willow_pink", shots=1e3, mitigation=(), backoff=0, **options)
    return vqs.equation(*SMALL, SMALL.angles(), backend=backend)


@pytest.mark.parametrize("error", [TimeoutError("late"), ConnectionResetError("reset")])
def test_an_unknown_sampler_never_gets_a_job_again_that_may_still_run(error):
    sampler = failing(error, lambda number: number == 1)
    with pytest.raises(vqs.SamplerError, match="may still run"):
        equation(sampler)
    assert sampler.calls == 1


def test_an_unknown_sampler_gets_a_job_again_that_it_has_not_taken():
    assert equation(failing(ConnectionRefusedError(), lambda number: number == 1)).shots
    with pytest.warns(vqs.InputWarning, match="paid for twice if it had arrived"):
        equation(failing(ConnectionError("again, please"), lambda number: number == 1))


def test_a_time_budget_warns_where_the_billing_is_unknown(tmp_path, recwarn):
    for simulator in (cirq.Simulator(), vqs.virtual_sampler("weber")):
        vqs.Sampled(simulator, time_budget=60)
    assert not recwarn
    for sampler in (Spy(), vqs.offline_sampler(tmp_path)):
        assert vendor_of(sampler) is UNKNOWN
        with pytest.warns(vqs.InputWarning, match="billed is not known"):
            vqs.Sampled(sampler, time_budget=60)


@pytest.mark.parametrize(("version", "billed"), [(1, None), (2, 3.0)])
def test_each_version_of_a_ticket_opens(version, billed, tmp_path):
    text = (ROOT / f"tests/samples/ticket-{version}.json").read_text()
    (tmp_path / "ticket-000000.json").write_text(text)
    (record,) = JobLog(tmp_path).records
    assert record.billed == billed and record.name in text
