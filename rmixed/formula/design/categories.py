"""What the formulas of a response of categories cannot have."""

from __future__ import annotations

from rmixed.errors import OptionError
from rmixed.formula.design.options import DesignOptions, Formulas
from rmixed.formula.terms import BarTerm
from rmixed.formula.terms.smooths import Smooth
from rmixed.formula.thresholds import FLEXIBLE, THRESHOLDS

# These do not take a term's columns to be in an order, which those of several categories are not.
_UNORDERED_STRUCTURES = ("us", "diag", "cs", "rr", "fa")


def check_categories(model: Formulas, options: DesignOptions) -> None:
    if options.response == "ordinal":
        _check_ordered(model)
    elif THRESHOLDS in options.predictors or options.spacing != FLEXIBLE:
        raise OptionError("thresholds= is for ordered categories. Use glmer or glm with family='cumulative'.")
    for own in model.all_builders if options.response == "categorical" else ():
        if not isinstance(own, BarTerm | Smooth):
            raise own.written.error("a categorical model takes no fields. For a surface, use a smooth such as s(x, y).")
        if own.bar.structure not in _UNORDERED_STRUCTURES:
            raise own.written.error(
                f"a categorical model has this term's effects in every category, and {own.bar.structure}() has no "
                "order for them. Use a plain term, or diag() for effects that are uncorrelated."
            )


def _check_ordered(model: Formulas) -> None:
    if not model.main.fixed.intercept:
        raise model.main.tree.error(
            "a cumulative model's thresholds stand for its intercept. Take the '0 +' or '- 1' out."
        )
    if (own := model.written.get(THRESHOLDS)) is None:
        return
    if model.builders[THRESHOLDS] or own.offsets:
        raise own.tree.error("thresholds= takes only fixed terms. Put random terms and offsets in the main formula.")
    if not own.fixed.intercept:
        raise own.tree.error("thresholds= needs its intercept. Take the '0 +' or '- 1' out.")
