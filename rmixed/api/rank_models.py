"""Rank fitted models by an information criterion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from rmixed.errors import OptionError, check_flag
from rmixed.inference.testing.ranking import ranked_table
from rmixed.model import MixedModel
from rmixed.model.standalone import refuse_standalone


def rank_models(
    fits: Sequence[MixedModel] | Mapping[str, MixedModel], criterion: str = "aicc", *, refit: bool = True
) -> pd.DataFrame:
    """Rank models of the same response, the best first. The models need not be nested.

    Parameters
    ----------
    fits : list or dict of MixedModel
        Models that were fitted to the same response in the same rows. The keys of a dict name them. Those of a list
        are "model 1", "model 2" and so on.
    criterion : {"aicc", "aic", "bic"}
        The sample size of AICc and BIC is the number of rows.
    refit : bool
        Refit REML fits by maximum likelihood, as in `anova`.

    Returns
    -------
    DataFrame
        ``npar``, ``loglik``, the criterion, its distance ``delta`` from the best, Akaike's ``weight``, and the
        ``cumulative_weight`` down to each row.

    Examples
    --------
    >>> models = {"intercepts": fit.update("Reaction ~ Days + (1 | Subject)"), "slopes": fit}
    >>> rmixed.rank_models(models)["delta"].round(1).to_dict()
    {'slopes': 0.0, 'intercepts': 37.9}
    """
    check_flag("refit", refit)
    usage = "rank_models takes a list or a dict of fitted models, as in rank_models([small, large])"
    if not pd.api.types.is_list_like(fits) or isinstance(criterion, MixedModel):
        raise OptionError(f"{usage}.")
    named = fits if isinstance(fits, Mapping) else {f"model {i + 1}": fit for i, fit in enumerate(fits)}
    for fit in named.values():
        refuse_standalone(fit, "rank_models")
    if not named or not all(isinstance(fit, MixedModel) for fit in named.values()):
        raise OptionError(f"{usage}, with nothing else in it.")
    return ranked_table([fit._fit for fit in named.values()], list(map(str, named)), criterion, refit)
