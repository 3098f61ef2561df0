"""Put fitted models side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral

from rmixed.errors import OptionError, check_flag, check_option
from rmixed.inference.testing.groupings import clustered
from rmixed.model import MixedModel
from rmixed.model.standalone import refuse_standalone
from rmixed.report.model_table import BELOW, ModelTable, tabulate


def model_table(
    *fits: MixedModel | Mapping[str, MixedModel] | Sequence[MixedModel],
    names: Sequence[str] | None = None,
    ddf: str | None = None,
    cluster: str | None = None,
    digits: int = 3,
    stars: bool = True,
    below: str = "std_error",
) -> ModelTable:
    """A table for a paper, with a column for each model.

    Notes below it name singular and unconverged fits, and say when the likelihoods cannot be compared.

    Parameters
    ----------
    *fits : MixedModel
        The models; or one list of them, or one dict of them by name.
    names : list of str, optional
        The columns' headings. By default "(1)", "(2)" and so on.
    ddf, cluster : str, optional
        The method that gives the p-values, as in `MixedModel.summary`.
    digits : int
        The number of decimals. A number that would round to zero is shown with two significant digits.
    stars : bool
        Mark p-values below 0.05, 0.01 and 0.001.
    below : {"std_error", "statistic", "p_value"}
        What stands in brackets below each estimate.

    Returns
    -------
    ModelTable
        It prints as text and shows as HTML, and has ``to_markdown``, ``to_latex``, ``to_html``, ``to_frame`` and
        ``save``.

    Examples
    --------
    >>> simple = fit.update(". ~ Days + (1 | Subject)")
    >>> rmixed.model_table({"Intercepts": simple, "Slopes": fit}).to_frame().loc["AIC"].to_dict()
    {'Intercepts': '1794.47', 'Slopes': '1755.63'}
    """
    check_option("below", below, BELOW)
    check_flag("stars", stars)
    if not (isinstance(digits, Integral) and 0 <= digits <= 15):
        raise OptionError(f"digits must be a whole number from 0 to 15, not {digits!r}.")
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    models = list(given.values() if isinstance(given, Mapping) else given)
    if not models:
        raise OptionError("model_table needs at least one fitted model.")
    if names is None:
        names = list(given) if isinstance(given, Mapping) else [f"({i + 1})" for i in range(len(models))]
    headings = [names] if isinstance(names, str) else [str(name) for name in names]
    if not len(set(headings)) == len(headings) == len(models):
        raise OptionError(f"names must hold {len(models)} different names, one for each model, not {names!r}.")
    named = {}
    for heading, model in zip(headings, models, strict=True):
        refuse_standalone(model, "model_table")
        if not isinstance(model, MixedModel):
            raise OptionError(
                f"model_table takes models from lmer or glmer, but {heading} is a {type(model).__name__}."
            )
        named[heading] = model._fit
    return tabulate(named, clustered(ddf, cluster), digits, bool(stars), below)
