"""The errors and warnings that rmixed raises, and the checks and phrases that their messages share."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep


class RmixedError(Exception):
    """Base class of every error that rmixed raises on purpose."""


class FormulaError(RmixedError, ValueError):
    """A formula cannot be read, or names something that does not exist."""


class DataError(RmixedError, ValueError):
    """The data cannot support what was asked of them."""


class OptionError(RmixedError, ValueError):
    """An argument has a value that is not allowed, or that does not apply to this model."""


class FileError(RmixedError, ValueError):
    """A file is missing, damaged, ambiguous, or of another kind than expected."""


class MissingDependencyError(RmixedError, ValueError, ImportError):
    """What was asked for needs an optional package that is not installed."""


class RmixedWarning(UserWarning):
    """Base class of every warning that rmixed gives."""


class ConvergenceWarning(RmixedWarning):
    """An optimiser stopped at a point that is not certified as an optimum."""


class SingularFitWarning(RmixedWarning):
    """An estimated random-effect covariance has less than full rank."""


class RankDeficiencyWarning(RmixedWarning):
    """Fixed-effect columns were dropped because they depend on the others."""


class DataWarning(RmixedWarning):
    """The data can be used, but may not mean what was intended."""


_receiver: ContextVar[Callable[[Warning], None] | None] = ContextVar("receiver", default=None)


@contextmanager
def findings_sent_to(receive: Callable[[Warning], None]) -> Iterator[None]:
    """Inside the block, and in this thread only, `warn` hands each finding to `receive` and gives no warning.

    The filters of `warnings` belong to the whole process, so changing them would lose other threads' warnings.
    """
    token = _receiver.set(receive)
    try:
        yield
    finally:
        _receiver.reset(token)


@contextmanager
def collected_findings() -> Iterator[list[Warning]]:
    """The list of what the block would have warned of. The caller reports those findings, or knows them already."""
    findings: list[Warning] = []
    with findings_sent_to(findings.append):
        yield findings


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the caller's own line however deep in the package the cause was found."""
    if (receive := _receiver.get()) is not None:
        return receive(category(message))
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the closest known name, with a leading space; empty if none is close."""
    spellings = {str(word).lower(): word for word in known}
    close = difflib.get_close_matches(str(name).lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def check_option(name: str, value: object, valid: Iterable[object]) -> None:
    """Refuse a value that is not among the valid ones, and list those."""
    choices = list(valid)
    if not any(isinstance(value, str | int | float | None) and value == choice for choice in choices):
        shown = listing(choices, len(choices))
        raise OptionError(f"{name} must be one of {shown}, not {value!r}.{did_you_mean(value, choices)}")


def check_flag(name: str, value: object) -> None:
    """Refuse what is not a truth value: the text "False" would count as true."""
    if not (isinstance(_plain(value), int) and value in (0, 1)):
        raise OptionError(f"{name} must be True or False, not {value!r}.")


def check_count(name: str, value: object) -> None:
    """Refuse what is not a positive whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"{name} must be a positive whole number, not {value!r}.")


def listed(names: Sequence[str], most: int = 20) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values as Python writes them, for a message."""
    return listed([repr(_plain(value)) if place < most else "" for place, value in enumerate(values)], most)


def _plain(value: Any) -> Any:
    """Python's own scalar for one of NumPy's, which this module does not import."""
    return value.item() if getattr(value, "shape", None) == () else value
