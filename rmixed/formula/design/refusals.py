"""What is refused, or warned of, before a model is fitted."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, DataWarning, FormulaError, OptionError, check_option, listing, warn
from rmixed.formula.coding.contrasts import Coding, learn_codings
from rmixed.formula.coding.links import linked_groups
from rmixed.formula.coding.matrices import ColumnPlan, lay_out
from rmixed.formula.design import Rows, Schema
from rmixed.formula.design.options import CONTRAST_ARGUMENTS, DesignOptions, Formulas
from rmixed.formula.design.recipe import Recipe
from rmixed.formula.language.bars import AS_RESIDUAL, MEMBERS, Bar, unknown_structure
from rmixed.formula.language.formula import parse_formula, split_parts
from rmixed.formula.language.structures import FACTOR_ANALYTIC, REDUCED_RANK
from rmixed.formula.language.syntax import Node
from rmixed.formula.limits import MAX_COLUMNS, MAX_CORRELATED, MAX_EFFECTS, MAX_WITH_FACTORS, check_memory
from rmixed.formula.terms import BarTerm
from rmixed.formula.variables.frame import Frame, spoken
from rmixed.formula.variables.functions.registry import find
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.values import Factor, Value, parse_numbers

_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)")
_MOSTLY, _MANY = 0.8, 10  # the share of rows that spell numbers, and a count of levels that few real factors have
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?\b|\d{4}-\d\d-\d\dT|\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\1(19|20)\d\d\b")


def check_options(options: DesignOptions) -> None:
    check_option("na_action", options.na_action, ("omit", "exclude", "fail", "raise"))
    check_option("response", options.response, ("numeric", "binomial", "ordinal", "categorical", "censored", "none"))
    functions = options.functions
    if functions is not None and not (isinstance(functions, Mapping) and all(map(callable, functions.values()))):
        raise OptionError("functions must map names to functions, as in functions={'logit': scipy.special.logit}.")
    for name, text in options.predictors.items():
        if not (isinstance(text, str) and "~" in text):
            raise OptionError(f"{name} must be a one-sided formula, as in {name}='~ 1' or {name}='~ group'.")
    for name in CONTRAST_ARGUMENTS:
        if not isinstance(getattr(options, name), Mapping | str | None):
            raise OptionError(f"{name} must map factors to their contrasts, as in {name}={{'group': 'sum'}}.")


def check_formulas(model: Formulas, options: DesignOptions) -> None:
    formula = model.main
    if options.response == "none" and formula.response is not None:
        raise formula.response.error("the responses are given separately, so begin the formula with '~'.")
    if options.response != "none" and formula.response is None:
        raise formula.tree.error("the formula has no response. Name it before the '~'.")
    for name, own in model.written.items():
        if name != options.main and own.response is not None:
            raise own.response.error(f"a {name} formula has no response. Begin it with '~', as in '~ group'.")
    fixed = {node.text for own in model.written.values() for node in own.fixed.variables}
    for node in (node for node in model.variables if node.text in fixed):
        advice = unknown_structure(node) if node.kind == "call" else ""
        if advice and node.value not in (options.functions or {}) and not find(node.value):
            raise node.error(f"unknown covariance structure {node.value!r}.{advice}")
    if "mm" not in model.functions and any("mm" in own.tree.source for own in model.written.values()):
        _check_members(model)
    is_multivariate = options.several_responses and formula.response is not None and formula.response.is_call("cbind")
    if options.require_random and not (model.bars or is_multivariate):
        raise FormulaError(
            f"the formula {formula.text!r} has no random term. Add one, as in '+ (1 | group)'; "
            "to fit a model without any, use rmixed.lm or rmixed.glm."
        )


def refuse_random_terms(text: str, function: str, instead: str) -> None:
    for _, written in split_parts(parse_formula(text).args[-1]).random:
        raise written.error(f"rmixed.{function} fits no random terms. Use rmixed.{instead} for this formula.")


def refuse_built_terms(schema: Schema, function: str, instead: str) -> None:
    for term in schema.terms:
        raise FormulaError(f"rmixed.{function} fits no random terms, and {term.text} is one. Use rmixed.{instead}.")


def _check_members(model: Formulas) -> None:
    groups = {bar.group.text: bar.group for bar in model.bars if bar.group.has_members}
    whole = {bar.group.factors[0] for bar in model.bars if bar.group.has_members}
    crossed = {node for bar in model.bars if len(bar.group.factors) > 1 for node in bar.group.factors}
    for node in (node for own in model.written.values() for node in own.tree.walk()):
        if node.is_call(*MEMBERS) and (node in crossed or node not in whole):
            raise node.error("mm() can only be a whole grouping factor, as in (1 | mm(first, second)).")
    if len({group.name for group in groups.values()}) < len(groups):
        raise model.main.tree.error(
            "two mm() terms have the same members and different weights. To make them separate grouping factors, "
            "list the members of one in another order."
        )


def refuse_all_but_fixed_terms(schema: Schema, function: str, advice: str) -> None:
    """For a model whose other predictors can have neither random terms nor offsets."""
    for own in schema.others:
        extras = [term.text for term in schema.terms if own.name in term.feeds]
        for extra in extras + [node.text for node in schema.recipe.formulas[own.name].offsets]:
            raise FormulaError(f"in {function}, a {own.name} formula has only fixed terms, and not {extra}. {advice}")


def refuse_gaps(frame: Frame, advice: str) -> None:
    for text, mask in frame.gaps().items():
        raise DataError(f"{spoken(text)} is missing in {frame.where(mask)}. {advice}")


def no_rows(n_rows: int, n_chosen: int, missing: Mapping[str, int], n_complete: int) -> DataError:
    """Why nothing is left to fit."""
    if not n_rows:
        return DataError("the data have no rows.")
    if not n_chosen:
        return DataError(f"no rows are left: subset chooses none of the {n_rows:,}.")
    if n_complete:
        return DataError("no rows are left: every complete row has zero weight or no trials.")
    counts = sorted(((count, spoken(text)) for text, count in missing.items()), reverse=True)
    listed = ", ".join(f"{text} in {count:,}" for count, text in counts[:6])
    return DataError(f"no rows are left: each of the {n_chosen:,} has a missing value ({listed}).")


def check_varies(node: Node | None, y: Array | None) -> None:
    if node is not None and y is not None and y.min() == y.max():
        raise DataError(f"the response {node.text} is constant in the rows used, so there is nothing to model.")


def warn_if_numbers(node: Node, value: Value) -> None:
    """One stray word makes a whole column of a file text, and each of its numbers then gets a coefficient."""
    if node.kind != "name" or not isinstance(value, Factor) or not value.is_text:
        return
    _warn_if_dates(node, value)
    is_number = ~np.isnan(parse_numbers(value.levels))
    if not is_number.any():
        is_number = ~np.isnan(parse_numbers(np.array([str(v).replace(",", ".") for v in value.levels], dtype=object)))
        if not is_number.any():
            return
    # A few numerals are usually meant as labels, unless it is leading zeros that made a reader keep them as text.
    plain = is_number.all() and not any(re.match(r"0\d", text) for text in labels(value.levels))
    if is_number[value.codes].mean() >= _MOSTLY and is_number.sum() > (_MANY if plain else 2):
        words = "" if is_number.all() else f" but for {listing(value.levels[~is_number], 3)}"
        warn(
            f"{node.text} is text that spells numbers{words}, and is used as a factor with {len(value.levels):,} "
            f"levels. Convert it with pandas.to_numeric or as.numeric(as.character({node.text})), or write "
            f"factor({node.text}) if a factor is meant.",
            DataWarning,
        )


def _warn_if_dates(node: Node, value: Factor) -> None:
    """A CSV file has no dates, so each day in it would get a coefficient. A few days are usually meant as visits."""
    if len(value.levels) <= _MANY:
        return
    if np.array([bool(_DATE.match(text)) for text in labels(value.levels)])[value.codes].mean() >= _MOSTLY:
        warn(
            f"{node.text} is text that spells dates, and is used as a factor with {len(value.levels):,} levels. For a "
            f"trend, convert it with pandas.to_datetime or, if it is written as 2024-01-31, with as.Date({node.text}). "
            f"Write factor({node.text}) if a factor is meant.",
            DataWarning,
        )


def check_widths(recipe: Recipe) -> None:
    advice = "Is a numeric column stored as text, or should a factor with many levels be a random term?"
    recipe.fixed.check_width("the fixed part", MAX_COLUMNS, advice)
    for name in recipe.further:
        recipe.plans[name].check_width(f"the {name.replace('_', ' ')}", MAX_EFFECTS, advice)
    for bar in recipe.model.bars:
        layout = lay_out(bar.effects, recipe.random_codings)  # before the recipe names the columns
        limit = MAX_CORRELATED if bar.structure == "us" else MAX_WITH_FACTORS if bar.rank else MAX_EFFECTS
        layout.check_width(bar.text, limit, "The grouping factor stands after the bar, and the effects before it.")
    for pieces in recipe.pieces:
        if (bar := pieces[0].builder.bar).rank:
            _check_rank(bar, bar.rank, width := sum(piece.plan.width for piece in pieces))
            # So many matrices of the term's order are held at once, for its levels and for its second derivatives.
            curvatures = 2 * width**2 if bar.structure == FACTOR_ANALYTIC else 4 * width * bar.rank
            count = 6 * len(recipe.groupings[bar.group.text]) + curvatures
            check_memory(f"fitting {bar.text}", count * width**2, "Use fewer effects or fewer levels.")


def _check_rank(bar: Bar, rank: int, width: int) -> None:
    """Factors must leave a term no more parameters than its unstructured covariance has."""
    plain = replace(bar, structure="us", rank=None).text
    if rank >= width:
        lower = f"a d below {width}, or " * (width > 1)
        raise DataError(
            f"{bar.text} has {width} effect{'s' * (width > 1)}, so a rank of {rank} does not reduce it. Use {lower}"
            f"the unstructured term {plain}. If a column of numbers stands for categories, write factor() around it."
        )
    allowed = [d for d in range(1, width) if (width - d) ** 2 >= width + d]
    if bar.structure == FACTOR_ANALYTIC and rank not in allowed:
        lower = f"a d of at most {allowed[-1]}, " if allowed else ""
        raise DataError(
            f"{bar.text} has more parameters than the covariance of its {width} effects has entries, so the data "
            f"cannot identify them. Use {lower}rr() or the unstructured term {plain}."
        )


def _bars(recipe: Recipe) -> Iterator[tuple[Bar, ColumnPlan]]:
    """The terms that are written as bars, with their columns. Other builders make their own checks."""
    return ((p.builder.bar, p.plan) for pieces in recipe.pieces for p in pieces if isinstance(p.builder, BarTerm))


def check_related(recipe: Recipe, rows: Rows, observation_effects: bool) -> None:
    """Related levels need not repeat, since it is their relationships that tell their variance from the residual's."""
    for bar, term in zip(recipe.bars, rows.random, strict=True):
        if not (related := recipe.groupings[bar.group.text].related):
            continue
        if len(used := np.unique(term.indicators.indices)) < 2:
            raise _one_level(bar.group.name, related.levels[used])
        unrepeated = len(used) == len(rows.index) and term.has_one_level_a_row
        if unrepeated and not observation_effects and related.is_identity_on(used):
            raise DataError(
                f"each level of {bar.group.name} has one row, and the {related.kind} relates none of those levels to "
                "another, so their variance cannot be told from the residual variance. Check that the relationship's "
                "labels are the same as in the data, and that it connects those levels."
            )


def _one_level(name: str, levels: Any) -> DataError:
    return DataError(
        f"the grouping factor {name} has only one level, {listing(levels)}, in the rows used. "
        "A variance between groups needs at least two."
    )


def check_groups(recipe: Recipe, n_rows: int, observation_effects: bool) -> None:
    """A term needs two groups, and fewer effects than rows unless there is no residual variance to confuse it with."""
    linked = {group.text for groups in linked_groups(recipe.model.bars) for group in groups}
    for bar, layout in _bars(recipe):
        grouping, name = recipe.groupings[bar.group.text], bar.group.name
        n_effects = len(grouping) * layout.width
        if len(grouping) < 2:
            raise _one_level(name, grouping.index())
        if grouping.related or bar.group.has_members or bar.group.text in linked:
            continue
        if len(grouping) >= n_rows and not observation_effects:
            raise DataError(
                f"the grouping factor {name} has as many levels as there are observations ({n_rows:,}), so its "
                "variance cannot be told from the residual variance. Group by a column whose values repeat."
            )
        if bar.structure == "us" and n_effects >= n_rows + observation_effects:
            raise DataError(
                f"{bar.text} has {n_effects:,} random effects ({layout.width} for each of {len(grouping):,} levels "
                f"of {name}) for only {n_rows:,} observations, so its variances cannot be identified. "
                "Give it fewer effects." + (AS_RESIDUAL if bar.written.kind == "call" else "")
            )


def check_time_steps(recipe: Recipe) -> None:
    """ar1 takes consecutive columns to be one step apart, whatever they are and whatever their labels say."""
    for bar, plan in _bars(recipe):
        if bar.structure != "ar1":
            continue
        if bar.effects.intercept or len(bar.effects.variables) != 1 or plan.width == 1:
            time = bar.effects.variables[0].text if bar.effects.terms else "time"
            time = time if time.startswith(("factor(", "as.factor(", "ordered(")) else f"factor({time})"
            warn(
                f"{bar.text} takes its columns, {listing(plan.names())}, to be the occasions, as lme4 does. For a "
                f"correlation that decays between occasions, write ar1(0 + {time} | {bar.group.text}).",
                DataWarning,
            )
            continue
        coding = recipe.random_codings[bar.effects.variables[0].text]
        names = [] if coding.levels is None else labels(coding.levels)
        parts = [_NUMBERED.fullmatch(name) for name in names]
        if len(names) > 2 and all(parts) and len({(part[1], part[3]) for part in parts if part}) == 1:
            steps = np.diff([float(part[2]) for part in parts if part])
            if not np.allclose(steps, steps[0], rtol=1e-3, atol=0):
                shown = listing(names, 12)
                warn(f"{bar.text} takes its levels to be in order and evenly spaced: {shown}.", DataWarning)


def warn_if_slopes_differ(recipe: Recipe, values: Mapping[str, Value], contrasts: Any) -> None:
    """``contrasts=`` leaves random slopes alone, and R's ``options(contrasts =)`` does not."""
    asked = recipe.codings
    if isinstance(contrasts, str):
        asked = learn_codings(recipe.model.effect_variables, values, contrasts)
    for bar, plan in _bars(recipe):
        reduced = {part.variable: part.coding for parts in plan.parts for part in parts if not part.full}
        for text, own in reduced.items():
            if own.levels is not None and text in asked and not _same_model(bar, own, asked[text]):
                warn(
                    f"contrasts= does not reach the random slopes of {text} in {bar.text}, and that term is another "
                    "model under each coding. Pass the same contrasts as random_contrasts= for the model that R fits "
                    "under options(contrasts =), or random_contrasts={} to keep the slopes' default coding.",
                    DataWarning,
                )


def warn_if_predictors_differ(recipe: Recipe, values: Mapping[str, Value], contrasts: Any) -> None:
    """``contrasts=`` leaves the other predictors alone, and glmmTMB's does not."""
    for name in recipe.further:
        plan = recipe.plans[name]
        nodes = [node for node in plan.terms.variables if not node.is_call("C")]
        asked = learn_codings(nodes, values, contrasts) if isinstance(contrasts, str) else recipe.codings
        reduced = {part.variable: part.coding for parts in plan.parts for part in parts if not part.full}
        for text in (node.text for node in nodes if node.text in reduced and node.text in asked):
            if not np.array_equal(reduced[text].by_level(), asked[text].by_level()):
                warn(
                    f"contrasts= does not reach the {name} formula, where {text} keeps its default coding. To code it "
                    f"there too, name the contrast in that formula, as in {name}='~ C({text}, sum)'.",
                    DataWarning,
                )


def _same_model(bar: Bar, first: Coding, second: Coding) -> bool:
    """An unstructured covariance sees only the span of the columns, and a diagonal one only their directions."""
    left, right = first.by_level().astype(float), second.by_level().astype(float)
    if left.shape != right.shape or bar.structure in ("us", REDUCED_RANK):
        return left.shape == right.shape
    if bar.structure in ("diag", FACTOR_ANALYTIC) and not bar.homogeneous:
        cosines = left.T @ right / np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
        return np.allclose(np.abs(cosines).max(axis=1), 1)
    return np.allclose(left, right)
