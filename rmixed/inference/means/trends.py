"""Marginal slopes: the derivative of the linear predictor by a covariate, averaged over the reference grid.

The derivative is a central difference, which is exact for lines and parabolas. A slope by a function of the covariate,
such as log(x), divides by that function's own difference. An offset is held, as in emmeans, even if it reads the
covariate.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula import GridColumn
from rmixed.formula.design import Rows
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node, name_node
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.table import as_table
from rmixed.formula.variables.values import as_column
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.grid import Grid
from rmixed.inference.means.scales import caveats, scale_of
from rmixed.inference.testing.contrasts import numbers
from rmixed.inference.testing.tested import tested_with_smooths
from rmixed.mixed.core.fit import Fit

# As a share of the covariate's range. Rounding and curvature then each cost about eight digits.
_STEP = 1e-4


class Difference(NamedTuple):
    """A small step each way in the covariate `name`, for a slope by the expression `node`."""

    grid: Grid
    node: Node
    name: str

    @classmethod
    def of(cls, grid: Grid, var: Any) -> Difference:
        return cls(grid, *_variable(grid, var))

    def ends(self, data: dict[str, Any]) -> tuple[list[dict[str, Any]], Array]:
        """The points above and below these, and the change of the expression between them."""
        (grid, node, name), recipe = self, recipe_of(self.grid.design.schema)
        at = numbers(f"at for {name}", data[name])
        ends = [data | {name: at + sign * _step(grid.predictors[name], at)} for sign in (1, -1)]
        scopes = [Scope(as_table(end), recipe.functions, recipe.constants, recipe.columns) for end in ends]
        run = np.subtract(*(as_column(scope.variable(node)) for scope in scopes))
        if not run.all():
            raise OptionError(
                f"{node.text} does not change with {name} on the grid, so there is no slope with respect to it."
            )
        return ends, run

    @property
    def notes(self) -> list[str]:
        recipe = recipe_of(self.grid.design.schema)
        offsets = [node for name in recipe.names(self.grid.has_others) for node in recipe.formulas[name].offsets]
        is_read = any(self.name in offset.names() for offset in offsets)
        return [f"The offset, which also changes with {self.name}, is no part of the slope."] * is_read


def marginal_slopes(fit: Fit, grid: Grid, var: Any, ddf: str | None, level: float, adjust: str) -> Means:
    difference = Difference.of(grid, var)

    def slopes(data: dict[str, Any], count: int) -> Rows:
        ends, run = difference.ends(data)
        high, low = (grid.with_smooths(end, count) for end in ends)
        return replace(high, X=sparse.diags_array(1 / run) @ (high.X - low.X), offset=None)

    matrix, offsets = grid.averaged(slopes)
    scale = scale_of(fit, grid.predictor)
    quantity = f"slope of {scale.source} by {var}"
    notes = [f"Estimates are the change for one unit of {var}.", *grid.notes, *caveats(fit, grid.predictor)]
    notes += difference.notes
    return Means(
        *tested_with_smooths(fit, ddf, grid.predictor)[:2], matrix, offsets, grid.labels, grid.by, "slopes", quantity,
        scale, False, level, notes, adjust,
    )  # fmt: skip


def _variable(grid: Grid, var: Any) -> tuple[Node, str]:
    """The expression that the slope is by, and its covariate."""
    covariates = [name for name, own in grid.predictors.items() if isinstance(own.mean, float)]
    if isinstance(var, str) and var in covariates:
        return name_node(var), var
    if not covariates or (isinstance(var, str) and var in grid.predictors):
        raise OptionError(
            f"var must be a numeric covariate of the fixed part, and {var!r} is none. Compare the levels of a factor, "
            "or two dates in at=, with emmeans(...).pairs()."
        )
    recipe = recipe_of(grid.design.schema)
    variables = [node for name in recipe.names(grid.has_others) for node in recipe.formulas[name].fixed.variables]
    functions = {
        node.text: node
        for node in variables
        if len(node.names()) == 1 and node.names()[0] in covariates and node.text not in recipe.built
    }
    text = parse(var).text if isinstance(var, str) and "(" in var else var
    codings = recipe.random_codings | recipe.codings
    valid = [text for text in functions if codings[text].levels is None and len(codings[text].endings) == 1]
    check_option("var", text, dict.fromkeys([*covariates, *valid]))
    return functions[text], functions[text].names()[0]


def _step(predictor: GridColumn, at: Array) -> Array:
    """For a positive covariate, also small beside its value: the formula may take its logarithm."""
    low, high = np.nanmin(predictor.values), np.nanmax(predictor.values)
    reach = high - low or 1.0
    return _STEP * np.where((low >= 0) & (at > 0), np.minimum(reach, at), reach)
