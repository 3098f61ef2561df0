"""lme4's mixed models for Python.

What ``__all__`` lists here and in `datasets`, `doubly_stochastic`, `manifolds`, `mixture`, `optimize` and `priors` is
public. All else is internal. A name's module is imported when the name is first used.
"""

from __future__ import annotations

import gc
import importlib
from typing import TYPE_CHECKING, Any

from rmixed._moved import keep_old_names as _keep_old_names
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

if TYPE_CHECKING:
    from rmixed import datasets, doubly_stochastic, manifolds, mixture, optimize, priors
    from rmixed.api.anova import anova
    from rmixed.api.compare import compare
    from rmixed.api.estimators import MixedClassifier, MixedRegressor
    from rmixed.api.glm import glm
    from rmixed.api.glmer import glmer
    from rmixed.api.kinship import kinship
    from rmixed.api.lm import lm
    from rmixed.api.lmer import lmer
    from rmixed.api.lmer_lasso import lmer_lasso
    from rmixed.api.lmer_many import lmer_many
    from rmixed.api.lmer_mixture import lmer_mixture
    from rmixed.api.load import load
    from rmixed.api.mmrm import mmrm
    from rmixed.api.model_table import model_table
    from rmixed.api.nlmer import nlmer
    from rmixed.api.pool import pool
    from rmixed.api.rank_models import rank_models
    from rmixed.api.read_lme4 import read_lme4
    from rmixed.formula.related.matrices import Precision
    from rmixed.formula.related.neighbours import Neighbours
    from rmixed.formula.related.pedigree import Pedigree
    from rmixed.io.tables import read_table
    from rmixed.mixed.core.options import Control
    from rmixed.model import MixedModel

_keep_old_names()

_SUBMODULES = ("datasets", "doubly_stochastic", "manifolds", "mixture", "optimize", "priors")
_HOMES = {
    "Control": "mixed.core.options",
    "MixedClassifier": "api.estimators",
    "MixedModel": "model",
    "MixedRegressor": "api.estimators",
    "Neighbours": "formula.related.neighbours",
    "Pedigree": "formula.related.pedigree",
    "Precision": "formula.related.matrices",
    "anova": "api.anova",
    "compare": "api.compare",
    "glm": "api.glm",
    "glmer": "api.glmer",
    "kinship": "api.kinship",
    "lm": "api.lm",
    "lmer": "api.lmer",
    "lmer_lasso": "api.lmer_lasso",
    "lmer_many": "api.lmer_many",
    "lmer_mixture": "api.lmer_mixture",
    "load": "api.load",
    "mmrm": "api.mmrm",
    "model_table": "api.model_table",
    "nlmer": "api.nlmer",
    "pool": "api.pool",
    "rank_models": "api.rank_models",
    "read_lme4": "api.read_lme4",
    "read_table": "io.tables",
}

__all__ = [
    "Control",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FileError",
    "FormulaError",
    "MissingDependencyError",
    "MixedClassifier",
    "MixedModel",
    "MixedRegressor",
    "Neighbours",
    "OptionError",
    "Pedigree",
    "Precision",
    "RankDeficiencyWarning",
    "RmixedError",
    "RmixedWarning",
    "SingularFitWarning",
    "__version__",
    "anova",
    "compare",
    "datasets",
    "doubly_stochastic",
    "glm",
    "glmer",
    "kinship",
    "lm",
    "lmer",
    "lmer_lasso",
    "lmer_many",
    "lmer_mixture",
    "load",
    "manifolds",
    "mixture",
    "mmrm",
    "model_table",
    "nlmer",
    "optimize",
    "pool",
    "priors",
    "rank_models",
    "read_lme4",
    "read_table",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return _imported(name)
    if name not in _HOMES:
        raise AttributeError(f"module 'rmixed' has no attribute {name!r}")
    globals()[name] = getattr(_imported(_HOMES[name]), name)
    return globals()[name]


def _imported(module: str) -> Any:
    """Importing makes many lasting objects, which would set off a collection over all of pandas and find nothing."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(f"{__name__}.{module}")
    finally:
        if collecting:
            gc.enable()


def __dir__() -> list[str]:
    return __all__
