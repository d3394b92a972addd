"""The table, the mean, the figure and the file of a scan."""

import csv
import enum
import fractions

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.results.kinds import SAMPLE_FOLDER
from tests.verbs.test_scan import RABI, fields

LABELS = [
    0.1,
    -1,
    "-1",
    "=1+1",
    "$\\nothing{$",
    (np.float64(0.5), "up"),
    np.int64(7),
    np.float32(0.25),
    np.str_("text"),
    None,
    float("inf"),
    2j,
    frozenset({1, 2}),
    fractions.Fraction(1, 3),
    b"bytes",
    cirq.GridQubit(1, 2),
]


def curve(values, errors=0.0, name="z"):
    values = np.atleast_1d(values)
    return vqs.Result.of(
        np.arange(len(values), dtype=float),
        {},
        expectations={name: values},
        measurement_errors={name: np.full(len(values), errors)},
    )


def scan_of(outcomes):
    cases = {label: {"outcome": outcome} for label, outcome in outcomes.items()}
    return vqs.scan(lambda outcome: outcome, cases)


def test_labels_survive_a_file_and_stay_text(tmp_path):
    scan = scan_of({label: curve([number, 1.0]) for number, label in enumerate(LABELS)})
    assert scan.to_frame()["case"].tolist()[::2] == LABELS
    scan.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    assert list(loaded) == LABELS and repr(loaded) == repr(scan)
    assert [loaded[label].expectations["z"][0] for label in LABELS] == list(range(len(LABELS)))
    with open(tmp_path / "trajectory.csv", encoding="utf-8", newline="") as file:
        cells = [row["case"] for row in csv.DictReader(file)][::2]
    assert cells[:6] == ["0.1", "'-1", "'-1_", "'=1+1", "$\\nothing{$", "(0.5, 'up')"]
    legend = scan.plot(tmp_path / "curves.png").axes[0].get_legend()
    assert legend.get_texts()[4].get_text() == "$\\nothing{$: z"
    (axes,) = scan_of(dict.fromkeys(LABELS, 1.5)).plot(tmp_path / "points.png").axes
    assert axes.get_xticklabels()[4].get_text() == "$\\nothing{$"


def test_a_label_of_the_users_class_is_saved_as_text(tmp_path):
    phase = enum.Enum("Phase", "ORDERED")
    with pytest.warns(vqs.InputWarning, match="saved as its text"):
        scan_of({phase.ORDERED: 1}).save(tmp_path)
    assert vqs.load_result(tmp_path) == {"Phase.ORDERED": 1}


def test_a_shorter_scan_replaces_a_longer_one(tmp_path):
    scan_of({1: 1, 2: 2}).save(tmp_path)
    scan_of({3: np.arange(2)}).save(tmp_path)
    assert list(vqs.load_result(tmp_path)) == [3]


def test_the_sample_gives_its_curves_and_states():
    scan = vqs.load_result(SAMPLE_FOLDER / "scan")
    assert scan.keywords == {(1, "fine"): {"dt": 0.25}, 0.5: {"dt": 0.5}}
    again = vqs.measure(scan.values(), {"z": "Z0"}).expectations["z"]
    assert again == pytest.approx([np.cos(2)] * 2, abs=1e-4)


@pytest.mark.parametrize(("scatter", "noise"), [(1, 0), (1, 1), (0, 1)])
def test_the_errors_of_the_mean_are_true(scatter, noise):
    # Each time is an independent trial, whose true mean is 0.
    trials = np.random.default_rng(0).normal(size=(2, 20, 4000))
    values = scatter * trials[0] + noise * trials[1]
    mean = scan_of({k: curve(row, noise) for k, row in enumerate(values)}).mean()
    np.testing.assert_allclose(mean.expectations["z"], values.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(mean.measurement_errors["z"], noise / np.sqrt(20))
    stated = np.sqrt(np.mean(mean.expectation_errors["z"] ** 2))
    assert stated == pytest.approx(mean.expectations["z"].std(), rel=0.1)
    assert (mean.expectation_errors["z"] >= mean.measurement_errors["z"]).all()


def test_the_mean_is_a_whole_result(tmp_path):
    mean = vqs.scan(vqs.evolve, fields(0.5, 1), **RABI, reference=True).mean()
    expected = (np.cos(mean.times) + np.cos(2 * mean.times)) / 2
    np.testing.assert_allclose(mean.expectations["z"], expected, atol=1e-5)
    np.testing.assert_allclose(mean.exact["z"], expected, atol=1e-8)
    mean.save(tmp_path)
    assert str(vqs.load_result(tmp_path)) == str(mean)
    assert mean.spectrum().values.any() and mean.plot(tmp_path / "mean.png").axes
    with pytest.raises(vqs.VqsError, match="mean over several runs"):
        mean.circuit()


def test_energies_have_a_mean_and_a_figure(tmp_path):
    levels = vqs.load_result(SAMPLE_FOLDER / "levels")
    mean = scan_of(dict(enumerate(levels))).mean()
    assert mean.expectations["energy"] == pytest.approx([-1], abs=1e-3)
    assert mean.expectation_errors["energy"] == pytest.approx([2], abs=1e-3)
    (axes,) = scan_of({2.0: levels, 1.0: levels}).plot(tmp_path / "levels.png").axes
    assert [line.get_xdata().tolist() for line in axes.lines] == [[1, 2], [1, 2]]
    ensemble = vqs.load_result(SAMPLE_FOLDER / "ensemble")
    mean = scan_of({1: ensemble}).mean()
    np.testing.assert_array_equal(mean.expectations["z"], ensemble.expectations["z"])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (curve([1.0, 2.0, 3.0]), "a and b differ in their output times"),
        (curve([1.0, 2.0], name="x"), "a and b differ in their observables"),
        (1.5, "b has the type float"),
    ],
)
def test_unlike_cases_have_no_mean(other, message):
    with pytest.raises(vqs.VqsError, match=message):
        scan_of({"a": curve([1.0, 2.0]), "b": other}).mean()
