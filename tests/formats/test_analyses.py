"""The table [states] beside the verbs that find one state, against dense matrices."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats

import vqs_cirq as vqs
from vqs_cirq.cli.main import main
from vqs_cirq.support.stored import decode_array

H = "Z0 Z1 + 0.7 X0 + 0.4 X1 + 0.3 Z0"
MATRIX = sum(
    weight * np.kron(first, second)
    for weight, first, second in [
        (1, np.diag([1, -1]), np.diag([1, -1])),
        (0.7, np.eye(2)[::-1], np.eye(2)),
        (0.4, np.eye(2), np.eye(2)[::-1]),
        (0.3, np.diag([1, -1]), np.eye(2)),
    ]
)
LEVELS = [np.outer(vector, vector) for vector in np.linalg.eigh(MATRIX).eigenvectors.T]
THERMAL = scipy.linalg.expm(-MATRIX / 2) / np.trace(scipy.linalg.expm(-MATRIX / 2))


@pytest.mark.parametrize(
    ("verb", "arguments", "of", "states"),
    [
        ("ground_state", "", "circuit", LEVELS[:1]),
        ("lowest_states", "count = 2, depth = 3", "both", LEVELS[:2]),
        ("gibbs_state", "temperature = 2, depth = 12, tolerance = 1e-4", "both", [THERMAL]),
    ],
)
def test_the_values_are_printed_and_stored(verb, arguments, of, states, tmp_path, capsys):
    path = tmp_path / "problem.toml"
    path.write_text(
        f'verb = "{verb}"\nhamiltonian = "{H}"\narguments = {{ {arguments} }}\n'
        f'states = {{ entropy = [0], reduced_state = [0], of = "{of}" }}\n'
    )
    assert not main(["run", str(path), "--out", str(tmp_path / "out")])
    printed = capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "trajectory.csv")
    loaded = vqs.load_result(tmp_path / "out")
    found = loaded if verb == "lowest_states" else [loaded]
    for row, (state, true) in enumerate(zip(found, states, strict=True)):
        reduced = np.einsum("ikjk->ij", true.reshape(2, 2, 2, 2))
        entropy = scipy.stats.entropy(np.linalg.eigvalsh(reduced))
        for prefix in ("", "true_") if of == "both" else ("",):
            value = table[f"{prefix}entropy"][row]
            assert value == pytest.approx(entropy, abs=0.01)
            assert f"{value:.6g}" in printed
            matrix, _ = state.result.metadata[f"{prefix}reduced_state"]
            assert decode_array(matrix) == pytest.approx(reduced, abs=0.01)
