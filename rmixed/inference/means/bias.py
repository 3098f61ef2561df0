"""Means of a population of groups, where mapping back from the link gives those of a typical group.

At each point of the grid the predictors are normal around their fixed parts, with the covariance that the random terms
give a new group. In a linear model the residual adds to that. Gauss-Hermite quadrature takes the mean over this
distribution, so under a logarithm the mean grows by exp(σ²/2). The variances are taken as known. Related levels have
the variance that they have on average over the fit's rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss

from rmixed._typing import Array
from rmixed.errors import OptionError, check_flag, listing
from rmixed.formula import encode, grid_columns
from rmixed.formula.design import MEAN, Rows
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.limits import check_memory
from rmixed.formula.terms.places import PlaceTerm
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.grid import Grid, column_of
from rmixed.inference.means.outcomes import Outcome
from rmixed.inference.means.regrid import centres, on_scale
from rmixed.inference.means.scales import along, left_side
from rmixed.inference.means.steps import Power
from rmixed.inference.testing.contrasts import numbers
from rmixed.linalg.systems import row_variances
from rmixed.mixed.core.fit import Fit

# Of the quadrature: in one dimension, and about so many in all.
_MOST_NODES, _ALL_NODES = 60, 1000
_WAY_OUT = "Give the standard deviation to adjust for as sigma=."


def spread_of(fit: Fit, bias_adjust: bool, sigma: Any) -> Spread | None:
    check_flag("bias_adjust", bias_adjust)
    if sigma is not None and not bias_adjust:
        raise OptionError("sigma= is the standard deviation that bias_adjust=True allows for. Give both, or neither.")
    if sigma is not None and (numbers("sigma", sigma).ndim or float(sigma) < 0):
        raise OptionError(f"sigma must be a single standard deviation, not {sigma!r}.")
    if not bias_adjust:
        return None
    steps = left_side(fit)[0]
    if fit.gaussian is None and steps:
        raise OptionError(
            f"bias_adjust= cannot undo {fit.schema.response} under family={fit.family_name!r}. Model the column "
            "itself, with a link."
        )
    if fit.link_name in ("inverse", "1/mu^2") or any(isinstance(own, Power) and own.exponent < 0 for own in steps):
        raise OptionError("the reciprocal of a normal variable has no mean, so bias_adjust= needs another scale.")
    return Spread(None if sigma is None else float(sigma))


@dataclass(frozen=True)
class Spread:
    """A given `sigma` stands for all that varies in the first predictor, and the others then do not vary."""

    sigma: float | None

    def note(self, fit: Fit) -> str:
        over = "the random effects" + " and the residuals" * (fit.gaussian is not None)
        over = over if self.sigma is None else f"a normal error with the standard deviation {self.sigma:g}"
        return f"Adjusted for bias: averaged over {over}. The variance is taken as known."

    def mapped_back(self, fit: Fit, grid: Grid, means: Means) -> Means:
        """For the means of one linear predictor, each with the average variance of its points."""
        if not means.on_response:
            raise OptionError("bias_adjust= changes only means that are mapped back. Add type='response'.")
        data, count, mix = grid.points()
        variances = mix @ self._covariances(fit, data, count, [grid.predictor])[:, 0, 0]
        nodes, weights = _nodes(1)
        values, slopes = along(means.scale.steps, centres(means)[:, None] + np.sqrt(variances)[:, None] * nodes.T)
        quotients = means.scale.quotients[0] if means.scale.quotients else None
        is_chance = fit.component(grid.predictor).role.link in ("probit", "cloglog", "loglog", "cauchit")
        scale = {"ratios": "log", "odds ratios": "logit", None: "logit" if is_chance else "response"}[quotients]
        return on_scale(replace(means, notes=[*means.notes, self.note(fit)]), values @ weights, slopes @ weights, scale)

    def averaging(self, fit: Fit, outcome: Outcome, data: dict[str, Any], rows: Rows) -> Callable[[Fit], Array]:
        """The function that gives the outcome's mean in each of these rows."""
        names, count = list(rows.predictors), len(rows.index)
        covariances = self._covariances(fit, data, count, names)
        varies = np.flatnonzero(covariances.any(axis=(0, 2)))
        values, axes = np.linalg.eigh(covariances[:, varies][:, :, varies])
        nodes, weights = _nodes(len(varies))
        check_memory(
            "bias_adjust= on this grid", count * len(nodes) * sum(X.shape[1] for X, _ in rows.predictors.values())
        )
        shifts = np.einsum("nab,nb,sb->asn", axes, np.sqrt(values.clip(0.0)), nodes)
        many = rows.take(np.tile(np.arange(count), len(nodes)))
        for name, shift in zip(np.array(names)[varies].tolist(), shifts, strict=True):
            own = many.predictors[name]
            many = many.with_predictor(
                name, own._replace(offset=shift.ravel() + (0.0 if own.offset is None else own.offset))
            )

        def mean(moved: Fit) -> Array:
            found = outcome.at(moved, many)
            return np.tensordot(weights, found.reshape(len(nodes), count, *found.shape[1:]), 1)

        return mean

    def _covariances(self, fit: Fit, data: dict[str, Any], count: int, names: list[str]) -> Array:
        """By point, between these predictors."""
        total = np.zeros((count, len(names), len(names)))
        if self.sigma is not None:
            total[:, 0, 0] = self.sigma**2
            return total
        terms = [t for t, term in enumerate(fit.schema.terms) if set(term.feeds) & set(names) and not term.population]
        has_residual = fit.gaussian is not None and names[0] == MEAN
        # A term over places has one effect, which is 1 in every row, and the grid has no places.
        coded = [t for t in terms if not isinstance(recipe_of(fit.schema).pieces[t][0].builder, PlaceTerm)]
        rows = _rows_with(fit, data, count, coded, has_residual)
        values = {t: columns.values for t, columns in zip(coded, rows.random, strict=True)}
        for t in terms:
            feeds, fitted = fit.schema.terms[t].feeds, fit.design.rows.random[t]
            reach = np.array([values.get(t, np.ones((count, 1))) * np.isin(feeds, name) for name in names])
            typical = 1.0 if fitted.relation is None else row_variances(fitted).mean()
            total += typical * np.einsum("pna,ab,qnb->npq", reach, fit.covariances[t], reach)
        if fit.gaussian is not None and has_residual:
            total[:, 0, 0] += fit.gaussian.residual_variances(rows)
        return total


def _rows_with(fit: Fit, data: dict[str, Any], count: int, terms: list[int], has_residual: bool) -> Rows:
    """The points, with the columns of some terms and with all that the residual variance depends on."""
    recipe, design = recipe_of(fit.schema), fit.design
    if has_residual and (fit.residual_model or design.rows.weights is not None):
        raise OptionError(f"with residual= or weights=, the rows differ in their residual variance. {_WAY_OUT}")
    nodes = [node for t in terms for piece in recipe.pieces[t] for node in piece.builder.bar.effects.variables]
    nodes += [node for t in terms if (group := recipe.bars[t].group).has_members for node in group.factors]
    nodes += [node for part in fit.further if has_residual for node in recipe.formulas[part.predictor.name].variables]
    if absent := sorted({name for node in nodes for name in node.names() if name in recipe.columns} - data.keys()):
        raise OptionError(f"the variance depends on {listing(absent)}, which the fixed part lacks. {_WAY_OUT}")
    # The grid of a further predictor lacks the mean's variables, whose values do not matter here.
    first = np.zeros(count, int)
    rest = {name: column_of(list(own.levels or [own.mean]), first) for name, own in grid_columns(design).items()}
    offset = np.zeros(count) if recipe.offset else None
    return encode(
        fit.schema,
        rest | data or pd.DataFrame(index=first),
        terms=terms,
        unknown=terms,
        others=has_residual,
        offset=offset,
    )


def _nodes(dimensions: int) -> tuple[Array, Array]:
    """Rows of standard normal nodes, and their weights."""
    nodes, weights = hermegauss(max(min(_MOST_NODES, round(_ALL_NODES ** (1 / max(dimensions, 1)))), 3))
    places = np.array(list(itertools.product(range(len(nodes)), repeat=dimensions)), int)
    return nodes[places], (weights / weights.sum())[places].prod(axis=1)
