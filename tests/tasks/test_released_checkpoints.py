"""Every checkpoint of release 3 is accepted, and nothing that it holds is paid for again.

Each call of tests/release_3.py goes on from its sample as written, without its last steps, and from
its counts alone. It must send, store and answer what release 3 did from the same files.
"""

import json

import numpy as np
import pytest

from tests import release_3

RELEASED = {
    name: json.loads((release_3.CHECKPOINTS / f"{name}.json").read_text())
    for name in release_3.CALLS
}

# Error bars that are wider on purpose: those of few trajectories, of a guessed damping, and of a
# reading on which all shots agree, which was 0.
CORRECTED = {
    "evolve_trajectories_exact": {"error of z"},
    "evolve_trajectories_sampled": {"error of z"},
    "ground_state_bit_string": {"energy_error"},
    "measure_fixed": {"error of xx", "error of z"},
    "measure_grown": {"error of xx"},
    "measure_compressed": {"error of xx"},
}
# Error bars that differ on purpose in a step that is taken now, by the present model of the drift.
DRIFTING = {
    "evolve_sampled": {"error of z"},
    "evolve_broken_off": {"error of z"},
    "evolve_from_other_angles": {"error of z"},
    "evolve_handed_over": {"error of z"},
    "evolve_adaptive_sampled": {"error of z"},
    "correlation_sampled": {"error of x"},
}
# Work that is done again takes another course on purpose in these.
SUPERSEDED = {
    # The error bar of a guessed damping enters the solver, and so the next step's angles.
    ("evolve_sampled", "steps_lost"),
    # A fit that ends in a local optimum is begun again.
    ("ground_state_at_depth", "last_step_lost"),
}

CASES = [
    (name, stage)
    for name, stages in RELEASED.items()
    for stage in stages
    if (name, stage) not in SUPERSEDED
]

ROUNDS_ALIKE = release_3.rounding() == release_3.ROUNDING.read_text().strip()


def looks_jobs_up(name, stage):
    """Tell whether the call must find jobs by their names, and cannot answer from steps alone."""
    folder = release_3.CHECKPOINTS / name
    if not any(folder.rglob("jobs/*.npz")) and not name.startswith("calibrate"):
        return False
    if stage != "as_written" or not any(folder.rglob("steps")):
        return True
    return name in {*release_3.BROKEN_OFF, *release_3.MEASURED_AFTERWARDS, "calibrate_plan"}


@pytest.mark.parametrize(("name", "stage"), CASES)
def test_a_call_goes_on_from_its_released_checkpoint(name, stage, tmp_path):
    if not ROUNDS_ALIKE and looks_jobs_up(name, stage):
        pytest.skip("Jobs are named by native angles, and other rounding picks equivalent ones.")
    released = RELEASED[name][stage]
    outcome = release_3.resume(name, stage, tmp_path)

    assert outcome["sent"] == released["sent"]
    # Work that is looked for in another place would be done again, and stored there.
    assert outcome["new files"] == released["new files"]
    if name not in release_3.BROKEN_OFF:
        assert outcome["sent"]["sweeps"] == 0

    assert outcome["numbers"].keys() == released["numbers"].keys()
    changed = CORRECTED.get(name, set())
    if stage != "as_written" or name in release_3.BROKEN_OFF:
        changed = changed | DRIFTING.get(name, set())
    for key in released["numbers"].keys() - changed:
        np.testing.assert_allclose(
            outcome["numbers"][key], released["numbers"][key], rtol=1e-6, atol=1e-6, err_msg=key
        )


@pytest.mark.parametrize("name", release_3.BROKEN_OFF)
def test_a_run_that_broke_off_sends_only_the_jobs_that_it_lacks(name, tmp_path):
    """This also shows that the count sees what is sent."""
    with release_3.counting() as unbroken:
        release_3.CALLS[name](tmp_path)
    assert 0 < RELEASED[name]["as_written"]["sent"]["sweeps"] < unbroken.sweeps
