"""Write a file whole or not at all.

The content goes to a temporary file in the same folder, which then takes the target's name in one step.
After a failure or an interruption, what stood at the target before is still there.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from rmixed.errors import FileError, OptionError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Put bytes, or text as UTF-8, at ``path``."""
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that appears at ``path`` only if the block ends without an exception."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be the name of a file, not {type(path).__name__}.")
    target = Path(os.path.expanduser(path))
    try:
        if obstacle := obstacle_to_writing(path):
            raise OSError(obstacle)
        if target.exists() and not target.is_file():
            # A pipe or a device must not be replaced by a file.
            with open(target, "wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(target))) as file:
                yield file
    except OSError as error:
        raise FileError(f"cannot write {os.fspath(path)!r}: {error.strerror or error}.") from error


def obstacle_to_writing(path: str | os.PathLike[str]) -> str | None:
    """What can be seen beforehand. Replacing a file would get round its being read-only."""
    name = os.path.expanduser(path)
    if os.path.isdir(name) or not os.path.basename(name):
        return "it is a folder"
    if not os.path.isdir(os.path.dirname(name) or "."):
        return "its folder does not exist"
    return "it is read-only" if os.path.exists(name) and not os.access(name, os.W_OK) else None


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".rmixed-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
