import pytest

from vqs_cirq.hardware.calibration.values import Measured


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5150.2, 291.0, "5150 ± 290"),
        (65_771.0, 3210.0, "65770 ± 3200"),
        (0.096341, 0.00281, "0.09634 ± 0.0028"),
        (float("inf"), float("nan"), "inf ± nan"),
    ],
)
def test_a_measured_value_prints_in_plain_digits(value, error, text):
    assert str(Measured(value, error)) == text
