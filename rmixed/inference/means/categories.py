"""The marginal chances of ordered categories.

At a point of the grid the chance of category k or a lower one is F(θₖ − η). These chances are averaged over the grid,
and not their linear predictors. Each average is replaced by its tangent at the estimate, so that its error and its
contrasts follow by the delta method.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.formula.variables.levels import labels
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.grid import Grid
from rmixed.inference.means.scales import Scale, through_link
from rmixed.inference.testing.tested import tested
from rmixed.mixed.core.fit import Fit


def category_chances(fit: Fit, grid: Grid, latent: Means, ddf: str | None) -> Means:
    """From the `latent` means of the grid. Each category has a row for each of them, and is a family of its own."""
    below, slopes = _cumulative(fit, grid)
    chances = np.diff(below, axis=0, prepend=0.0, append=1.0).ravel()
    matrix = np.diff(slopes, axis=0, prepend=0.0, append=0.0).reshape(len(chances), -1)
    name, categories = str(fit.schema.response), labels(fit.schema.recipe.response_levels)
    quantity = f"probability of {name}"
    return replace(
        latent,
        estimate=fit.estimate,
        reference=tested(fit, ddf).reference,
        matrix=matrix,
        offsets=chances - matrix @ fit.estimate.full_beta,
        on_response=False,
        labels=pd.DataFrame({name: categories}).merge(latent.labels, how="cross"),
        by=[name, *latent.by],
        quantity=quantity,
        scale=Scale("", (), quantity, quantity),
        notes=[*latent.notes, "Estimates are probabilities. Their intervals are symmetric, and may pass 0 or 1."],
    )


def _cumulative(fit: Fit, grid: Grid) -> tuple[Array, Array]:
    """By threshold and mean: the chance of the categories below it, and its gradient by all the coefficients."""
    count, beta = len(fit.thresholds), fit.estimate.full_beta
    points, offsets, mix = grid.points()
    unknown = (mix @ ~fit.main.estimable(points) > 0) | (mix.sum(axis=1) == 0)
    points = np.hstack([np.zeros((len(points), count)), points[:, 1:]])
    below, densities = through_link(fit.link_name, beta[:count, None] - points @ beta - offsets)
    slopes = np.array([-(mix @ (density[:, None] * points)) for density in densities])
    slopes[np.arange(count), :, np.arange(count)] = densities @ mix.T
    slopes[:, unknown] = np.nan
    return below @ mix.T, slopes
