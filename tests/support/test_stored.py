import json

import numpy as np
import pytest

from vqs_cirq import VqsError
from vqs_cirq.support.stored import decode_array, encode_array, stored, write_stored


def test_a_newer_version_is_refused(tmp_path):
    write_stored(tmp_path / "f", "plan", 7, {})
    with pytest.raises(VqsError, match="Upgrade"), stored(tmp_path / "f", "plan", 1):
        pass


@pytest.mark.parametrize("array", [[[0.1, np.nan], [-1e-300, 2]], [1 / 3 + 2j, -1j], []])
def test_arrays_pass_through_strict_json(array):
    text = json.dumps(encode_array(array), allow_nan=False)
    np.testing.assert_array_equal(decode_array(json.loads(text)), array)
