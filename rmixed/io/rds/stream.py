"""The numbers and strings of a serialisation, in its binary and its ASCII form, within a budget of memory."""

from __future__ import annotations

import re
import struct
from typing import Any

import numpy as np

from rmixed.io.rds.objects import NA_INTEGER, damaged
from rmixed.io.source import too_large

_CHUNK = 2**16
_LARGEST_READ = 2**24
_WORD = re.compile(rb"\s{0,8}(\S{1,64})\s")
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)", re.DOTALL)
_CONTROLS = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


class BinaryInput:
    """Reads only as far as it is asked, so a declared length costs no memory until its data have arrived."""

    def __init__(self, stream: Any, start: bytes, max_bytes: int, byte_order: str = ">") -> None:
        self._stream, self._buffer, self._position = stream, start, 0
        self._max_bytes, self._spent = max_bytes, 0
        self._byte_order = byte_order
        self._unpack = struct.Struct(byte_order + "i").unpack_from

    def spend(self, size: int) -> None:
        """Count memory that is about to be used."""
        self._spent += size
        if self._spent > self._max_bytes:
            raise too_large(self._max_bytes)

    def integer(self) -> int:
        if self._position + 4 > len(self._buffer):
            self._require(4)
        self._position += 4
        return self._unpack(self._buffer, self._position - 4)[0]

    def string(self, size: int) -> bytes:
        self.spend(size)
        if self._position + size > len(self._buffer):
            self._require(size)
        self._position += size
        return self._buffer[self._position - size : self._position]

    def array(self, code: str, length: int) -> np.ndarray:
        stored = np.dtype(self._byte_order + code)
        return np.frombuffer(self.string(length * stored.itemsize), stored).astype(code)

    def finish(self) -> None:
        """Read past the end, which is where a compressed stream checks its checksum."""
        self._stream.read(_CHUNK)

    def _require(self, size: int) -> None:
        if not self._fill(size):
            raise EOFError

    def _fill(self, size: int) -> bool:
        chunks = [self._buffer[self._position :]]
        lacking = size - len(chunks[0])
        while lacking > 0 and (chunk := self._stream.read(min(max(lacking, _CHUNK), _LARGEST_READ))):
            chunks.append(chunk)
            lacking -= len(chunk)
        self._buffer, self._position = b"".join(chunks), 0
        return lacking <= 0


class AsciiInput(BinaryInput):
    """What ``ascii = TRUE`` writes: one number or one escaped string a line."""

    def integer(self) -> int:
        word = self._word()
        if word == b"NA":
            return NA_INTEGER
        if not re.fullmatch(rb"-?\d+", word) or abs(int(word)) >= 2**31:
            raise damaged(f"{word!r} stands where an integer belongs")
        return int(word)

    def string(self, size: int) -> bytes:
        self.spend(size)
        text = _ESCAPE.sub(_unescape, self._word(4 * size)) if size else b""
        if len(text) != size:
            raise damaged("a string does not have its declared length")
        return text

    def array(self, code: str, length: int) -> np.ndarray:
        # Each number passes through a Python object here, and is charged as one.
        self.spend(64 * length)
        if code == "i4":
            return np.array([self.integer() for _ in range(length)], code)
        try:
            if code == "u1":
                return np.frombuffer(bytes(int(self._word(), 16) for _ in range(length)), code)
            return np.array([_double(self._word()) for _ in range(length * (2 if code == "c16" else 1))]).view(code)
        except (ValueError, OverflowError) as error:
            raise damaged("text stands where a number belongs") from error

    def _word(self, longest: int = 64) -> bytes:
        if self._position + longest + 16 > len(self._buffer):
            self._fill(longest + 16)
        pattern = _WORD if longest <= 64 else re.compile(rb"\s{0,8}(\S+)\s")
        match = pattern.match(self._buffer, self._position)
        if match is None:
            raise EOFError if len(self._buffer) - self._position < longest + 16 else damaged("a line is too long")
        self._position = match.end()
        return match[1]


def _double(word: bytes) -> float:
    return np.nan if word == b"NA" else float.fromhex(word.decode()) if b"x" in word else float(word)


def _unescape(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8) % 256 if code[0] in b"01234567" else _CONTROLS.get(code[0], code[0])])
