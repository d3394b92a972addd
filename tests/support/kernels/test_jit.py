import importlib.util
import sys

import numba.core.caching

from vqs_cirq.support.kernels import jit


def kernel(folder, monkeypatch):
    path = folder / "kernel.py"
    if not path.exists():
        path.write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("kernel", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "kernel", module)
    spec.loader.exec_module(module)
    return jit.compiled(module.double)


def test_an_edit_to_the_vector_code_is_compiled_anew(tmp_path, monkeypatch):
    def is_cached():
        double = kernel(tmp_path, monkeypatch)
        assert double(2) == 4
        return bool(double.stats.cache_hits)

    assert [is_cached(), is_cached()] == [False, True]
    monkeypatch.setattr(jit, "compiled", jit.compiled_with(jit))
    assert not is_cached()


def test_with_nowhere_to_write_there_is_no_cache(tmp_path, monkeypatch):
    def read_only(_):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    assert kernel(tmp_path, monkeypatch)(2) == 4 and not list(tmp_path.rglob("*.nbi"))
