"""The check of a verb's backend."""

import psutil
import pytest

import vqs_cirq as vqs


@pytest.mark.parametrize("backend", [None, vqs.Exact()])
def test_a_warm_evaluation_does_not_ask_the_system_for_its_memory(backend, monkeypatch):
    arguments = (vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0.3])
    first = vqs.equation(*arguments, backend=backend)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: pytest.fail("The memory was read."))
    assert vqs.equation(*arguments, backend=backend).vector == pytest.approx(first.vector)
