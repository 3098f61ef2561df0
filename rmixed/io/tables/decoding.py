"""Bytes to text, with one kind of line end and one spelling of each character."""

from __future__ import annotations

import codecs
import re
import unicodedata

import numpy as np

from rmixed.errors import DataWarning, FileError, warn

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Where the zero bytes of plain letters and digits fall, in files without a mark.
_ZEROS = {
    rb"(?:[^\0]\0\0\0){4}": "utf-32-le",
    rb"(?:\0\0\0[^\0]){4}": "utf-32-be",
}
_INVISIBLE = "[\ufeff\u200b\u200e\u200f\u2060\u202a-\u202e\xad]"
_HARD_BLANKS = "[\xa0\u2007\u2009\u202f]"
# A number as an East Asian keyboard types it, that is not part of a word.
_FULL_WIDTH = re.compile(r"(?<!\w)[－＋]?[０-９]+([．.][０-９]+)?(?!\w)")
_BLOCK_BYTES = 2**18
_CODE_PAGES = "'cp1252' (Western Europe), 'cp1250' (Central Europe), 'cp1251' (Cyrillic), 'mac_roman', 'cp932' or 'gbk'"


def decode(content: bytes, encoding: str | None) -> str:
    # A byte-order mark is the file's own word, and outranks an option that was set for a batch of files.
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    encoding = encoding or _wide_encoding(content[:4096])
    if encoding is None and b"\0" in content.rstrip(b"\0"):
        raise _binary(content[: content.index(b"\0")].decode("latin-1"))
    text = _decode_as(content, encoding) if encoding else _decode_unmarked(content)
    text = tidy(_with_line_feeds(text.rstrip("\0\x1a")))
    if "\0" in text:
        raise _binary(text.partition("\0")[0])
    return text


def is_tidy(content: bytes, encoding: str | None) -> bool:
    """Whether `decode` would change no more than a first byte-order mark and Windows' line ends, if it is UTF-8."""
    if codecs.lookup(encoding or "utf-8").name != "utf-8" or b"\0" in content or content.endswith(b"\x1a"):
        return False
    if b"\r" in content and _has_lone_return(content):
        return False
    rare = "" if content.isascii() else content.translate(None, bytes(range(128))).decode(errors="replace")
    rare = rare.removeprefix("\ufeff") if content.startswith(codecs.BOM_UTF8) else rare
    joins = any(unicodedata.combining(character) or "０" <= character <= "９" for character in set(rare))
    return "\ufffd" not in rare and not joins and tidy(rare) == rare


def _has_lone_return(content: bytes) -> bool:
    raw = np.frombuffer(content, np.uint8)
    blocks = (raw[at : at + _BLOCK_BYTES + 1] for at in range(0, len(raw), _BLOCK_BYTES))
    return any(((block[:-1] == 13) & (block[1:] != 10)).any() for block in blocks)


def tidy(text: str) -> str:
    """Remove what cannot be seen, and yet would split one label into two or keep a number from being one."""
    if text.isascii():
        return text
    # Searching the few characters beyond ASCII first spares a long file three slow passes.
    rare = text.encode(errors="surrogatepass").translate(None, bytes(range(128))).decode(errors="surrogatepass")
    if re.search("[０-９]", rare):
        text = _FULL_WIDTH.sub(lambda number: unicodedata.normalize("NFKC", number[0]), text)
    for pattern, plain in ((_INVISIBLE, ""), (_HARD_BLANKS, " ")):
        for character in set(re.findall(pattern, rare)):
            text = text.replace(character, plain)
    return unicodedata.normalize("NFC", text)


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(start: bytes) -> str | None:
    for pattern, name in _ZEROS.items():
        if re.match(pattern, start):
            return name
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].decode(encoding, "replace").count("\n") + 1
        raise FileError(
            f"line {line} is not valid {encoding}. Set the option encoding to the file's own, such as {_CODE_PAGES}, "
            "or save it again as UTF-8."
        ) from error


def _decode_unmarked(content: bytes) -> str:
    """UTF-8 proves itself. Code pages cannot be told apart, but a wrong one changes only how labels are spelled."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        lines = [(number, line) for number, line in enumerate(content.splitlines(), 1) if not line.isascii()]
    unicode = [number for number, line in lines if line.decode(errors="ignore").encode() == line]
    number, line = next((number, line) for number, line in lines if line.decode(errors="ignore").encode() != line)
    if unicode:
        raise FileError(
            f"line {unicode[0]} reads as UTF-8 and line {number} does not, so one label could have two spellings. "
            f"Save all of it as UTF-8 or, if it is in one code page, set the option encoding, such as {_CODE_PAGES}."
        )
    text = _decode_as(content, "cp1252")
    word = next(word for word in re.split(r'[,;\t"|]', line.decode("cp1252")) if not word.isascii())
    warn(
        f"the file is not UTF-8 and was read as Windows-1252, in which line {number} has {word[:60]!r}. "
        f"Set the option encoding to confirm or correct that: {_CODE_PAGES}.",
        DataWarning,
    )
    return text


def _binary(before: str) -> FileError:
    """`before` is all that comes before the first zero."""
    if "\n" in before and not re.search("[\x01-\x08\x0e-\x1f]", before):
        line = before.count("\n") + 1
        return FileError(f"line {line} has a zero byte, which no text has, so the file is damaged. Save it again.")
    return FileError("it is not text, nor an Excel, Parquet, Feather, SPSS, Stata, SAS or R file. Save it as CSV.")
