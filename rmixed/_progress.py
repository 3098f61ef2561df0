"""A progress bar that appears only when the work turns out to be long and somebody is watching."""

from __future__ import annotations

import sys
import time
from typing import Any

_PATIENCE_SECONDS = 2.0


class Progress:
    """Counts finished steps inside a ``with`` block; tqdm is imported only once the bar is due.

    ``show=None`` shows the bar on a terminal or in a notebook after two seconds, ``True`` at once and
    anywhere, and ``False`` never.
    """

    def __init__(self, label: str, total: int | None = None, show: bool | None = None) -> None:
        self._label, self._total, self._show = label, total, show
        self._done = 0
        self._due = time.monotonic() + (0.0 if show else _PATIENCE_SECONDS)
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, steps: int = 1, note: str = "") -> None:
        """Count further steps as done."""
        if self._bar is None and time.monotonic() >= self._due and self._wanted():
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=self._total, initial=self._done, leave=False)
        self._done += steps
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(steps)

    def _wanted(self) -> bool:
        if self._show is not None:
            return self._show
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
