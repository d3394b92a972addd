import dataclasses

import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.scheduler.samplers import Spy
from vqs_cirq.backend.protocol import Usage
from vqs_cirq.scheduler.mitigation import catalogue
from vqs_cirq.scheduler.mitigation.base import Mitigation

SMALL = workloads.ising(2, 1)


class Twice(Mitigation):
    """Runs each circuit twice, and then divides by what it calibrated."""

    name, synonyms, factor = "twice", ("again",), None

    def variants(self, variant):
        return [dataclasses.replace(variant, share=variant.share / 2)] * 2

    def run_calibration(self, setting, dispatcher):
        ready = Twice()
        ready.factor = 2
        return ready

    def calibration_usage(self, setting):
        return Usage(1, 7, 1.0)

    def correct_means(self, circuit, means):
        return means.scaled(1 / self.factor)


def test_a_new_mitigation_needs_one_class_and_one_entry(monkeypatch):
    monkeypatch.setattr(catalogue, "MITIGATIONS", [*catalogue.MITIGATIONS, Twice()])
    plain, doubled = Spy(), Spy()
    found = {}
    for spy, names in ((plain, ()), (doubled, "again")):
        backend = vqs.Sampled(spy, "willow_pink", shots=1e6, mitigation=names)
        found[names] = vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    assert doubled.calls == 2 * plain.calls
    exact = vqs.equation(*SMALL, SMALL.angles()).vector
    assert (np.abs(found["again"].vector - exact) <= 5 * found["again"].vector_error + 1e-9).all()
    forecast = vqs.dry_run(*SMALL, duration=0.1, dt=0.1, backend=backend)
    assert forecast.parts["calibration"].shots == 2 * 7  # The equation's plan and the residual's.


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("readout_correction", "readout"),
        ("Pauli_Twirling", "twirling"),
        ("twirl", "twirling"),
        ("rescale", "rescaling"),
        ("zero_noise_extrapolation", "zne"),
        ("dd", "decoupling"),
        ("dynamical_decoupling", "decoupling"),
    ],
)
def test_the_names_of_release_1(given, meant):
    assert catalogue.mitigation_set(given) == {meant}
