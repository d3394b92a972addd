"""Echoes under twirling, and the cost of a delay in the estimates of damping."""

import json

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.scheduler.samplers import Spy
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.scheduler.mitigation.unknown_damping import _Readings
from vqs_cirq.tasks import legacy

Q = cirq.GridQubit.rect(1, 2)
# Each half of the wait turns a qubit by 1.26 radians.
HALF = cirq.wait(*Q, nanos=10_000)
DETUNED = QubitData(detuning_khz=20)
XX = {"xx": cirq.X(Q[0]) * cirq.X(Q[1])}


def chip(gate="cz", qubit=DETUNED):
    return vqs.Device("pair", dict.fromkeys(Q, qubit), {tuple(Q): CouplerData()}, gate)


def after_native_gate(gate, *operations):
    """Return a circuit in which no pulse stands between the native gate and the operations."""
    native = {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP}[gate]
    return cirq.Circuit(cirq.H.on_each(Q), cirq.wait(*Q, nanos=0), native(*Q), operations)


def measure(circuit, device, mitigation, spy=None, **controls):
    sampler = spy or vqs.virtual_sampler(device, seed=1)
    backend = vqs.Sampled(sampler, device, shots=20_000, seed=1, mitigation=mitigation)
    observables = {"xz": cirq.X(Q[0]) * cirq.Z(Q[1]), **XX}
    found = vqs.measure(circuit, observables, backend=backend, **controls).expectations
    true = vqs.measure(circuit, observables).expectations
    return max(abs(found[name][0] - true[name][0]) for name in true)


ECHOES = {
    "the user's": ([HALF, cirq.X.on_each(Q), HALF], ["twirling"]),
    "two pulses": ([HALF, cirq.X.on_each(Q), HALF, HALF, cirq.Y.on_each(Q), HALF], ["twirling"]),
    "decoupling": ([HALF, HALF], ["twirling", "decoupling"]),
}


@pytest.mark.parametrize("echo", ECHOES)
def test_an_echo_cancels_a_detuning_under_twirling(echo):
    operations, mitigation = ECHOES[echo]
    # A standard error of 10,000 shots is at most 0.01.
    assert measure(after_native_gate("cz", operations), chip(), mitigation) < 0.04


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
def test_twirls_through_any_pulses_keep_the_state(gate):
    pulses = [cirq.X(Q[0]), cirq.S(Q[1]), HALF, cirq.ry(0.4)(Q[0]), cirq.Y(Q[1])]
    circuit = after_native_gate(gate, HALF, pulses, HALF)
    assert measure(circuit, chip(gate, QubitData()), ["twirling", "decoupling"]) < 0.04


def test_a_checkpoint_that_undid_twirls_at_the_echo_goes_on_so(tmp_path, monkeypatch):
    operations, mitigation = ECHOES["decoupling"]
    stated = after_native_gate("cz", operations), chip(), mitigation
    with monkeypatch.context() as patch:
        patch.setattr(legacy, "sampling_choices", lambda earlier: {})
        miss = measure(*stated, spy=Spy(vqs.virtual_sampler(chip(), seed=1)), checkpoint=tmp_path)
    assert miss > 0.3
    assert json.loads((tmp_path / "checkpoint.json").read_text())["choices"] == {}
    spy = Spy(vqs.virtual_sampler(chip(), seed=1))
    assert measure(*stated, spy=spy, checkpoint=tmp_path) == miss
    assert not spy.jobs
    assert measure(*stated, checkpoint=tmp_path / "new") < 0.04


def test_a_delay_lowers_the_fidelity_and_raises_the_exposure():
    device = chip(qubit=QubitData(t1_ns=50_000, tphi_ns=100_000))
    short, long = (
        vqs.compile(
            after_native_gate("cz", cirq.wait(*Q, nanos=length)), device=device, observables=XX
        )
        for length in (150, 3150)
    )
    rate = 2 * (1 / 50_000 + 1 / 100_000) / 2
    assert long.fidelities / short.fidelities == pytest.approx(np.exp(-3000 * rate))
    exposures = [_Readings.of(plan.natives[0]).exposures[0] for plan in (short, long)]
    assert exposures[1] - exposures[0] == 2 * 20
