"""Kernels are compiled once, and still run where nothing can be cached."""

import importlib.util
import sys

from numba.core import caching

SOURCE = """
from glmimaging.cpu.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


def load(path, monkeypatch):
    spec = importlib.util.spec_from_file_location("doubling", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "doubling", module)
    spec.loader.exec_module(module)
    return module.double


def test_a_second_import_does_not_compile(tmp_path, monkeypatch):
    (path := tmp_path / "doubling.py").write_text(SOURCE)
    first, second = load(path, monkeypatch), load(path, monkeypatch)
    assert first(2.0) == second(2.0) == 4
    assert sum(second.stats.cache_hits.values()) == 1


def test_a_read_only_install_with_no_writable_home_runs(tmp_path, monkeypatch):
    def refuse(locator):
        raise PermissionError(locator.get_cache_path())

    # Permission bits would not stop root.
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    (path := tmp_path / "doubling.py").write_text(SOURCE)
    assert load(path, monkeypatch)(2.0) == 4
    assert not list(tmp_path.rglob("*.nbi"))
