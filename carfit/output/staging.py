"""A hidden workspace from which finished files are moved into place, or not at all.

It holds `new/`, the files being written; `old/`, those that they displace; and `plan.json`, the
list of moves, which exists only while they are under way. With these a later run can undo the
moves of a process that was killed among them.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

PREFIX = ".carfit-unfinished-"

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Ended(BaseException):
    """A signal asked the process to end."""


@contextmanager
def workspace(home: Path) -> Iterator[Path]:
    """A workspace in `home`, with an empty `new/`. It is removed on any way out but SIGKILL."""
    with _tidy_ending():
        work = Path(tempfile.mkdtemp(prefix=PREFIX, dir=home))
        try:
            with (work / "lock").open("wb", buffering=0) as lock:
                if _try_lock(lock.fileno()):
                    lock.write(b"locked")
                (work / "new").mkdir()
                yield work
        finally:
            with uninterrupted():
                if not (work / "plan.json").exists():  # else it holds the only copy of old files
                    shutil.rmtree(work, ignore_errors=True)


def swap(work: Path, folder: Path, old: Sequence[str], new: Sequence[str]) -> None:
    """Move the files `old` out of the folder and then `new` into it, in order; all or none."""
    with uninterrupted():
        (work / "plan.part").write_text(json.dumps({"old": old, "new": new}), encoding="ascii")
        (work / "plan.part").rename(work / "plan.json")
        try:
            for name in old:
                _move(folder / name, work / "old" / name)
            for name in new:
                _move(work / "new" / name, folder / name)
        except BaseException:
            _undo(work, folder)
            raise
        (work / "plan.json").unlink()
        _prune(folder, old)


def recover(folder: Path) -> None:
    """Undo and remove the workspaces that killed processes left in a folder."""
    for work in folder.glob(PREFIX + "*"):
        with suppress(OSError, ValueError, KeyError):
            with (work / "lock").open("r+b", buffering=0) as lock:
                if work.is_symlink() or not _try_lock(lock.fileno()) or not lock.read():
                    continue
                if (work / "plan.json").exists():
                    _undo(work, folder)
            shutil.rmtree(work)


def inside(folder: Path, name: object) -> bool:
    """Whether `name` is a relative path that stays in the folder, links followed."""
    if not isinstance(name, str) or Path(name).anchor or ".." in Path(name).parts:
        return False
    try:
        return folder.resolve() in (folder / name).resolve().parents
    except (OSError, RuntimeError, ValueError):
        return False


@contextmanager
def one_at_a_time(folder: Path) -> Iterator[None]:
    """Keep other carfit processes from changing the folder, where the system can."""
    if sys.platform == "win32":
        yield
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_EX)
            yield
        finally:
            os.close(handle)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and requests to end until the block is over."""
    held: list[int] = []
    try:
        with _handling([signal.SIGINT, *_ENDINGS], lambda number, _: held.append(number)):
            yield
    finally:
        for number in held[:1]:
            signal.raise_signal(number)


@contextmanager
def _tidy_ending() -> Iterator[None]:
    """Let a signal that would end the process at once unwind the block first."""

    def unwind(number: int, _: object) -> None:
        raise _Ended(number)

    try:
        with _handling([s for s in _ENDINGS if signal.getsignal(s) == signal.SIG_DFL], unwind):
            yield
    except _Ended as ended:
        signal.raise_signal(ended.args[0])
        raise


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = ()
    before = {n: signal.signal(n, handler) for n in numbers if signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _try_lock(handle: int) -> bool:
    """Take a lock that the system releases when its process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _undo(work: Path, folder: Path) -> None:
    plan = json.loads((work / "plan.json").read_text(encoding="ascii"))
    old, new = ([name for name in plan[key] if inside(folder, name)] for key in ("old", "new"))
    if any((work / "new" / name).exists() for name in new):  # else every move was made
        for name in reversed(new):
            if not (work / "new" / name).exists() and (folder / name).exists():
                _move(folder / name, work / "new" / name)
        for name in reversed(old):
            if (work / "old" / name).exists() and not (folder / name).exists():
                _move(work / "old" / name, folder / name)
        _prune(folder, new)
    (work / "plan.json").unlink()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Remove the subfolders of these files that are now empty."""
    for parent in sorted({p for name in names for p in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()
