"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mccli.errors import FileError

_NAME_KEPT = 58  # characters, so that even a name in four-byte ones leaves room for the ending


def describe(error: OSError) -> str:
    return (error.strerror or str(error)).lower()


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and move the file into place only once it is complete."""
    try:
        if path.exists() and not path.is_file():  # a device or a named pipe cannot be replaced
            with path.open("wb") as stream:
                yield stream
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.part")
        try:
            with partial.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            with suppress(OSError):
                partial.unlink()
    except BrokenPipeError:
        raise
    except FileNotFoundError as error:
        raise FileError(path, f"cannot write: the folder {path.parent} does not exist") from error
    except OSError as error:
        raise FileError(path, f"cannot write: {describe(error)}") from error


def remove_partial_files(paths: Iterable[Path]) -> None:
    """Clear up after writers of these files that were killed outright."""
    names: dict[Path, set[str]] = {}
    for target in map(Path.resolve, paths):
        names.setdefault(target.parent, set()).add(f".{target.name[:_NAME_KEPT]}")
    for folder, own in names.items():
        for partial in folder.glob(".*.part"):
            if partial.name.rsplit(".", 2)[0] in own:
                partial.unlink(missing_ok=True)
