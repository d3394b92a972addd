from benchmarks.faults import FAULTS, ROOT


def test_each_fault_can_still_be_planted():
    assert [f.module for f in FAULTS if f.path(ROOT).read_text().count(f.right) != 1] == []
    assert all((ROOT / "tests" / name).exists() for f in FAULTS for name in f.tests.split())
