"""The plots of a fit. Importing this package imports matplotlib."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from rmixed.errors import OptionError, check_option, did_you_mean
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.covariance import residual_covariance
from rmixed.report.plots.curves import convergence, profile
from rmixed.report.plots.dependence import autocorrelation, variogram
from rmixed.report.plots.fitted import fitted
from rmixed.report.plots.intervals import caterpillar, coefficients
from rmixed.report.plots.maps import field_map
from rmixed.report.plots.meta import forest, funnel
from rmixed.report.plots.ordination import biplot
from rmixed.report.plots.predictive import vpc
from rmixed.report.plots.residuals import qq, residuals
from rmixed.report.plots.simulations import check
from rmixed.report.plots.smooths import smooths

_KINDS: dict[str, Callable[..., Figure]] = {
    "residuals": residuals,
    "qq": qq,
    "check": check,
    "vpc": vpc,
    "caterpillar": caterpillar,
    "fitted": fitted,
    "coefficients": coefficients,
    "profile": profile,
    "convergence": convergence,
    "residual_covariance": residual_covariance,
    "autocorrelation": autocorrelation,
    "variogram": variogram,
    "map": field_map,
    "smooths": smooths,
    "ordination": biplot,
    "forest": forest,
    "funnel": funnel,
}
_WITHOUT_ROWS = ("caterpillar", "coefficients", "convergence", "residual_covariance", "ordination")


def plot(fit: Fit, kind: str, ax: Any, options: dict[str, Any]) -> Figure:
    check_option("kind", kind, _KINDS)
    valid = list(inspect.signature(_KINDS[kind]).parameters)[1:]
    for name in options.keys() - valid:
        raise OptionError(
            f"the {kind} plot has no option {name!r}.{did_you_mean(name, valid)} It has {', '.join(valid)}."
        )
    if kind == "fitted":
        fit.schema.require_one_response("the fitted plot")
    if not fit.has_rows and kind not in _WITHOUT_ROWS:
        raise OptionError(
            f"the {kind} plot needs the rows of the data, which this model does not hold. These plots work without "
            f"the rows: {', '.join(_WITHOUT_ROWS)}."
        )
    return _KINDS[kind](fit, ax, **options)
