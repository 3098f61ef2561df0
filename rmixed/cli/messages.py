"""Warnings and errors, as the command prints them."""

from __future__ import annotations

import re
import sys

from rmixed.errors import RmixedError

_READING = "encoding|separator|decimal|header|skip|missing|text|sheet|object|value_labels|max_bytes"
# The library's advice, in the command's spelling.
_SPELLINGS = {
    "allow_new_levels=True": "--allow-new-levels",
    "na_action='omit'": "--na-action omit",
    "the option value_labels=False": "--no-value-labels",
    "See diagnose().": "--diagnose tells more.",
}


class Warnings:
    """Prints each of the library's findings once, on one line, and keeps it."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def __call__(self, message: Warning) -> None:
        if (text := _respelled(" ".join(str(message).split()))) not in self.messages:
            self.messages.append(text)
            print(f"rmixed: warning: {printable(text)}", file=sys.stderr)


def complain(error: Exception) -> None:
    if isinstance(error, RmixedError):
        text = _respelled(str(error))
    elif isinstance(error, MemoryError):
        text = "this machine has too little memory for that."
    elif isinstance(error, OSError):
        text = str(error)
    else:
        text = f"unexpected {type(error).__name__}: {error}\nAdd --traceback to see where it happened."
    print(f"rmixed: error: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """A label from a file must not be able to send commands to the terminal."""
    return re.sub("[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def _respelled(text: str) -> str:
    for library, command in _SPELLINGS.items():
        text = text.replace(library, command)
    return re.sub(f"(?<=the option )({_READING})", lambda found: "--" + found[0].replace("_", "-"), text)
