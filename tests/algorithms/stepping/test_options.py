import dataclasses
import inspect

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.scheduler.samplers import willow
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.formats.problem import read_problem
from vqs_cirq.formats.schema import PLAIN_OPTIONS
from vqs_cirq.tasks.context import Controls

SMALL = workloads.ising(2, 2)
TIMES = {"duration": 0.1, "dt": 0.05}
VERBS = {
    vqs.evolve: lambda **o: vqs.evolve(*SMALL, SMALL.zeros, **TIMES, **o),
    vqs.evolve_adaptive: lambda **o: vqs.evolve_adaptive(
        cirq.Circuit(), SMALL.dynamics, **TIMES, **o
    ),
    vqs.gibbs_state: lambda **o: vqs.gibbs_state(vqs.ising(2), 5, dt=0.05, **o).result,
    vqs.evolve_ensemble: lambda **o: vqs.evolve_ensemble(
        [(1, SMALL.ansatz, SMALL.zeros)], SMALL.dynamics, **TIMES, **o
    ).members[0],
}


@pytest.mark.parametrize("verb", [*VERBS, vqs.dry_run])
def test_every_verb_shows_every_option(verb):
    names = {field.name for field in dataclasses.fields(Options)}
    names -= {"duration"} if verb is vqs.gibbs_state else set()
    assert names <= set(inspect.signature(verb).parameters)
    assert all(f"{name}:" in verb.__doc__ for name in names)


def test_the_type_checker_and_the_files_know_the_same_options():
    fields = {field.name: field.type for field in dataclasses.fields(Options)}
    controls = {field.name: field.type for field in dataclasses.fields(Controls)}
    assert {k: v.__forward_arg__ for k, v in Keywords.__annotations__.items()} == fields | controls
    plain = {name for name, kind in fields.items() if kind.startswith(("float", "str", "bool"))}
    assert PLAIN_OPTIONS.keys() == plain


@pytest.mark.parametrize("verb", VERBS)
def test_the_options_reach_the_loop(verb):
    calls = []
    result = VERBS[verb](
        method="rk4", residuals=False, progress=lambda *counts: calls.append(counts)
    )
    assert result.metadata["method"] == "rk4" and calls[-1] == (3, 3)
    np.testing.assert_allclose(result.times, [0, 0.05, 0.1])
    with pytest.raises(vqs.VqsError, match="Did you mean 'method'"):
        VERBS[verb](metod="rk4")


def test_a_dry_run_takes_what_evolve_takes():
    options = {"backend": willow(), "solver": vqs.Cutoff(), "reference": True} | TIMES
    euler, rk4 = (
        vqs.dry_run(*SMALL, method=m, **options).parts["equation"] for m in ("euler", "rk4")
    )
    assert rk4.shots == 3 * euler.shots


def test_plain_options_are_keys_of_a_problem_file(tmp_path):
    given = {"method": '"rk4"', "tolerance": "0.5", "residuals": "false", "reference": "false"}
    lines = [
        'hamiltonian = "X0"',
        'ansatz.gates = ["rx(a) 0"]',
        "[evolve]",
        "duration = 1",
        "dt = 1",
    ]
    (tmp_path / "p.toml").write_text("\n".join(lines + [f"{k} = {v}" for k, v in given.items()]))
    options = Options.of(read_problem(tmp_path / "p.toml").options)
    assert [getattr(options, key) for key in given] == ["rk4", 0.5, False, False]
