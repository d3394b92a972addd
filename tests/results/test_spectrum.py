import tracemalloc

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.results.bandwidth import highest_frequency
from vqs_cirq.results.fourier import fourier_sum

pytestmark = pytest.mark.filterwarnings("error::vqs_cirq.InputWarning")


@given(st.integers(0, 1000), st.sampled_from(["even", "short end", "gaps", "uneven"]))
def test_the_fast_sum_is_the_plain_one(seed, kind):
    random = np.random.default_rng(seed)
    step = 10 ** random.uniform(-9, 6)
    times = step * np.arange(1500.0)
    times[-1] -= 0.37 * step * (kind == "short end")
    if kind == "gaps":
        times = times[random.random(1500) < 0.8]
    if kind == "uneven":
        times = np.sort(random.uniform(0, times[-1], 1500))
    terms = random.normal(size=len(times)) + 1j * random.normal(size=len(times))
    frequencies = random.uniform(-10, 10, 1000) / step
    plain = np.exp(1j * np.outer(frequencies[:50], times)) @ terms
    assert fourier_sum(times, terms, frequencies)[:50] == pytest.approx(plain, abs=1e-8)


def test_many_outputs_take_little_memory():
    times = 0.1 * np.arange(30_001)
    result = vqs.Result.of(times, {}, expectations={"c": np.exp(-3j * times)})
    tracemalloc.start()
    spectrum = result.spectrum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert spectrum.frequencies[spectrum.values.argmax()] == pytest.approx(3, abs=1e-3)
    assert spectrum.values.max() == pytest.approx(3000, rel=0.01) and peak < 100e6


PRECESSING = {
    "correlation": lambda **o: vqs.correlation("0", vqs.RealTime("-4 Z0"), "X0", **o),
    "factor": lambda **o: vqs.correlation("0", vqs.RealTime([("Z0", -4)]), "X0", **o),
    "open": lambda **o: vqs.correlation("0", vqs.Lindblad("-4 Z0", ["0.1 Z0"]), "X0", **o),
    "curve": lambda **o: vqs.evolve_adaptive("+", vqs.RealTime("-4 Z0"), **o),
    "compressed": lambda **o: vqs.evolve_compressed("+0", vqs.RealTime("-4 Z0"), depth=1, **o),
    "liouvillian": lambda **o: vqs.evolve_adaptive(
        "+", vqs.Superoperator(qutip.liouvillian(-4 * qutip.sigmaz())), **o
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", PRECESSING)
def test_a_peak_is_in_its_place_or_the_step_is_blamed(kind, tmp_path):
    options = {"duration": 3, "observables": {"x": "X0"}}
    fine = PRECESSING[kind](dt=0.2, **options).spectrum()
    assert abs(fine.frequencies[fine.values.argmax()]) == pytest.approx(8, abs=0.3)
    PRECESSING[kind](dt=0.5, **options).save(tmp_path)
    with pytest.warns(vqs.InputWarning, match="dt is too long"):
        assert vqs.load_result(tmp_path).spectrum().warnings


def test_frequencies_that_only_repeat_others_are_named():
    result = PRECESSING["correlation"](duration=1, dt=0.2, observables={"x": "X0"})
    with pytest.warns(vqs.InputWarning, match="repeats itself"):
        result.spectrum(frequencies=[-8 * np.pi])


@pytest.mark.parametrize("H", [vqs.ising(6), vqs.heisenberg(6), vqs.ising(6, field=0.2)])
def test_the_highest_frequency_is_neither_too_low_nor_too_high(H):
    result = vqs.evolve_adaptive(
        "0" * 6, vqs.RealTime(H), duration=0, dt=1, observables={"y": "Y2"}
    )
    energies, vectors = np.linalg.eigh(H.matrix())
    observable = qutip.expand_operator(qutip.sigmay(), [2] * 6, 2).full()
    weights = abs(vectors.conj().T @ observable @ vectors) ** 2 / 64
    gaps = abs(np.subtract.outer(energies, energies))
    found = highest_frequency(result.metadata, ["y"])
    assert weights[gaps > 1.1 * found].sum() < 2e-3 < weights[gaps > 0.75 * found].sum()
