"""Compare a fit with statsmodels' fit of the same model."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

from rmixed.api.lmer import lmer
from rmixed.comparison.columns import Peer, design_of, fit_statsmodels, given_column, lme4_run, own_column
from rmixed.comparison.report import Comparison
from rmixed.comparison.results import is_mixedlm
from rmixed.comparison.solution import Column, Incomparable
from rmixed.errors import OptionError, check_option, collected_findings
from rmixed.mixed.announcements import announce
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.structures import is_smooth
from rmixed.mixed.linear.fit import LinearFit, fit_linear
from rmixed.model import MixedModel
from rmixed.model.arguments import changed_options

_LMER_OPTIONS = list(inspect.signature(lmer).parameters)[2:]
_VARIANTS = {"ntr": "optimizer", "cg": "optimizer", "lbfgs": "optimizer", "bures": "metric", "affine": "metric"}


def compare(
    formula: Any,
    data: Any = None,
    *,
    statsmodels: Any = None,
    also: Any = (),
    timeout: float = 60.0,
    memory: float = 4.0,
    **options: Any,
) -> Comparison:
    """Fit one linear mixed model here and with statsmodels' MixedLM, and say whether the two agree.

    statsmodels gets the same rows and the same X, and runs with its defaults in a process of its own. If statsmodels
    cannot express the model, fails, or passes a limit, the report says so. rmixed never substitutes a different model
    that statsmodels could fit.

    Parameters
    ----------
    formula : str, MixedModel or MixedLMResults
        A formula as for `lmer`; or, without `data`, a model that either package has fitted. A model from `read_lme4` is
        fitted anew, and lme4's own estimates get a column.
    data : table, optional
        A pandas, Polars or Arrow table, or a dict of columns. The table is never changed.
    statsmodels : MixedLMResults, optional
        A fit of your own, to use in place of a new one. Its matrices must describe the same model on the same rows.
    also : list or dict, optional
        Further fits to show as columns; the keys of a dict become the headings. Each entry is one of rmixed's
        optimisers or metrics ("cg", "lbfgs", "affine"), a model from `lmer` or `read_lme4`, or a MixedLMResults.
    timeout : float
        The seconds that statsmodels may take, its loading included.
    memory : float
        The gigabytes of memory that statsmodels may use.
    **options
        Further arguments of `lmer`, such as ``REML=False``.

    Returns
    -------
    Comparison
        It prints as text and shows as HTML, and has ``outcome``, ``verdict``, ``table``, ``modes``, ``warnings``,
        ``to_markdown`` and ``save``.

    Examples
    --------
    >>> report = rmixed.compare("Reaction ~ Days + (Days | Subject)", rmixed.datasets.load("sleepstudy"))
    >>> report.outcome, report.table.loc["criterion"].round(2).to_dict()
    ('agree', {'rmixed': 1743.63, 'statsmodels': 1743.63})
    """
    for name, limit in {"timeout": timeout, "memory": memory}.items():
        if not (isinstance(limit, Real) and float(limit) > 0):
            raise OptionError(f"{name} must be a positive number, not {limit!r}.")
    if statsmodels is not None and not is_mixedlm(statsmodels):
        raise OptionError(f"statsmodels= must be what MixedLM's fit() returns, not a {type(statsmodels).__name__}.")
    if type(formula).__module__.startswith("statsmodels") and not is_mixedlm(formula):
        raise OptionError(
            f"from statsmodels, compare takes only what MixedLM's fit() returns, not a {type(formula).__name__}."
        )
    further = ({"lme4": formula} if _is_lme4(formula) else {}) | _named(also)
    if is_mixedlm(formula) and statsmodels is not None:
        raise OptionError("both the first argument and statsmodels= are fits of statsmodels. Give the second as also=.")
    results = formula if is_mixedlm(formula) else statsmodels
    fit, said, seconds = _own_fit(formula, data, results, options)
    columns = [_column(name, fit, source) for name, source in further.items()]
    if results is None:
        peer = fit_statsmodels(fit, float(timeout), float(memory))
    else:
        peer = Peer(_column("statsmodels", fit, results))
    return Comparison(fit, own_column("rmixed", fit, fit, said, seconds), peer, columns)


def _own_fit(source: Any, data: Any, results: Any, options: dict[str, Any]) -> tuple[LinearFit, tuple[str, ...], float]:
    if (isinstance(source, MixedModel) or is_mixedlm(source)) and data is not None:
        raise OptionError("a fitted model holds its own data. To compare two fits: compare(fit, statsmodels=results).")
    if isinstance(source, MixedModel):
        if options:
            raise OptionError(f"{', '.join(options)} cannot be changed in a fitted model. Compare its refit() instead.")
        fit = _linear(source)
        if _is_lme4(source):
            return _timed(lambda: _announced(fit.with_design(fit.design)))
        return fit, _timed(lambda: _announced(fit))[1], math.nan
    if results is not None and not options.keys() & {"REML", "reml"}:
        options = options | {"REML": getattr(results, "method", None) != "ML"}
    if is_mixedlm(source):
        with _refusing("The model from statsmodels cannot be fitted here"):
            design, chosen = design_of(source), changed_options(FitOptions(), options)
        return _timed(lambda: _announced(fit_linear(design, chosen)))
    for name in options:
        check_option("An option of compare, which fits only linear mixed models,", name, _LMER_OPTIONS)
    return _timed(lambda: _linear(lmer(source, data, **options)))


def _linear(model: MixedModel) -> LinearFit:
    fit = model._fit
    if not isinstance(fit, LinearFit):
        raise OptionError(f"only linear mixed models can be compared with MixedLM, not a {fit.family_name} one.")
    if not fit.schema.terms:
        raise OptionError(f"MixedLM needs a random term, and {fit.schema.formula} has none.")
    if any(map(is_smooth, fit.schema.terms)):
        raise OptionError(f"MixedLM has no penalised smooths, and {fit.schema.formula} has one.")
    if not fit.has_rows:
        raise OptionError("a comparison needs the rows of the data, which this model does not hold.")
    return fit


def _announced(fit: LinearFit) -> LinearFit:
    announce(fit)
    return fit


def _timed(fitting: Callable[[], LinearFit]) -> tuple[LinearFit, tuple[str, ...], float]:
    """The fit, its warnings, which go into the report, and its seconds."""
    with collected_findings() as found:
        began = time.perf_counter()
        fit = fitting()
        seconds = time.perf_counter() - began
    return fit, tuple(dict.fromkeys(map(str, found))), seconds


def _named(also: Any) -> dict[str, Any]:
    sources = list(also.values() if isinstance(also, Mapping) else also if isinstance(also, list | tuple) else [also])
    for source in sources:
        if isinstance(source, str):
            check_option("also", source, _VARIANTS)
        elif not (isinstance(source, MixedModel) or is_mixedlm(source)):
            raise OptionError(f"also= takes names of optimisers and fitted models, not a {type(source).__name__}.")
    names = list(map(str, also)) if isinstance(also, Mapping) else [_name(s, k) for k, s in enumerate(sources, 3)]
    if len({"rmixed", "statsmodels", *names}) < len(names) + 2:
        raise OptionError(f"the columns 'rmixed', 'statsmodels' and {names} need different names. Give also= a dict.")
    return dict(zip(names, sources, strict=True))


def _name(source: Any, place: int) -> str:
    if isinstance(source, str):
        return f"rmixed ({source})"
    return "lme4" if _is_lme4(source) else f"fit {place}"


def _is_lme4(source: Any) -> bool:
    return isinstance(source, MixedModel) and lme4_run(source._fit) is not None


def _column(name: str, fit: LinearFit, source: Any) -> Column:
    if isinstance(source, str):
        options = changed_options(fit.options, {_VARIANTS[source]: source})
        return own_column(name, fit, *_timed(lambda: _announced(fit.with_design(fit.design, options))))
    with _refusing(f"The model for the column {name!r} is not the same as {fit.schema.formula}"):
        return given_column(name, fit, source) if is_mixedlm(source) else own_column(name, fit, _linear(source))


@contextmanager
def _refusing(subject: str) -> Iterator[None]:
    try:
        yield
    except Incomparable as reason:
        raise OptionError(f"{subject}: {reason}. Only fits of one model to the same rows can be compared.") from None
