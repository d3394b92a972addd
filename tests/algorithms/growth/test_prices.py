import pytest

from vqs_cirq.algorithms.growth.prices import Prices
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis


def test_with_no_device_a_rotation_pays_for_its_ladder_of_cnots():
    axes = [Axis.of(Pauli.of(dict.fromkeys(range(width), "Z"))) for width in (1, 2, 4)]
    prices = Prices()(axes, [])
    assert prices - prices[0] == pytest.approx([0, 2, 6])
