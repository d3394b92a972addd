import shutil

import cirq
import h5py
import numpy as np
import openfermion
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests.references import ROOT
from vqs_cirq.cli.main import main

SAVED = f"{openfermion.config.DATA_DIRECTORY}/H1-Li1_sto-3g_singlet_1.45.hdf5"
LIH = openfermion.MolecularData(filename=SAVED)
# The integrals of OpenFermion's H₂ at 0.7414 Å.
HYDROGEN = """ &FCI NORB=2,NELEC=2,MS2=0,
  ORBSYM=1,1,
 &END
 0.6744887663 1 1 1 1
 0.6634680964D+00 1 1 2 2
 0.1812888082 2 1 2 1
 0.6973937674 2 2 2 2
 -1.2524635736 1 1 0 0
 -0.4759487152 2 2 0 0
 0.7137539937 0 0 0 0
"""


def start_energy(operator):
    options = {"duration": 0, "dt": 1, "observables": {"e": operator}, "threshold": 10}
    return vqs.evolve_adaptive(cirq.Circuit(), vqs.RealTime(operator), **options).expectations["e"]


def loaded(folder, text, **options):
    (folder / "operator").write_text(text, encoding="utf-8")
    return vqs.load_operator(folder / "operator", **options)


@pytest.mark.parametrize("path", [SAVED, ROOT / "examples/lih.fcidump"], ids=["HDF5", "FCIDUMP"])
def test_frozen_orbitals_keep_the_hartree_fock_energy(path):
    operator = vqs.load_operator(path, frozen=[0], active=[1, 2, 5])
    assert len(operator.qubits()) == 6
    assert start_energy(operator)[0] == pytest.approx(LIH.hf_energy, abs=1e-6)


def test_one_command_reaches_chemical_accuracy(tmp_path):
    assert main(["run", str(ROOT / "examples/lih.fcidump"), "--out", str(tmp_path)]) == 0
    assert 0 < vqs.load_result(tmp_path).expectations["energy"][-1] - LIH.fci_energy < 1.6e-3


def test_the_lowest_level_of_hydrogen(tmp_path):
    found = vqs.minimize_energy(vqs.uccsd_ansatz(2, 2), loaded(tmp_path, HYDROGEN), [0, 0, 0])
    assert found.energy == pytest.approx(-1.1372702, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 1 2 1", "3 1 2 1", "line 6.*beyond NORB"),
        ("2 1 2 1", "2 1 2", "line 6.*four orbitals"),
        ("2 2 2 2", "2 2 1 1", "line 7.*given before"),
        ("MS2=0", "MS2=1", "line 1.*do not fit"),
        ("ORBSYM", "UHF=.TRUE. ORBSYM", "line 6.*unrestricted"),
        ("NORB=2", "NORB=3", "line 10.*cut short"),
        ("&END", "", "no &END"),
    ],
)
def test_a_bad_file_gets_its_line(old, new, cause, tmp_path):
    with pytest.raises(vqs.VqsError, match=cause):
        loaded(tmp_path, HYDROGEN.replace(old, new))


@pytest.mark.parametrize("options", [{"frozen": [1]}, {"active": [1]}, {"active": [0, 0]}])
def test_orbitals_that_make_no_sense(options, tmp_path):
    with pytest.raises(vqs.VqsError, match="rbital"):
        loaded(tmp_path, HYDROGEN, **options)


@settings(max_examples=150)
@given(st.integers(0, len(HYDROGEN)), st.integers(0, 6), st.text("019 -.,=&/De\n", max_size=4))
def test_mangled_files_give_no_traceback(tmp_path, start, length, text):
    try:
        (part,) = loaded(tmp_path, HYDROGEN[:start] + text + HYDROGEN[start + length :]).parts
        assert np.isfinite(list(part.terms.values())).all()
    except vqs.VqsError as error:
        assert str(error)


def test_a_triplet_starts_with_two_more_spins_up_than_down(tmp_path):
    with h5py.File(path := shutil.copyfile(SAVED, tmp_path / "triplet.hdf5"), "r+") as file:
        file["multiplicity"][()] = 3
    options = {"duration": 0, "dt": 1, "threshold": 10}
    signs = {k: f"Z{k}" for k in range(12)}
    dynamics = vqs.RealTime(vqs.load_operator(path))
    found = vqs.evolve_adaptive(cirq.Circuit(), dynamics, observables=signs, **options)
    filled = np.array([curve[0] < 0 for curve in found.expectations.values()])
    assert (filled[::2].sum(), filled[1::2].sum()) == (3, 1)
