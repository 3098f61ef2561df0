"""Simpler random parts for a model, each fitted to the same rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import NamedTuple

from rmixed._progress import Progress
from rmixed.errors import RmixedError
from rmixed.formula import rebuild
from rmixed.formula.language.bars import Bar, expand_bar
from rmixed.formula.language.formula import read_formula, split_parts
from rmixed.formula.language.structures import REDUCED_RANK, UNSTRUCTURED
from rmixed.formula.language.syntax import Node
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.identification import confoundings
from rmixed.mixed.search.starts import carried_over

# Of single changes, so many are fitted. Those that simplify every troubled term at once come on top.
_MOST_SINGLE = 8

Effect = tuple[Node, ...]


@dataclass(frozen=True)
class Suggestion:
    """`change` is the rise of the criterion, for so many `fewer` parameters."""

    formula: str
    change: float
    fewer: int
    singular: bool


def suggestions(fit: Fit, troubled: Sequence[int], confounded: bool) -> list[Suggestion]:
    """Simplifications of the terms numbered: those that are not singular first, and then by their loss of fit.

    A term of reduced rank, which loses no fit, follows the others. If the model's design is `confounded`, only those
    that mend this are kept.
    """
    if fit.design.source is None or fit.schema.recipe is None:
        return []
    if not (troubled := [t for t in troubled if _can_be_respelled(fit, t)]):
        return []
    trials = _Trials(fit, confounded)
    bars = fit.schema.recipe.bars
    single = [{t: text} for t in troubled for text in _simpler_terms(fit, t)]
    with Progress("Fitting simpler models") as progress:
        for changes in islice(single, _MOST_SINGLE):
            trials.attempt(_formula(fit, changes))
            progress.update()
        trials.attempt(_formula(fit, {t: _intercept(bars[t]) for t in troubled}))
        trials.prune(_formula(fit, {t: _uncorrelated(fit, t) or bars[t].text for t in troubled}))
        plain = set(trials.found)
        if not confounded:
            trials.prune(_formula(fit, {t: _at_its_rank(fit, t) for t in troubled}))
    found = sorted(
        trials.found.values(), key=lambda s: (s.singular, s.formula not in plain, round(s.change, 4), -s.fewer)
    )
    # A singular model is no help if a simpler one that is not fits as well.
    regular = [s for s in found if not s.singular]
    return [
        s for s in found if not (s.singular and any(r.change < s.change + 1e-4 and r.fewer >= s.fewer for r in regular))
    ]


class _Trials:
    def __init__(self, fit: Fit, confounded: bool) -> None:
        self._fit, self._confounded, self._fits = fit, confounded, {_formula(fit, {}): fit}
        self.found: dict[str, Suggestion] = {}

    def attempt(self, formula: str) -> Fit | None:
        """Fit a formula, once, and note it if it is simpler. One that cannot be fitted is no suggestion."""
        fit = self._fit
        if formula not in self._fits:
            try:
                design = rebuild(fit.design, formula, same_rows=True, require_random=False)
                new = fit.with_design(
                    design, fit.options, carried_over(design.schema, fit.schema, fit.relative_factors)
                )
            except RmixedError:
                return None
            self._fits[formula] = new
            change, fewer = new.estimate.criterion - fit.estimate.criterion, fit.n_parameters - new.n_parameters
            if fewer > 0 and new.estimate.convergence.converged and not (self._confounded and confoundings(new)):
                self.found[formula] = Suggestion(formula, change, fewer, bool(new.singular_terms))
        return self._fits[formula]

    def prune(self, formula: str) -> None:
        """Take out the terms without any variance until none is left."""
        while (fit := self.attempt(formula)) is not None:
            empty = {t: "" for t, term in enumerate(fit.estimate.terms) if not term.rank and _can_be_respelled(fit, t)}
            if not empty:
                return
            formula = _formula(fit, empty)


def _can_be_respelled(fit: Fit, t: int) -> bool:
    """A suggestion is a formula of the main predictor, in which only plain bars are changed."""
    return fit.schema.recipe.is_one_bar(t) and fit.schema.terms[t].feeds[0] == fit.schema.main


def _formula(fit: Fit, changes: dict[int, str]) -> str:
    """The formula in which the terms numbered have other texts, or none. All else keeps its spelling."""
    recipe = fit.schema.recipe
    texts = {recipe.bars[t]: text for t, text in changes.items()}
    formula = read_formula(fit.schema.formula)
    parts = split_parts(formula.tree.args[-1])
    pieces = [f"{'+' if added else '-'} {node.text}" for added, node in (*parts.fixed, *parts.offsets)] or ["1"]
    for written, bars in groupby(recipe.formula.bars, key=lambda bar: bar.written):
        pieces += [f"+ {text}" for text in _respelled(written, list(bars), texts)]
    return f"{formula.response.text if formula.response else ''} ~ {' '.join(pieces).removeprefix('+ ')}"


def _respelled(written: Node, bars: list[Bar], texts: dict[Bar, str]) -> list[str]:
    """What becomes of one written term, which stands for these `bars`."""
    kept = [bar for bar in bars if texts.get(bar, bar.text)]
    untouched = all(texts.get(bar, bar.text) == bar.text for bar in kept)
    if untouched and len(kept) == len(expand_bar(written)) and written.kind != "operator":
        return [written.text]
    if untouched and len(kept) > 1 and written.unbracketed().value == "||" and len({b.group.text for b in kept}) == 1:
        effects = [effect for bar in kept for effect in bar.effects.terms]
        return [_text(kept[0], kept[0].effects.intercept, effects, "||")]
    return [texts.get(bar, bar.text) for bar in kept]


def _simpler_terms(fit: Fit, t: int) -> Iterator[str]:
    """Without an effect that no other contains, without correlations, and without anything."""
    bar = fit.schema.recipe.bars[t]
    effects = bar.effects.terms
    if uncorrelated := _uncorrelated(fit, t):
        yield uncorrelated
    if len(effects) + bar.effects.intercept > 1:
        sets = [{node.text for node in effect} for effect in effects]
        for effect, own in zip(effects, sets, strict=True):
            if not any(own < other for other in sets):
                yield _text(bar, bar.effects.intercept, [other for other in effects if other is not effect])
    if effects:
        yield _intercept(bar)
    if not effects or not fit.estimate.terms[t].rank or len(fit.schema.terms[t].columns) == 1:
        yield ""


def _at_its_rank(fit: Fit, t: int) -> str:
    """The term with as many factors as its estimate has. That fits as well, and is not singular."""
    bar, estimate = fit.schema.recipe.bars[t], fit.estimate.terms[t]
    if not (estimate.is_singular and estimate.rank and (bar.structure == UNSTRUCTURED or bar.rank)):
        return bar.text
    return replace(bar, structure=REDUCED_RANK, rank=estimate.rank).text


def _intercept(bar: Bar) -> str:
    return f"(1 | {bar.group.text})" if bar.effects.terms else ""


def _uncorrelated(fit: Fit, t: int) -> str:
    """Empty if the term has no correlations. The double bar would leave a factor's columns correlated."""
    bar, term = fit.schema.recipe.bars[t], fit.schema.terms[t]
    if len(term.columns) == 1 or bar.structure == "diag":
        return ""
    if bar.structure == "us" and list(term.columns[bar.effects.intercept :]) == list(bar.effects.labels):
        return _text(bar, bar.effects.intercept, bar.effects.terms, "||")
    return replace(bar, structure="diag", rank=None).text


def _text(bar: Bar, intercept: bool, effects: Iterable[Effect], operator: str = "|") -> str:
    kept = replace(bar.effects, intercept=intercept, terms=tuple(effects))
    if operator == "||":
        return f"({' + '.join([str(int(intercept)), *kept.labels])} || {bar.group.text})"
    return replace(bar, effects=kept).text if kept.terms else f"(1 | {bar.group.text})"


class Simpler(NamedTuple):
    residual: str
    parameters: int
    aic: float
    verdict: str


def simpler_structures(fit: Fit) -> list[Simpler]:
    """The special cases of the residuals' model on the same rows, if that model is stalled or at a limit."""
    troubled = bool(fit.estimate.boundaries) or not fit.estimate.convergence.converged
    if (model := fit.residual_model) is None or not (troubled and fit.has_rows and fit.design.source is not None):
        return []
    found = []
    for text in model.special_cases():
        try:
            new = fit.with_design(rebuild(fit.design, same_rows=True, residual=text))
        except RmixedError:
            continue
        if new.estimate.convergence.converged and (saved := fit.n_parameters - new.n_parameters) > 0:
            kind = "boundary" if new.boundaries else "interior"
            found.append(Simpler(text, len(model.parameters) - saved, new.information["aic"], kind))
    return sorted(found, key=lambda simpler: (simpler.verdict != "interior", simpler.aic))
