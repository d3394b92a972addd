import pytest

import vqs_cirq as vqs
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.symbolic.problem import problem_of


def test_a_hamiltonian_turns_a_site_as_fast_in_a_lindbladian_as_alone():
    H = vqs.ising(2, field=3)
    pure = problem_of(vqs.hamiltonian_ansatz(H, 1), vqs.RealTime(H), "mclachlan")
    mixed = problem_of(vqs.purified_ansatz(H, 1), vqs.Lindblad(H, ["0.001 Z0"]), "mclachlan")
    rates = [TimeScale(problem, 1, 1).rate(0) for problem in (pure, mixed)]
    assert rates == pytest.approx([10**0.5] * 2)
