"""A tree of JSON values and arrays as a zip file: ``model.json``, and one ``.npy`` member for each array."""

from __future__ import annotations

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import IO, Any

import numpy as np

from rmixed._version import __version__
from rmixed.errors import FileError
from rmixed.io import rds
from rmixed.io.source import too_large

FORMAT, VERSION = "rmixed model", 3
_DOCUMENT = "model.json"
_NOT_FINITE = ("inf", "-inf", "nan")
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, ValueError, TypeError, OverflowError)
_BROKEN_TEXT = (RuntimeError, SyntaxError, tokenize.TokenError)


def added(**fields: Any) -> dict[str, Any]:
    """Those of some optional fields that are in use. `Record.is_added` finds them again."""
    return {name: value for name, value in fields.items() if isinstance(value, np.ndarray) or value}


def write_archive(file: IO[bytes], tree: dict[str, Any], compress: bool) -> None:
    """The same tree always gives the same bytes: no member has a date."""
    arrays: dict[str, np.ndarray] = {}
    document = _plain({"format": FORMAT, "version": VERSION, "written_by": __version__, **tree}, arrays)
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        with archive.open(_DOCUMENT, "w") as member:
            member.write(json.dumps(document, allow_nan=False).encode())
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _plain(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return value if set(map(type, value)) <= {str, int} else [_plain(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        arrays[name := f"arrays/{len(arrays)}.npy"] = value
        return {"$array": name}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$number": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def read_archive(file: IO[bytes], max_bytes: float) -> dict[str, Any]:
    start = file.read(rds.HEADER_BYTES)
    if not start.startswith(b"PK\x03\x04"):
        raise FileError(_foreign(start))
    try:
        with zipfile.ZipFile(file) as archive:
            _check_members(archive, max_bytes)
            text = _member(archive, _DOCUMENT)
            _check_version(json.loads(text))
            return json.loads(text, object_hook=partial(_revived, cache(partial(_array, archive))))
    except FileError:
        raise
    except (*_BROKEN, *_BROKEN_TEXT) as error:
        raise damaged(str(error)) from error


def damaged(cause: str) -> FileError:
    return FileError(f"it is a damaged or incomplete saved model ({cause[:200].rstrip('.')}). Copy or save it again.")


def _foreign(start: bytes) -> str:
    if not start:
        return "it is empty."
    if rds.recognise(start):
        return "it is a file of R's, not a model that save() wrote. rmixed.read_lme4 opens lme4's models."
    if start.startswith(b"\x80"):
        return "it looks like a pickle, not a model that save() wrote. If you trust it, open it with pickle.load."
    return "it is not a model that rmixed's save() wrote."


def _check_members(archive: zipfile.ZipFile, max_bytes: float) -> None:
    if _DOCUMENT not in archive.namelist():
        raise FileError(f"it is a zip file without {_DOCUMENT}, so not a model that rmixed's save() wrote.")
    if sum(member.file_size for member in archive.infolist()) > max_bytes:
        raise too_large(max_bytes)
    # The other methods unpack a block whole, whatever size the member declares.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise damaged("a member is compressed by another method than deflate")


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _check_version(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(f"its {_DOCUMENT} is another program's, so it is not a model that rmixed's save() wrote.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged("it has no version")
    if version > VERSION:
        raise FileError(
            f"it has version {version} of the format, from rmixed {str(document.get('written_by'))[:20]}, and this is "
            f"rmixed {__version__}, which reads up to version {VERSION}. Upgrade it: pip install --upgrade rmixed"
        )


def _revived(array: Callable[[str], np.ndarray], fields: dict[str, Any]) -> Any:
    if len(fields) == 1 and isinstance(fields.get("$array"), str):
        return array(fields["$array"])
    return float(fields["$number"]) if len(fields) == 1 and fields.get("$number") in _NOT_FINITE else fields


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """numpy would allocate whatever the header claims, so that is first held against the member's size."""
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise damaged(f"{name} is not in version 1.0 of the .npy format")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        size = member.tell() + math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biufMm" or size != archive.getinfo(name).file_size:
            raise damaged(f"{name} does not hold the numbers that its header describes")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
