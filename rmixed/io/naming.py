"""Tell repeated names apart as R does."""

from __future__ import annotations

from collections.abc import Sequence


def make_unique(names: Sequence[str]) -> list[str]:
    """The second "x" becomes "x.1", the third "x.2", passing over names that are taken."""
    taken, repeats, unique = set(names), dict.fromkeys(names, -1), []
    for name in names:
        repeats[name] += 1
        while repeats[name] and f"{name}.{repeats[name]}" in taken:
            repeats[name] += 1
        unique.append(f"{name}.{repeats[name]}" if repeats[name] else name)
        taken.add(unique[-1])
    return unique
