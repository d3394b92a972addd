"""What was written against a release, or stored by it, keeps working."""

import hashlib
import json
import shutil

import numpy as np
import pytest

import vqs_cirq as vqs
from tests import interface, release_3
from tests.references import SAMPLES
from vqs_cirq.cli.main import main

RELEASES = {k: json.loads((SAMPLES / f"interface-{k}.json").read_text()) for k in (1, 2, 3)}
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


@pytest.mark.parametrize("release", RELEASES)
def test_the_samples_are_as_their_release_wrote_them(release):
    for name, digest in RELEASES[release]["samples"].items():
        assert hashlib.sha256((SAMPLES / name).read_bytes()).hexdigest() == digest, name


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


@pytest.mark.parametrize("name", ["fixed", "grown", "tapered", "compressed"])
def test_a_result_of_release_3_opens_whole(name, tmp_path):
    result = vqs.load_result(release_3.RESULTS / name)
    result.save(tmp_path)
    before = json.loads((release_3.RESULTS / name / "result.json").read_text())
    after = json.loads((tmp_path / "result.json").read_text())
    for key in before.keys() - {"version"}:
        assert after[key] == before[key], key

    amplitudes = json.loads((release_3.RESULTS / "amplitudes.json").read_text())
    np.testing.assert_allclose(np.abs(result.state()), amplitudes[name], atol=1e-7)


@pytest.mark.parametrize("name", sorted(path.stem for path in release_3.PROBLEMS.glob("*.toml")))
def test_a_problem_file_of_release_3_gives_its_curves(name):
    released = json.loads((release_3.PROBLEMS / "numbers.json").read_text())[name]
    numbers = release_3.numbers(vqs.load_problem(release_3.PROBLEMS / f"{name}.toml").run())
    assert numbers.keys() == released.keys()
    for key in released:
        # A better solver may reach the same curves by other angles, within its tolerance.
        if key == "times" or "part of" in key:
            np.testing.assert_allclose(numbers[key], released[key], atol=1e-3, err_msg=key)


def test_the_counts_of_released_offline_jobs_are_read(tmp_path):
    folder = shutil.copytree(release_3.OFFLINE, tmp_path / "jobs")
    numbers = release_3.numbers(release_3.offline_equation(folder))
    for key, released in json.loads((SAMPLES / "offline-1.json").read_text()).items():
        np.testing.assert_allclose(numbers[key], released, atol=1e-9, err_msg=key)
    assert json.loads((folder / "manifest.json").read_text())["jobs"] == []


def test_offline_jobs_are_written_as_they_were_released(tmp_path):
    with pytest.raises(vqs.JobsPending):
        release_3.offline_equation(tmp_path)
    for path in release_3.OFFLINE.iterdir():
        if not path.name.endswith(".counts.json"):
            assert (tmp_path / path.name).read_text() == path.read_text()
