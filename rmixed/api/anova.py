"""Compare fitted models."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from rmixed.errors import OptionError, check_flag
from rmixed.inference.testing.ratio import comparison_table
from rmixed.model import MixedModel
from rmixed.model.standalone import refuse_standalone


def anova(*fits: MixedModel, refit: bool = True, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Compare nested models by likelihood-ratio tests, as lme4's ``anova`` does.

    Parameters
    ----------
    *fits : MixedModel
        Two or more models, fitted to the same response in the same rows. rmixed does not check that the models are
        nested.
    refit : bool
        Refit REML fits by maximum likelihood, and say so below the table. With ``refit=False``, REML fits must have the
        same fixed effects. Penalised fits are always refitted without their prior.
    names : list of str, optional
        The models' names in the table. By default the names are "model 1", "model 2" and so on, in the order given.

    Returns
    -------
    DataFrame
        ``npar``, ``aic``, ``bic``, ``loglik``, ``deviance``, ``chisq``, ``df`` and ``p_value``, sorted by ``npar``.
        Each model is tested against the one above it. The sentences that print below are in ``attrs["notes"]``.

    Examples
    --------
    >>> simpler = fit.update(". ~ . - (Days | Subject) + (1 | Subject)")
    >>> rmixed.anova(simpler, fit).loc["model 2", ["chisq", "df"]].round(2).tolist()
    [42.14, 2.0]
    """
    check_flag("refit", refit)
    for fit in fits:
        refuse_standalone(fit, "anova")
        if not isinstance(fit, MixedModel):
            raise OptionError(f"anova takes fitted models, as in anova(small, large), not a {type(fit).__name__}.")
    if len(fits) < 2:
        raise OptionError("anova compares two or more models. For tests of one model's terms, use fit.anova().")
    if names is None:
        names = [f"model {i + 1}" for i in range(len(fits))]
    labels = [str(name) for name in names] if pd.api.types.is_list_like(names) else []
    if not len(labels) == len(set(labels)) == len(fits):
        raise OptionError(f"names must be a list of {len(fits)} different names, not {names!r}.")
    return comparison_table([fit._fit for fit in fits], labels, refit)
