"""Kernels are compiled once, wherever there is somewhere to keep them."""

import importlib.util
import os
import sys
import tempfile

import pytest
from numba.core import config

SOURCE = """
from carfit.inference.cholesky.compiler import Kernel

@Kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel afresh, as a new process would."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "example.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("example", tmp_path / "example.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "example", module)
        spec.loader.exec_module(module)
        return module.double

    return load


@pytest.fixture
def unwritable(tmp_path, monkeypatch):
    """Files stand where numba would make its folders, which stops even the superuser."""
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))


def check_compiled_once(load):
    first = load()
    assert not first.is_compiled()
    assert first(2) == 4
    second = load()
    assert second.is_compiled()
    assert second(3) == 6
    assert second._dispatcher.stats.cache_hits


def test_a_second_run_does_not_compile(load):
    check_compiled_once(load)


@pytest.mark.parametrize("kind", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_truncated_cache_is_replaced(load, tmp_path, kind, kept):
    load()(1)
    (file,) = tmp_path.rglob(kind)
    file.write_bytes(file.read_bytes()[:kept])
    assert load()(5) == 10
    check_compiled_once(load)


@pytest.mark.skipif(os.name != "posix", reason="uses the home folder of POSIX")
@pytest.mark.usefixtures("unwritable")
class TestWithNoWritableInstallOrHome:
    def test_the_temporary_folder_serves(self, load, tmp_path):
        check_compiled_once(load)
        assert list(tmp_path.glob("carfit-cache-*/**/*.nbi"))
        assert config.CACHE_DIR == ""

    def test_a_folder_that_others_can_write_to_is_not_used(self, load, tmp_path):
        folder = tmp_path / f"carfit-cache-{os.getuid()}"
        folder.mkdir()
        folder.chmod(0o777)
        assert load()(2) == 4
        assert not list(folder.iterdir())
