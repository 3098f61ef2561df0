"""New models from a fitted one."""

from __future__ import annotations

from typing import Any, Self

from rmixed.formula.design.variants import rebuild_updated
from rmixed.mixed.announcements import announce
from rmixed.mixed.core.responses import with_new_response
from rmixed.mixed.search.starts import carried_over
from rmixed.model.arguments import DESIGN_ARGUMENTS, changed_options, start_factors
from rmixed.model.base import ModelBase


class Refitting(ModelBase):
    def refit(self, response: Any = None, *, start: Any = None, **options: Any) -> Self:
        """Fit again from this estimate, to another response or with other options. The design is reused.

        Parameters
        ----------
        response : array, optional
            A value for each row used, or for each row of the original data. The values stand for the formula's whole
            left side: if the left side is ``log(y)``, give logarithms. A binomial model takes proportions, its own two
            labels, or two columns of successes and failures.
        start : fitted model or array, optional
            Where the search begins, as in `lmer`. By default the search begins at this model's estimates.
        **options
            Any arguments of `lmer` that do not describe the data, such as ``REML=False`` or ``optimizer="cg"``.

        Examples
        --------
        >>> round(fit.refit(REML=False).criterion, 2)
        1751.94
        """
        old = self._fit
        chosen, factors = changed_options(old.options, options), start_factors(old.schema, start)
        if response is None:
            fit = old.refitted(None, chosen, factors)
        elif (design := with_new_response(old.design, response)).rows.trials is old.design.rows.trials:
            fit = old.refitted(design.rows.y, chosen, factors)
        else:
            fit = old.with_design(design, chosen, factors or old.relative_factors)
        announce(fit)
        return type(self)(fit)

    def update(self, formula: str | None = None, *, start: Any = None, **changes: Any) -> Self:
        """Fit a changed model, starting from this one where they share their random effects.

        Parameters
        ----------
        formula : str, optional
            A dot stands for the same side of this model's formula, as in R. In a model with correlated residuals, a
            structure in mmrm's spelling, as in ``". ~ . + ar1(visit | subject)"``, replaces the model's own. The
            formula of a nonlinear model has three parts, as in ``". ~ . ~ (Asym | tree)"``, and ``fixed=``
            replaces the predictors of the parameters that it names.
        start : fitted model or array, optional
            Where the search begins, as in `lmer`. By default the search begins at this model's estimates.
        **changes
            Any other arguments of the fit, ``data=`` among them. Weights, an offset or a subset that the fit got as an
            array stay with their rows if the new data are the old ones sorted or filtered; otherwise give them anew.

        Examples
        --------
        >>> fit.update(". ~ . - (Days | Subject) + (1 | Subject)").formula
        'Reaction ~ Days + (1 | Subject)'
        """
        old = self._fit
        names = ("data", *DESIGN_ARGUMENTS, *["fixed"] * (old.curve is not None))
        described = {name: changes.pop(name) for name in names if name in changes}
        options = changed_options(old.options, changes)
        if old.curve:
            fit = old.curve.updated(formula, start.fixef() if hasattr(start, "fixef") else start, described, options)
        else:
            design = rebuild_updated(old.design, formula, **described)
            given = start_factors(design.schema, start)
            fit = old.with_design(
                design, options, given or carried_over(design.schema, old.schema, old.relative_factors)
            )
        announce(fit)
        return type(self)(fit)
