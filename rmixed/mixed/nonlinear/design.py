"""From the arguments of ``nlmer`` to a design: which names are parameters, and what predicts each."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from rmixed.errors import DataWarning, OptionError, did_you_mean, listing, warn
from rmixed.formula.design import MEAN, Design
from rmixed.formula.design.build import make_design
from rmixed.formula.design.options import DesignOptions
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.design.refusals import check_options
from rmixed.formula.design.variants import rebuild, source_of
from rmixed.formula.language.curve import PI, Curve, three_parts, update_three_parts
from rmixed.formula.language.formula import parse_formula, split_parts, update_formula
from rmixed.formula.language.syntax import Node, quote_name
from rmixed.formula.language.terms import summands
from rmixed.formula.variables.censoring import response_kind
from rmixed.formula.variables.table import Table, as_table
from rmixed.mixed.core.estimate import DISPERSION, ZERO_INFLATION
from rmixed.mixed.generalized.estimate import SHAPE
from rmixed.mixed.nonlinear.errors import ERRORS
from rmixed.mixed.nonlinear.expression import self_starting

# Names that already stand for a predictor, a block of the estimate or a scale of prediction.
_TAKEN = {MEAN, SHAPE, ZERO_INFLATION, "response", "link", *(side for kind in ERRORS.values() for side in kind.sides)}
_FIXED = "as in fixed='Asym ~ x' or fixed=['Asym ~ x', 'xmid + scal ~ group']"


def nonlinear_arguments(
    formula: str, table: Table, fixed: Any, started: Collection[str], functions: Any, dispersion: Any = None
) -> tuple[str, dict[str, Any]]:
    """The formula and the options that `build_design` needs. `started` has the names that have a start."""
    check_options(DesignOptions(functions=functions).changed(dispersion=dispersion))
    sides = dict(_read_fixed(fixed))
    parts = three_parts(formula)
    whole = " ~ ".join(part.text for part in parts) if "\n" in formula.strip() else formula.strip()
    curve = Curve(whole, _parameters(parts[1], table, started, functions or {}))
    for name in sides.keys() - set(curve.parameters):
        raise OptionError(
            f"fixed= names {name!r}, which is not a parameter of the curve.{did_you_mean(name, curve.parameters)} "
            f"The parameters are {listing(curve.parameters, 20)}."
        )
    (main, text), *others = curve.formulas(sides).items()
    if dispersion is not None:
        _refuse_random(parse_formula(dispersion).args[-1], "in nlmer, dispersion= has only fixed terms.")
        others.append((DISPERSION, dispersion))
    options = {
        "main": main,
        "predictors": dict(others),
        "curve": curve.text,
        "response": response_kind(text, "numeric"),
    }
    return text, options | {"require_random": False, "observation_effects": True}


def nonlinear_design(formula: str, table: Table, fixed: Any, started: Collection[str], **arguments: Any) -> Design:
    """The other `arguments` are those of `build_design`."""
    dispersion = arguments.pop(DISPERSION, None)
    text, own = nonlinear_arguments(formula, table, fixed, started, arguments.get("functions"), dispersion)
    return make_design(text, table, DesignOptions().changed(**arguments, **own))


def changed_design(design: Design, formula: str | None, started: Collection[str], changes: dict[str, Any]) -> Design:
    """A formula in ``fixed`` replaces that of its parameters, and a dot in it stands for the old one."""
    recipe, source = recipe_of(design.schema), source_of(design)
    for name in changes.keys() & {"offset", "residual", "random_contrasts", "thresholds", ZERO_INFLATION}:
        raise OptionError(f"nlmer takes no {name}=.")
    text = design.schema.formula if formula is None else update_three_parts(design.schema.formula, formula)
    table = source.table if changes.get("data") is None else as_table(changes["data"])
    names = three_parts(text)[1].names()
    kept = [name for name in design.schema.recipe.curve.parameters if name in names]
    sides = {name: recipe.fixed_text(name) for name in kept}
    for name, right in _read_fixed(changes.pop("fixed", None), dots=True):
        sides[name] = update_formula(sides.get(name, "~ 1"), f"~ {right}")
    fixed = [f"{quote_name(name)} {right}" for name, right in sides.items()]
    dispersion = changes.pop(DISPERSION, old := source.options.predictors.get(DISPERSION))
    if isinstance(dispersion, str) and "~" in dispersion:
        dispersion = update_formula(old or "~ 1", dispersion)
    functions = changes.get("functions", source.options.functions)
    fresh = [name for name in own_start_names(three_parts(text)[1], functions or {}) if name not in table.keys]
    main, own = nonlinear_arguments(text, table, fixed, [*kept, *fresh, *started], functions, dispersion)
    return rebuild(design, main, **changes, **own)


def _read_fixed(fixed: Any, dots: bool = False) -> Iterator[tuple[str, str]]:
    """Each parameter that nlme's formulas name, with its right side."""
    texts = [] if fixed is None else [fixed] if isinstance(fixed, str) else fixed
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) and "~" in text for text in texts)):
        raise OptionError(f"fixed must be a formula or a list of them, {_FIXED}, not {fixed!r}.")
    seen: set[str] = set()
    for tree in map(parse_formula, texts):
        if len(tree.args) < 2 or any(not added or node.kind != "name" for added, node in summands(tree.args[0])):
            raise tree.error(f"the left side of a formula in fixed= names parameters, {_FIXED}.")
        _refuse_random(right := tree.args[1], "random terms belong in the third part of the model's formula.")
        if ("." in right.names() and not dots) or right.text in ("0", "-1"):
            raise right.error("write out the predictors. To hold a parameter, write its value in the curve.")
        for _, node in summands(tree.args[0]):
            if node.value in seen:
                raise node.error(f"fixed= has two formulas for {node.value}.")
            seen.add(node.value)
            yield node.value, right.text


def _refuse_random(node: Node, message: str) -> None:
    for _, written in split_parts(node).random:
        raise written.error(message)


def own_start_names(mean: Node, functions: Mapping[str, Any]) -> list[str]:
    """The parameters of a curve that is one self-starting call, with a name of its own in the place of each."""
    if (curve := self_starting(mean, functions)) is None:
        return []
    arguments = curve.matched(mean.unbracketed())
    names = [node.value for node in arguments[curve.n_data :] if node.kind == "name"]
    read = {name for node in arguments[: curve.n_data] for name in node.names()}
    return names if len(set(names) - read) == len(arguments) - curve.n_data else []


def _parameters(mean: Node, table: Table, started: Collection[str], functions: Mapping[str, Any]) -> tuple[str, ...]:
    """In the order of the curve."""
    names, own = mean.names(), own_start_names(mean, functions)
    # A key of start= is a parameter, or one of its coefficients, such as Asym.x.
    owners = {key: key if key in names else _owner(key, names) for key in started}
    for key in (key for key, owner in owners.items() if owner is None):
        raise OptionError(f"start= names {key!r}, which is not in the curve {mean.text}.{did_you_mean(key, names)}")
    given = set(owners.values())
    found = given | {name for name in own if not (given and name in table.keys)}
    for node in (node for node in mean.walk() if node.kind == "name"):
        _check_name(node, table, node.value in found, bool(given))
    if not found:
        raise mean.error("the curve has no parameter, since all its names are columns. Name its parameters in start=.")
    if hidden := [name for name in names if name in found and name in table.keys]:
        warn(f"The curve takes {listing(hidden)} as parameters, and does not read the columns so named.", DataWarning)
    return tuple(name for name in dict.fromkeys([*own, *names]) if name in found)


def _owner(coefficient: str, names: Collection[str]) -> str | None:
    return max((name for name in names if coefficient.startswith(f"{name}.")), key=len, default=None)


def _check_name(node: Node, table: Table, is_parameter: bool, has_start: bool) -> None:
    name = node.value
    if is_parameter and name in _TAKEN:
        raise node.error(f"{name!r} has a meaning of its own in a fitted model, so give this parameter another name.")
    if not is_parameter and name == PI and name in table.keys:
        raise node.error("pi in a curve is 3.14159..., but the data have a column of that name too. Rename the column.")
    if not is_parameter and name != PI and name not in table.keys:
        lacking = "" if has_start else "this curve is not self-starting, and "
        raise node.error(
            f"{lacking}{name!r} is neither a column of the data nor a parameter with a start."
            f"{did_you_mean(name, table.keys)} If it is a parameter, give start={{{name!r}: ...}}."
        )
