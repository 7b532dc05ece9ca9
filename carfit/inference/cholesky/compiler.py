"""Compiles kernels on first use, and keeps them on disk wherever that is possible."""

import os
import pickle
import stat
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import config

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},  # lets sums vectorise; NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
}
_OWN_KERNELS: list["Kernel"] = []
_LOCK = threading.Lock()


class Kernel:
    """Decorates a function to run compiled, without the GIL, for the types of its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._dispatcher = _with_cache(function)
        self._ready = False
        if function.__module__.startswith(f"{__package__}."):
            _OWN_KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            with _LOCK:
                self._compile(tuple(numba.typeof(argument) for argument in arguments))
                self._ready = True
        return self._dispatcher(*arguments)

    def is_compiled(self) -> bool:
        """Whether the kernel is in memory, or on disk and newer than its source."""
        folder = self._dispatcher.stats.cache_path
        if self._ready or folder is None:
            return self._ready
        source = Path(self._function.__code__.co_filename)
        try:
            written = source.stat().st_mtime
            return any(index.stat().st_mtime >= written for index in self._cache_indexes())
        except OSError:
            return False

    def _compile(self, signature: tuple[Any, ...]) -> None:
        try:
            self._dispatcher.compile(signature)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The disk is full or the cache is damaged. Do without; the next run starts afresh.
            with suppress(OSError):
                for index in self._cache_indexes():
                    index.unlink()
            if not self._dispatcher.signatures:
                self._dispatcher = _jit(self._function, cache=False)

    def _cache_indexes(self) -> list[Path]:
        module = self._function.__module__.rpartition(".")[2]
        name = f"{module}.{self._function.__name__}-*.nbi"
        return list(Path(self._dispatcher.stats.cache_path).glob(name))


def subroutine(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels of its own file call. It is cached with them."""
    options = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(function, **options)


def is_compiled() -> bool:
    """Whether factorising can start at once, or must first compile for some seconds.

    This is a hint for a progress message: it does not notice that numba has been upgraded.
    """
    return all(kernel.is_compiled() for kernel in _OWN_KERNELS)


def _jit(function: Callable[..., Any], *, cache: bool) -> Any:
    return numba.njit(function, cache=cache, **_OPTIONS)


def _with_cache(function: Callable[..., Any]) -> Any:
    """Cache in the package or the home folder, as numba does, else among temporary files."""
    with suppress(RuntimeError):  # numba found nowhere to write
        return _jit(function, cache=True)
    settings: Any = config
    usual = settings.CACHE_DIR
    try:
        settings.CACHE_DIR = str(_private_folder())
        return _jit(function, cache=True)
    except (OSError, RuntimeError):
        return _jit(function, cache=False)
    finally:
        settings.CACHE_DIR = usual


def _private_folder() -> Path:
    """A temporary folder that only this user can write to, since its content will be run."""
    if not hasattr(os, "getuid"):  # on Windows each user has a temporary folder of their own
        return Path(tempfile.gettempdir(), "carfit-cache")
    folder = Path(tempfile.gettempdir(), f"carfit-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
