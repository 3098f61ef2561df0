"""Open a file for reading, through whatever compression its first bytes show."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader, BytesIO
from typing import IO, Any

from rmixed.errors import FileError, OptionError, did_you_mean

MAX_BYTES = 2**31
_CHUNK = 2**22


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    """The uncompressed content as a binary stream.

    A FileError raised in the block needs to give only the cause: the file's name is put before it here.
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be the name of a file, not {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as file, uncompressed(file) as stream:
            yield stream
    except (FileError, OSError, EOFError, zlib.error, lzma.LZMAError, MemoryError) as error:
        raise FileError(f"cannot read {os.fspath(path)!r}: {_cause(error, os.fspath(path))}") from error


@contextmanager
def seekable(source: Any, max_bytes: float) -> Iterator[IO[bytes]]:
    """As `opened`, for a reader that jumps about. It also takes a binary file that is open already."""
    if hasattr(source, "read"):
        try:
            yield _seekable(source, max_bytes)
        except FileError as error:
            raise FileError(f"cannot read the file: {error}") from error
    else:
        with opened(source) as stream:
            yield _seekable(stream, max_bytes)


def _seekable(stream: Any, max_bytes: float) -> IO[bytes]:
    direct = isinstance(stream, BufferedReader | BytesIO) and stream.seekable()
    return stream if direct else BytesIO(read_rest(stream, max_bytes))


def read_rest(stream: Any, max_bytes: float) -> bytes:
    """All that is left of a stream, refused as soon as it passes the limit."""
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        size += len(chunk)
        if size > max_bytes:
            raise too_large(max_bytes)
    return b"".join(chunks)


def read_whole(stream: Any, start: bytes, max_bytes: float) -> bytes:
    """All of a stream whose `start` has been taken. A plain file is read again in one piece, to spare copies."""
    if (
        isinstance(stream, BufferedReader)
        and stream.seekable()
        and 0 < (size := os.fstat(stream.fileno()).st_size) <= max_bytes
    ):
        stream.seek(0)
        return stream.read(size) + read_rest(stream, max_bytes - size)
    return start + read_rest(stream, max_bytes)


def check_max_bytes(max_bytes: object) -> None:
    if isinstance(max_bytes, bool) or not isinstance(max_bytes, int | float) or not max_bytes > 0:
        raise OptionError(f"max_bytes must be a positive number, not {max_bytes!r}.")


def too_large(max_bytes: float) -> FileError:
    return FileError(
        f"it is too large: unpacked, it would take more than {max_bytes:,.0f} bytes. "
        "If you trust the file and have the memory, raise the option max_bytes."
    )


def uncompressed(file: Any) -> Any:
    """`file` is a binary one that can peek."""
    start = file.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", start):
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ\x00"):
        return lzma.open(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        raise FileError("it is compressed with zstd. Save it uncompressed, or with gzip, bzip2 or xz.")
    return file


def _cause(error: BaseException, path: str) -> str:
    if isinstance(error, FileError):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return "it is an address, not a file. Download it first." if "://" in path else _not_found(path)
    if isinstance(error, IsADirectoryError):
        return "it is a folder, not a file."
    if isinstance(error, EOFError):
        return "it is truncated: it ends in the middle of its data. Copy or save it again."
    if isinstance(error, MemoryError):
        return "it is too large for this machine's memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    return f"its compressed data are damaged ({error}). Copy or save it again."


def _not_found(path: str) -> str:
    folder, name = os.path.split(os.path.expanduser(path))
    try:
        neighbours = os.listdir(folder or ".")[:2000]
    except OSError:
        neighbours = []
    return f"there is no such file.{did_you_mean(name, neighbours)}"
