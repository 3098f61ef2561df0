"""Fit a mixture of linear mixed models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

from rmixed.errors import FormulaError, OptionError
from rmixed.formula import as_table, build_design
from rmixed.formula.language.formula import parse_formula, read_formula
from rmixed.inference.resampling.simulation import entropy_of
from rmixed.mixed.classes.estimate import MEMBERSHIP, ClassOptions
from rmixed.mixed.classes.fit import announce, fit_classes
from rmixed.mixed.classes.problem import check_terms
from rmixed.mixed.core.chosen_terms import chosen_columns
from rmixed.model.classes import MixtureModel
from rmixed.model.standalone import refuse_arguments


def lmer_mixture(
    formula: str,
    data: Any,
    n_classes: int,
    *,
    membership: str | None = None,
    covariance: str = "shared",
    common: str | None = None,
    subject: str | None = None,
    starts: int | None = None,
    seed: Any = 0,
    singular_margin: float = 6.0,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    **others: Any,
) -> MixtureModel:
    """Fit a growth mixture model: each subject belongs to one of several unseen classes with its own mixed model.

    Parameters
    ----------
    formula : str
        As in `lmer`, with one grouping factor, whose levels are the subjects.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns.
    n_classes : int
        The number of classes. The result's ``compare_classes()`` helps to choose it.
    membership : str, optional
        Predictors of a subject's class in a multinomial logit, such as ``"~ risk"``. They are constant within subjects.
    covariance : {"shared", "by_class", "effects_by_class", "residual_by_class"}
        Whether the classes share the random effects' covariance and the residual variance, or each has both of its
        own, or only the first, or only the second.
    common : str, optional
        The fixed terms whose coefficients all classes share, such as ``"~ age + sex"``. The intercept is among them
        only if it is written, as in ``"~ 1 + age"``.
    subject : str, optional
        The column of subjects, for a formula without a random term.
    starts : int, optional
        Follow so many starts to their ends. By default rmixed makes 56 starts or more, and sets poor ones aside early.
    seed : int or numpy.random.Generator
        The seed of the starts.
    singular_margin : float
        Where each class has its own covariance, an optimum at which one of those is singular is often an accident of
        the sample. It is taken only if its criterion is lower than any other's by this much, and a warning says when
        one was passed over. With 0, the likeliest optimum is always taken.
    weights, offset, subset, na_action, contrasts, functions
        As in `lmer`.
    **others
        Any other argument of `lmer` is refused by name.

    Returns
    -------
    MixtureModel

    Warns
    -----
    DataWarning, ConvergenceWarning, SingularFitWarning, RankDeficiencyWarning

    Examples
    --------
    >>> sleepstudy = rmixed.datasets.load("sleepstudy")
    >>> mixture = rmixed.lmer_mixture("Reaction ~ Days + (1 | Subject)", sleepstudy, 2)
    >>> mixture.fixef().shape, mixture.posterior().shape
    ((2, 2), (18, 2))
    """
    refuse_arguments("lmer_mixture", others, signature(lmer_mixture).parameters)
    options = ClassOptions(n_classes, covariance, starts=starts, seed=entropy_of(seed), singular_margin=singular_margin)
    parse_formula(formula)  # before the data, in case the two were swapped
    table = as_table(data)
    written = read_formula(formula, table.keys)
    if subject is not None and (not isinstance(subject, str) or subject not in table.keys):
        raise OptionError(f"subject must be the name of a column of the data, not {subject!r}.")
    if not written.bars and subject is None:
        raise FormulaError("the formula has no random term to name the subjects. Add one, or give subject='id'.")
    if not written.bars:
        options = replace(options, plain_formula=written.text)
        formula = f"{written.text} + (1 | `{subject}`)"
    described = {"weights": weights, "offset": offset, "subset": subset, "na_action": na_action}
    described |= {"contrasts": contrasts, "functions": functions, MEMBERSHIP: membership}
    design = build_design(formula, table, observation_effects=not written.bars, **described)
    if membership is not None and not design.schema.others:
        raise FormulaError("membership= has no column. Leave it out, or write '~ 1', to estimate the classes' shares.")
    check_terms(design)
    if written.bars and subject not in (None, group := design.schema.terms[0].group):
        raise OptionError(f"the random terms make {group} the subjects, but subject= is {subject!r}. Leave it out.")
    fit = fit_classes(design, replace(options, common=chosen_columns(design.schema, "common", common)))
    announce(fit)
    return MixtureModel(fit)
