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
        if target.exists() and not target.is_file():
            # A pipe or a device must not be replaced by a file; a folder is refused by open.
            with open(target, "wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(target))) as file:
                yield file
    except OSError as error:
        cause = error.strerror or error if os.path.isdir(target.parent) else "its folder does not exist"
        raise FileError(f"cannot write {os.fspath(path)!r}: {cause}.") from error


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
