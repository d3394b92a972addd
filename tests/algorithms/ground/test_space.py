import cirq
import pytest

import vqs_cirq as vqs
from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.model.operators.forms import as_operator


@pytest.mark.parametrize("H", [vqs.heisenberg(4), vqs.ising(4), vqs.fermi_hubbard(2)])
def test_a_sector_has_the_bit_strings_that_share_its_label(H):
    wired = as_operator(H, "H").wired(cirq.LineQubit.range(4))
    space = Space.of(dict(zip(wired.paulis, wired.real_coefficients(0), strict=True)), 4, 0)
    for bits in range(16):
        alike = [other for other in range(16) if space.label(other) == space.label(bits)]
        assert space.states(bits).tolist() == alike


def test_flips_that_would_change_a_conserved_number_are_left_out():
    space = Space({}, 4, "Z", numbers=(0b1111,), flips=(0b0011, 0b1100))
    assert space.states(0b0011).tolist() == [0b0011, 0b1100]
