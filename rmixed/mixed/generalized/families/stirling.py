"""S(x) = log x! − x log x + x, of which every family's constant is made.

It grows only as ½ log 2πx, so sums of it keep the digits that differences of log-gamma functions lose.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, xlogy

# From here on, Stirling's series is exact to rounding.
_SERIES_FROM = 50.0


def stirling(x: Any) -> Any:
    small, large = np.minimum(x, _SERIES_FROM), np.maximum(x, _SERIES_FROM)
    r = large**-2
    series = 0.5 * np.log(2 * np.pi * large) + (1 / 12 - r * (1 / 360 - r / 1260)) / large
    return np.where(x < _SERIES_FROM, gammaln(small + 1) - xlogy(small, small) + small, series)


def stirling_slope(x: Any) -> Any:
    """S′(x), for positive x."""
    large = np.maximum(x, _SERIES_FROM)
    r = large**-2
    series = 0.5 / large - r * (1 / 12 - r * (1 / 120 - r / 252))
    return np.where(x < _SERIES_FROM, digamma(x + 1) - np.log(x), series)
