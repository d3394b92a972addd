"""A number of flipped spins is held on the chain's own sites, however many those are."""

import numpy as np
import pytest

import vqs_cirq as vqs


@pytest.mark.parametrize("options", [{}, {"depth": 13, "tolerance": 0.1}])
@pytest.mark.parametrize("sites", [(0, 1, 2), (1, 2, 3)])
def test_no_idle_qubit_takes_a_flipped_spin(sites, options):
    first, middle, last = sites
    bonds = [(first, middle), (middle, last)]
    H = " + ".join(f"X{i} X{j} + Y{i} Y{j}" for i, j in bonds) + f" - 2 Z{middle}"
    # The one spin that is not flipped hops, and feels the field in the middle.
    energies = np.linalg.eigvalsh([[2, 2, 0], [2, -2, 2], [0, 2, 2]])
    levels = vqs.lowest_states(H, 2, electrons=2, **options)
    assert [level.energy for level in levels] == pytest.approx(energies[:2], abs=0.1)
    assert len(levels[0].to_state().qubits) == 3
