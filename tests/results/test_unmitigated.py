"""What the sampler gave, beside each curve of a result."""

import dataclasses

import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from vqs_cirq.formats.analyses import add_state_facts, tabulate_levels
from vqs_cirq.hardware.device import QubitData

CLEAN = chips.clean_chip(1, 2)
MISREADING = QubitData(readout_error_0=0.1, readout_error_1=0.1)
CHIP = dataclasses.replace(CLEAN, qubits=dict.fromkeys(CLEAN.qubits, MISREADING))
# The factor by which those misreads shrink a Pauli operator on one qubit.
SHRUNK = 0.8
# Four standard errors of a square of a mean of 10,000 shots.
CLOSE = 0.05


def backend():
    sampler = vqs.virtual_sampler(CHIP, seed=1)
    return vqs.Sampled(sampler, CHIP, shots=40_000, seed=1, mitigation="readout")


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_levels_keep_the_raw_energy_variance_and_observables():
    levels = vqs.lowest_states("Z0", 1, observables={"z": "2 Z0"}, backend=backend())
    table = tabulate_levels(levels)
    for result in (table, vqs.scan(lambda: levels, {1: {}}).mean()):
        assert result.expectations["energy"] == pytest.approx([-1], abs=CLOSE)
        assert result.unmitigated["energy"] == pytest.approx([-SHRUNK], abs=CLOSE)
        assert result.unmitigated["z"] == pytest.approx([-2 * SHRUNK], abs=CLOSE)
    assert table.unmitigated["variance"] == pytest.approx([1 - SHRUNK**2], abs=CLOSE)


def test_the_curves_of_a_problem_file_have_their_raw_values():
    result = vqs.measure("1", {"z": "Z0"}, backend=backend())
    result = add_state_facts(result, {"entropy": [0], "overlap": True}, backend())
    purity = (1 + SHRUNK**2) / 2
    assert result.expectations["overlap"] == pytest.approx([1], abs=CLOSE)
    assert result.unmitigated["overlap"] == pytest.approx([purity], abs=CLOSE)
    assert result.unmitigated["entropy"] == pytest.approx([-np.log(purity)], abs=CLOSE)


def test_what_was_never_kept_is_nan(tmp_path):
    result = vqs.measure(["0", "1"], {"z": "Z0"}, backend=backend())
    dataclasses.replace(result, unmitigated={}).save(tmp_path)
    assert np.isnan(vqs.load_result(tmp_path).select([1]).unmitigated["z"]).tolist() == [True]
