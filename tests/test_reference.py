"""Every exported name is listed, typed and described, with an example that runs."""

import doctest
import inspect
import re
import shutil

import pytest

import vqs_cirq as vqs
from tests.references import ROOT
from vqs_cirq.scheduler.providers.engine import SamplingKeywords

FUNCTIONS = [name for name in vqs.__all__ if inspect.isfunction(getattr(vqs, name))]
# The classes that users construct. The others are results.
CONSTRUCTED = "Ansatz Cutoff Exact ImaginaryTime Lindblad RealTime Sampled Superoperator Tikhonov"


@pytest.mark.slow
@pytest.mark.parametrize("name", vqs.__all__)
def test_it_is_listed_and_its_example_runs(name, tmp_path, monkeypatch):
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    source = getattr(vqs, name)
    variables = dict(vars(inspect.getmodule(source)))
    example = doctest.DocTestParser().get_doctest(source.__doc__, variables, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", [*FUNCTIONS, *CONSTRUCTED.split(), "TrialState"])
def test_each_argument_is_typed_and_described(name):
    source = getattr(vqs, name)
    for argument in inspect.signature(source).parameters.values():
        assert isinstance(argument.annotation, str) and "Any" not in argument.annotation
        assert re.search(rf"\b{argument.name}[:`]", source.__doc__), argument.name
    assert "Returns:" in source.__doc__ or name not in FUNCTIONS


def test_the_engine_passes_on_every_option_of_sampled():
    own = inspect.signature(vqs.Sampled).parameters
    passed = {
        name: own[name].annotation for name in own.keys() - {"sampler", "device", "calibration"}
    }
    assert {k: v.__forward_arg__ for k, v in SamplingKeywords.__annotations__.items()} == passed
