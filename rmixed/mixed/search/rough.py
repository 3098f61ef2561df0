"""A start for a costly criterion: the optimum of a quick estimate of it.

The exact criterion then judges that point as it would any start. Often it has nothing to add, and is evaluated once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.search.certificate import model_step, trust_radius
from rmixed.optimize import Stopping, TrustRegion, minimize

# An estimate's values cannot confirm a smaller decrease, so the last step follows its slopes without a trial.
_STOPPING = Stopping(20, 0.0, 1e-6)


def rough_optimum(estimate: Criterion, factors: Sequence[Array]) -> list[Array] | None:
    """Whitened factors by term, reached from these. None if the estimate fails on the way."""
    try:
        if not math.isfinite((start := estimate.start(factors)).value):
            return None
        result = minimize(estimate, start, TrustRegion("exact", trust_radius(start)), _STOPPING)
        point = cast(CriterionValue, result.evaluation)
        step = model_step(point)
    except np.linalg.LinAlgError:
        return None
    if step.on_boundary or not math.isfinite(step.gain):
        return point.factors
    roots = estimate.covariances.roots(point.space.retract(step.vector))
    return [root.axes * root.scales for root in roots]
