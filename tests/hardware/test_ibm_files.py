"""IBM's calibration data gives the device that IBM's own library makes of it.

The CSV sample has the headings and the spelling of a download, with figures that are made up.
"""

import json
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit_ibm_runtime import RuntimeEncoder, fake_provider

import vqs_cirq as vqs
from tests.references import SAMPLES
from vqs_cirq.cli.main import main

q = cirq.LineQubit.range(5)
CSV = SAMPLES / "ibm-by-partner.csv"
MANILA = fake_provider.FakeManilaV2()


def assert_same_device(found, true):
    assert (found.gate, len(found.directions)) == (true.gate, len(true.directions))
    assert found.durations[1:] == pytest.approx(true.durations[1:])
    assert found.couplers.keys() == true.couplers.keys()
    np.testing.assert_allclose(list(found.couplers.values()), list(true.couplers.values()))
    assert found.qubits.keys() == true.qubits.keys()
    for qubit, data in true.qubits.items():
        # A target has only the mean of the two readout errors.
        mean = found.stated_readout_error(qubit)
        levelled = found.qubits[qubit]._replace(readout_error_0=mean, readout_error_1=mean)
        assert levelled == pytest.approx(data)


def test_properties_give_the_backends_device(tmp_path):
    properties = MANILA.properties()
    path = tmp_path / "saved.json"
    path.write_text(json.dumps(properties.to_dict(), cls=RuntimeEncoder))
    true = vqs.load_device(MANILA.target)
    for source in (path, Path(MANILA.dirname) / MANILA.props_filename, properties):
        device = vqs.load_device(source)
        assert_same_device(device, true)
        assert (
            device.qubits[q[0]].readout_error_0
            == properties.qubit_property(0)["prob_meas1_prep0"][0]
        )


def test_a_table_by_pairs_gives_the_backends_device(tmp_path):
    properties = MANILA.properties()
    lines = [
        "Qubit,T1 (us),T2 (us),Readout assignment error ,Readout length (ns),√x (sx) error ,"
        "CNOT error ,Gate time (ns)"
    ]
    for k in range(5):
        pairs = [pair for pair in MANILA.target["cx"] if pair[0] == k]
        errors = [f"{a}_{b}:{properties.gate_error('cx', (a, b))}" for a, b in pairs]
        lengths = [f"{a}_{b}:{1e9 * properties.gate_length('cx', (a, b))}" for a, b in pairs]
        cells = [f"Q{k}", 1e6 * properties.t1(k), 1e6 * properties.t2(k)]
        cells += [properties.readout_error(k), 1e9 * properties.readout_length(k)]
        cells += [properties.gate_error("sx", k), "; ".join(errors), "; ".join(lengths)]
        lines.append(",".join(map(str, cells)))
    path = tmp_path / "fake_manila_calibrations_2024-05-27T18_27_23Z.csv"
    path.write_text("\n".join(lines), encoding="utf-8")
    found = vqs.load_device(path)
    assert found.name == "fake_manila"
    assert_same_device(found, vqs.load_device(MANILA))


def test_a_table_by_partners_has_dead_and_unknown_parts(capsys):
    device = vqs.load_device(CSV)
    assert (device.gate, device.one_qubit_gates, device.unusable) == ("cz", "rz_sx", {q[4]})
    assert device.durations == pytest.approx((64, 68, 2180))
    assert device.qubits[q[0]][:4] == pytest.approx((6e-4, 0.01, 0.02, 200_500))
    assert device.couplers[q[0], q[1]].gate_error == pytest.approx(0.005)
    assert device.unknown == {q[1]: ("t1_ns", "tphi_ns"), (q[2], q[3]): ("gate_error",)}
    assert len(vqs.load_device(CSV, gate="zz").couplers) == 2
    assert main(["devices", str(CSV)]) == 0
    assert "T₁ of 1 of 4 qubits" in capsys.readouterr().out


def test_a_spreadsheet_may_have_saved_it(tmp_path):
    text = CSV.read_text(encoding="utf-8").replace('","', '";"').replace(".", ",")
    path = tmp_path / "chip.csv"
    path.write_text(f"My chip\r\n\r\n{text}\r\n;;\r\n", encoding="utf-8-sig")
    assert vqs.load_device(path).errors_text == vqs.load_device(CSV).errors_text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"1:0.004","1:68"', '"01:00.0","1:68"', "line 2.*for a time"),
        ('"1:0.004","1:68"', '"9:0.004","1:68"', "cut short"),
        ('"200.5"', '"200,500"', "thousands separator"),
        ('"200.5"', '"long"', "line 2: t1.*no number"),
        ('"0.015","0.02"', '"0.015","2"', "from 0 to 1"),
        ('\n"1",', '\n"0",', "line 3.*twice"),
        (',"0.02","No"', "", "line 6 has 16 cells"),
        ("T1 (us)", "T1 (days)", "no unit of time"),
        ("T1 (us)", "Lifetime", "not IBM's table"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, old, new, words):
    path = tmp_path / "chip.csv"
    path.write_text(CSV.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(vqs.VqsError, match=f"chip.csv.*{words}"):
        vqs.load_device(path)


def test_a_configuration_is_told_from_properties():
    with pytest.raises(vqs.VqsError, match="configuration.*properties"):
        vqs.load_device(Path(MANILA.dirname) / MANILA.conf_filename)
