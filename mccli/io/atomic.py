"""Files that appear whole or not at all."""

import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mccli.errors import FileError

_NAME_KEPT = 58  # characters, so that even a name in four-byte ones leaves room for the ending
_PARTIAL = re.compile(r"\.(.+)\.[0-9a-f]{8}\.part", re.DOTALL)
_unfinished: set[Path] = set()


def describe(error: OSError) -> str:
    name = error.filename
    if isinstance(error, FileNotFoundError) and isinstance(name, str) and os.path.islink(name):
        return f"it is a link to {os.readlink(name)}, which does not exist"
    return (error.strerror or str(error)).lower()


def is_stream(path: Path) -> bool:
    """Whether it is a named pipe or a device. A path that cannot be looked at is neither."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _lock(stream: BinaryIO) -> bool:
    """False if another process holds the lock. It ends with its process, however that dies."""
    if sys.platform != "win32":  # where an open file cannot be removed anyway
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and move the file into place only once it is complete."""
    target = Path(os.path.realpath(path))
    try:
        try:
            is_special = not stat.S_ISREG(path.stat().st_mode)
        except FileNotFoundError:
            is_special = False
        # A device or a named pipe cannot be replaced.
        with path.open("wb") if is_special else _replacing(target) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except FileNotFoundError as error:
        folder = target.parent if os.path.islink(path) else path.parent
        raise FileError(path, f"cannot write: the folder {folder} does not exist") from error
    except OSError as error:
        raise FileError(path, f"cannot write: {describe(error)}") from error


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.part")
    try:
        _unfinished.add(partial)
        with partial.open("xb") as stream:
            _lock(stream)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def remove_own_partial_files() -> None:
    """For a process that is about to end without unwinding."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()


def remove_partial_files(paths: Iterable[Path]) -> None:
    """Clear up after killed writers of files whose names begin as these do. Live ones are left."""
    names: dict[str, set[str]] = {}
    for folder, name in (os.path.split(os.path.realpath(path)) for path in paths):
        names.setdefault(folder, set()).add(name[:_NAME_KEPT])
    for folder, own in names.items():
        with suppress(OSError):
            for match in filter(None, map(_PARTIAL.fullmatch, os.listdir(folder))):
                if match[1].startswith(tuple(own)):
                    _remove_if_abandoned(Path(folder, match[0]))


def _remove_if_abandoned(partial: Path) -> None:
    with suppress(OSError):
        with partial.open("r+b") as stream:
            is_abandoned = _lock(stream)
        if is_abandoned:
            partial.unlink()
