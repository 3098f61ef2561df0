"""lme4's mixed models for Python."""

from rmixed._version import __version__
from rmixed.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FileError,
    FormulaError,
    MissingDependencyError,
    OptionError,
    RankDeficiencyWarning,
    RmixedError,
    RmixedWarning,
    SingularFitWarning,
)

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FileError",
    "FormulaError",
    "MissingDependencyError",
    "OptionError",
    "RankDeficiencyWarning",
    "RmixedError",
    "RmixedWarning",
    "SingularFitWarning",
    "__version__",
]
