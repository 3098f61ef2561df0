"""The errors and warnings that rmixed raises."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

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


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the caller's own line however deep in the package the cause was found."""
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
        listed = ", ".join(repr(choice) for choice in choices)
        raise OptionError(f"{name} must be one of {listed}, not {value!r}.{did_you_mean(value, choices)}")
