"""Kernels are compiled once, and still run where nothing can be cached."""

import ast
import errno
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching, config

from glmimaging.cpu import jit

SOURCE = """
from glmimaging.cpu.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture(autouse=True)
def cache_beside_the_source(monkeypatch):
    for setting in ("CACHE_DIR", "CACHE_LOCATOR_CLASSES"):
        monkeypatch.delenv(f"NUMBA_{setting}", raising=False)
        monkeypatch.setattr(config, setting, "", raising=False)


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


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("spoil", [lambda b: b"", lambda b: b[:-40], lambda b: bytes(len(b))])
def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch, files, spoil):
    (path := tmp_path / "doubling.py").write_text(SOURCE)
    load(path, monkeypatch)(2.0)
    (file,) = tmp_path.rglob(files)
    file.write_bytes(spoil(file.read_bytes()))
    second, third = load(path, monkeypatch), load(path, monkeypatch)
    assert second(2.0) == third(2.0) == 4
    assert sum(third.stats.cache_hits.values()) == 1


def test_a_full_disk_stops_nothing_and_leaves_no_wrong_entry(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "doubling.py").write_text(SOURCE)
    load(path, monkeypatch)(2)
    next(tmp_path.rglob("*.nbi")).unlink()  # so the file of the integers' kernel is next in line
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, "_save_data", refuse)
        assert load(path, monkeypatch)(0.25) == 0.5
    assert load(path, monkeypatch)(0.25) == 0.5


# The kernel is in pixels/random.py, and the helper that it calls in random.py.
PROBE = """
import numpy as np
from glmimaging.cpu.pixels.random import STATE_WORDS, seed
from glmimaging.system.stream import Stream
seed(states := np.zeros((1, STATE_WORDS), np.uint32), Stream((1, 2, 3, 4), 0, 0))
print(states[0, 0])
"""


def test_an_upgrade_that_changes_only_a_helper_runs_the_new_kernels(tmp_path):
    package = tmp_path / "glmimaging"
    shutil.copytree(jit.PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))

    def value():
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", PROBE]
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    before, helper = value(), package / "cpu" / "random.py"
    assert list(package.rglob("random.seed*.nbi"))
    helper.write_text(
        helper.read_text().replace("(a + k[number % 5]", "(a + (number == 3) + k[number % 5]")
    )
    assert value() == before + 1


def test_every_source_of_a_kernel_is_in_the_digest():
    covered = {path for pattern in jit.KERNEL_SOURCES for path in jit.PACKAGE.glob(pattern)}
    for path in (jit.PACKAGE / "cpu").rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
        homes = {alias.name: node.module for node in imports for alias in node.names}
        for name in set(names_in_compiled_code(tree)).intersection(homes):
            if homes[name].startswith("glmimaging"):
                assert Path(importlib.import_module(homes[name]).__file__) in covered, (path, name)


def names_in_compiled_code(tree):
    compilers = {"kernel", "lean_kernel", "helper", "inline"}
    for node in ast.walk(tree):
        parts = []
        if isinstance(node, ast.FunctionDef) and compilers & set(
            map(ast.unparse, node.decorator_list)
        ):
            parts = node.body
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in compilers:
            parts = node.args
        yield from (n.id for part in parts for n in ast.walk(part) if isinstance(n, ast.Name))
