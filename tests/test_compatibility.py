"""What was written against a release, or stored by it, keeps working."""

import hashlib
import json

import numpy as np
import pytest

import vqs_cirq as vqs
from tests import interface
from tests.references import SAMPLES
from vqs_cirq.cli.main import main

RELEASES = {k: json.loads((SAMPLES / f"interface-{k}.json").read_text()) for k in (1, 2)}
DIGESTS = {name: digest for own in RELEASES.values() for name, digest in own["samples"].items()}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """The ways in which a call that fitted the `old` parameters may not fit the `new` ones."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    faults = []
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            continue
        if name not in now:
            faults.append(f"{name} is gone")
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            faults.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            faults.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    had_options = any(kind == "VAR_KEYWORD" for _, kind, _ in old)
    for name, (_, kind, default) in now.items():
        passed_on = had_options and name in ("duration", "dt")
        if name not in known and default is None and not kind.startswith("VAR_") and not passed_on:
            faults.append(f"{name} is newly required")
    return faults


def test_each_kind_of_break_is_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a], [a, b])
    assert all(breaks(*pair) for pair in [([a, b], [a]), ([a, b], [b, a]), ([b], [b, a])])
    assert breaks([b], [[*b[:2], "2"]])


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_signature_still_fits(release):
    current, released = interface.signatures(), RELEASES[release]["signatures"]
    assert released.keys() <= current.keys()
    faults = {name: breaks(old, current[name]) for name, old in released.items() if old}
    # Release 1 overstated the shots that the Engine takes in one job.
    corrected = {"Device": ["limits has another default"]}
    # "auto" is still BFGS on the exact backend. On a sampler BFGS stopped short of the minimum.
    corrected["minimize_energy"] = ["method has another default"]
    assert {name: found for name, found in faults.items() if found} == (
        corrected if release == 1 else {}
    )


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_is_kept(release):
    for command, flags in RELEASES[release]["flags"].items():
        assert set(flags) <= set(interface.flags()[command])


@pytest.mark.parametrize("name", DIGESTS)
def test_the_samples_are_as_their_release_wrote_them(name):
    assert hashlib.sha256((SAMPLES / name).read_bytes()).hexdigest() == DIGESTS[name]


def test_the_samples_open_whole(tmp_path):
    """Written again, each holds all that it held. The checkpoint is resumed in its own tests."""

    def assert_kept(old, new):
        before, after = (json.loads(path.read_text()) for path in (old, new))
        for key in before.keys() - {"version", "ansatz", "angles"}:
            assert after[key] == before[key], key

    for path in SAMPLES.glob("plan-1*.json"):
        vqs.load_plan(path).save(tmp_path / "plan.json")
        assert_kept(path, tmp_path / "plan.json")
    vqs.load_calibration(SAMPLES / "calibration-1.json").save(tmp_path / "calibration.json")
    assert_kept(SAMPLES / "calibration-1.json", tmp_path / "calibration.json")
    result = vqs.load_result(SAMPLES / "result-1")
    result.save(tmp_path / "result")
    assert_kept(SAMPLES / "result-1/result.json", tmp_path / "result/result.json")
    assert len(result.circuit()) and vqs.load_device(SAMPLES / "device-1.toml").couplers

    assert main(["run", str(SAMPLES / "problem-1.toml"), "--out", str(tmp_path / "run")]) == 0
    assert np.isfinite(vqs.load_result(tmp_path / "run").parameters).all()
