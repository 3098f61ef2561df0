"""The fitted model that users hold: a thin facade, each method a call downwards. Internal but for `MixedModel`."""

from __future__ import annotations

from rmixed.model.curves import Curves
from rmixed.model.diagnostics import Diagnostics
from rmixed.model.effects import Effects
from rmixed.model.factors import Factors
from rmixed.model.generalized import Generalized
from rmixed.model.hypotheses import Tests
from rmixed.model.intervals import Intervals
from rmixed.model.means import Marginal
from rmixed.model.meta import MetaAnalysis
from rmixed.model.missing import Missing
from rmixed.model.other_packages import OtherPackages
from rmixed.model.output import Output
from rmixed.model.prediction import Prediction
from rmixed.model.refitting import Refitting
from rmixed.model.shares import Shares
from rmixed.model.simulations import Simulations
from rmixed.model.smooths import Smooths
from rmixed.model.storage import Storage

__all__ = ["MixedModel"]


class MixedModel(
    Curves,
    Effects,
    Factors,
    Prediction,
    Missing,
    Refitting,
    Tests,
    Smooths,
    Marginal,
    Intervals,
    Shares,
    MetaAnalysis,
    Simulations,
    Diagnostics,
    Generalized,
    Output,
    OtherPackages,
    Storage,
):
    """A fitted mixed model, as `lmer` and `glmer` return it. It cannot be changed.

    Numbers are attributes. Whatever has to be computed is a method, and gives pandas objects. In the methods'
    examples, ``fit`` is the model below.

    Examples
    --------
    >>> fit = rmixed.lmer("Reaction ~ Days + (Days | Subject)", rmixed.datasets.load("sleepstudy"))
    >>> round(fit.criterion, 2), fit.ngroups, fit.converged
    (1743.63, {'Subject': 18}, True)
    """
