"""A fitted model as the layers below the public one see it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from rmixed._typing import Array
from rmixed.errors import (
    OptionError,
    RankDeficiencyWarning,
    listed,
    warn,
)
from rmixed.formula.design import Design, RandomTerm, Rows, Schema
from rmixed.formula.new_rows.condensed import Cells, cells_of, condensed
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.components import Components
from rmixed.mixed.core.covariances import terms_by_group
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.distribution import Distribution
from rmixed.mixed.core.estimate import Estimate, ParameterForInterval, information_criteria
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.parameters import Parameter, plain_parameters, table_of
from rmixed.mixed.core.parts import FromLme4, Gaussian, Linearised, ResidualModel
from rmixed.mixed.core.related import with_estimated_relations
from rmixed.mixed.core.structures import full_rank, is_smooth, structure_of, theta_counts

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Fit(Distribution, Components):
    """A design, the options, and the estimate. All that `cache` holds can be rebuilt from these.

    What only some models have is in the parts `gaussian`, `residual_model` and `lme4`, each None for the others.
    """

    design: Design
    options: FitOptions
    estimate: Estimate
    cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "design", with_estimated_relations(self.design, self.estimate.blocks))
        if any(term.rank for term in self.schema.terms):
            pairs = zip(self.schema.terms, self.estimate.terms, strict=True)
            terms = tuple(replace(own, reduced_rank=full_rank(term)) for term, own in pairs)
            object.__setattr__(self, "estimate", replace(self.estimate, terms=terms))

    def cached(self, name: str, compute: Callable[[], Value]) -> Value:
        """A value that is computed once for this fit. A copy made by `dataclasses.replace` begins without any."""
        if name not in self.cache:
            self.cache[name] = compute()
        return self.cache[name]

    @property
    def gaussian(self) -> Gaussian | None:
        return None

    @property
    def residual_model(self) -> ResidualModel | None:
        return None

    @property
    def lme4(self) -> FromLme4 | None:
        return None

    @property
    def schema(self) -> Schema:
        return self.design.schema

    @property
    def has_rows(self) -> bool:
        """Whether `design.rows` is at hand."""
        return self.design.held_rows is not None

    def over_rows(self, function: Callable[[Fit], Value]) -> list[Value]:
        """`function` of this fit. If its rows are in partitions, of a copy with the rows of each that has any."""
        return [function(self)]

    @property
    def grid_design(self) -> Design:
        """What a reference grid is made from: the design, or some rows that stand for those in partitions."""
        if self.has_rows:
            return self.design
        return self.cached("grid design", lambda: condensed(self.design, self.over_rows(_cells)))

    @property
    def has_cross_products(self) -> bool:
        """Whether the criterion can be evaluated, from the rows or from sums over them."""
        return self.has_rows or "model" in self.cache

    @property
    def solver(self) -> str:
        """The solver that gives the estimate's own criterion again, whatever "auto" would choose on this machine."""
        if self.options.solver != "auto":
            return self.options.solver
        return "iterative" if self.estimate.convergence.probes else "exact"

    @property
    def groups(self) -> dict[str, list[int]]:
        """The terms of each grouping factor. Those of the population have none."""
        every = terms_by_group(self.schema).items()
        return {group: terms for group, terms in every if not self.schema.terms[terms[0]].population}

    @property
    def group_terms(self) -> list[RandomTerm]:
        """The terms that belong to a grouping factor."""
        return [term for term in self.schema.terms if not term.population]

    def smooth_terms(self, predictor: str | None = None) -> list[int]:
        """The positions of the population's terms, in one predictor or in all."""
        return [t for t, term in enumerate(self.schema.terms) if term.population and predictor in (None, term.feeds[0])]

    def require_terms(self, what: str) -> None:
        if not self.groups:
            lack = "no random term but its smooths" if self.schema.terms else "no random term"
            raise OptionError(f"{what} is about the random effects, and {self.schema.formula} has {lack}.")

    def require_residual_model(self) -> ResidualModel:
        if (model := self.residual_model) is None:
            raise OptionError(
                "this model's residuals are independent, so sigma describes them. For correlated residuals, fit with "
                "residual='us(visit | subject)' or with rmixed.mmrm."
            )
        return model

    @property
    def relative_factors(self) -> list[Array]:
        """Each term's Λ."""
        return [term.factor for term in self.estimate.terms]

    @property
    def covariances(self) -> list[Array]:
        """Each term's covariance matrix."""
        return [self.effect_scale**2 * factor @ factor.T for factor in self.relative_factors]

    @property
    def theta(self) -> Array:
        pairs = zip(self.schema.terms, self.relative_factors, strict=True)
        return np.concatenate([np.zeros(0), *(structure_of(term).theta(factor) for term, factor in pairs)])

    @property
    def parameters(self) -> list[Parameter]:
        """The table of all of them."""
        return self.cached("parameters", lambda: table_of(self))

    @property
    def own_parameters(self) -> list[Parameter]:
        """Those that are neither a random term's nor a listed coefficient."""
        return self.cached("own", lambda: [*(named := self.named_parameters()), *plain_parameters(self, named)])

    def named_parameters(self) -> list[Parameter]:
        """Those of the residual or the family, which this kind of fit names and reports in its own way."""
        return []

    @property
    def n_parameters(self) -> int:
        return len(self.estimate.beta) + sum(theta_counts(self.schema)) + self.n_other_parameters

    @property
    def residual_degrees(self) -> int:
        return self.estimate.nobs - (self.n_parameters if self.schema.terms else len(self.estimate.beta))

    @property
    def description(self) -> str:
        """The formula, with any correlated residuals, and those of the further predictors."""
        further = "".join(f", {part.name} {part.predictor.formula}" for part in self.further)
        further += f", thresholds {self.form_of_thresholds}" * bool(self.form_of_thresholds)
        return self.schema.formula + (f" + {model.text}" if (model := self.residual_model) else "") + further

    @property
    def information(self) -> dict[str, float]:
        """``loglik``, ``aic`` and ``bic``."""
        found = information_criteria(self.estimate.criterion, self.n_parameters, self.estimate.nobs)
        return {name: float(value) for name, value in found.items()}

    def linear_predictor(self, rows: Rows, terms: Iterable[int] | None = None) -> Array:
        """Xβ + offset + Zb over the chosen terms, by default all. An unknown level adds nothing.

        The rows may have all of the schema's terms, or only the chosen ones.
        """
        total = rows.X @ self.main.full_beta
        if rows.offset is not None:
            total += rows.offset
        for place, t in enumerate(range(len(self.schema.terms)) if terms is None else terms):
            at = t if len(rows.random) == len(self.schema.terms) else place
            total += rows.random[at].contribution(self.estimate.terms[t].modes)
        return total

    @property
    def method(self) -> str:
        """How the model was fitted, for a heading."""
        return "REML" if self.options.reml else "maximum likelihood"

    @property
    def remarks(self) -> list[str]:
        """Sentences that a summary of this kind of model should show."""
        return []

    @property
    def cautions(self) -> list[str]:
        """What a user is warned of, besides the estimate's rank and convergence."""
        return []

    @property
    def causes_of_stall(self) -> list[str]:
        """Sentences on what in the data kept the search from an optimum."""
        return []

    @property
    def singular_terms(self) -> list[int]:
        """The positions of the terms that have lost a rank. A smooth that is a line is not among them."""
        return [
            t for t, own in enumerate(self.estimate.terms) if own.is_singular and not is_smooth(self.schema.terms[t])
        ]

    @property
    def boundaries(self) -> list[str]:
        """A clause for each singular term, and for each other parameter that is at its limit."""
        pairs = [(self.schema.terms[t], self.estimate.terms[t]) for t in self.singular_terms]
        ranks = [
            f"{term.text}{f' in {term.feeds[0]}=' * (self.schema.main not in term.feeds)} has rank {e.rank} of "
            f"{e.full_rank}"
            for term, e in pairs
        ]
        return [*ranks, *self.lacks_of_specific_variance, *self.estimate.boundaries]

    @property
    def lacks_of_specific_variance(self) -> list[str]:
        """A clause for each term of full rank in which the factors explain some effects wholly."""
        return [
            f"{term.text} has no specific variance for {', '.join(term.columns[j] for j in lacking)}"
            for term, own in zip(self.schema.terms, self.estimate.terms, strict=True)
            if term.rank and not own.is_singular
            if (lacking := structure_of(term).without_specific_variance(own.factor))
        ]

    @property
    def separated(self) -> tuple[str, ...]:
        """The coefficients that have no finite estimate, and are held at arbitrary values."""
        return ()

    @property
    def is_singular(self) -> bool:
        """Whether any parameter is at its limit."""
        return bool(self.boundaries)

    @property
    def n_other_parameters(self) -> int:
        """The number of parameters besides the listed coefficients and the random terms'."""
        return sum(parameter.free for parameter in self.own_parameters)

    def draw_with_effects(self, centre: Array, effects: Mapping[int, Array], rng: np.random.Generator) -> Array:
        """The same with new effects for some terms, given the linear predictor of all the other terms."""
        random = self.design.rows.random
        return self.draw(sum((random[t].contribution(own) for t, own in effects.items()), centre), rng)

    @abstractmethod
    def point(self) -> CriterionValue:
        """The criterion at the estimate, with exact derivatives. It holds a factorisation."""

    def free_point(self) -> CriterionValue:
        """As `point`, but no scale is profiled out: each is among the point's `extra_blocks`."""
        return self.point()

    def other_parameters(self) -> dict[str, ParameterForInterval]:
        """The slopes of the `named_parameters` along the first extra blocks of `free_point`."""
        return {}

    def linearised(self) -> Linearised | None:
        """None unless random terms feed other predictors than the main one, which working weights cannot describe."""
        return None

    def coefficient_slopes(self) -> Array | None:
        """For each listed coefficient, its slope along `free_point`'s extra blocks, if it is among them."""
        return None

    @property
    def expected_precisions(self) -> Array | None:
        """The same where those are positive for any response, and else their expectation."""
        return self.precisions

    @abstractmethod
    def conditional_covariances(self) -> dict[str, Array]:
        """By grouping factor, the (levels, q, q) covariances of its terms' effects given the data and the estimate."""

    @abstractmethod
    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> Self:
        """The fit to another response or with other options, from the factors `start` or else from this estimate."""

    @abstractmethod
    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> Self:
        """The same kind of model fitted to another design."""

    def criterion_without_terms(self) -> float:
        """The least criterion of the same model with no random term."""
        design, rows = self.design, replace(self.design.rows, random=RandomDesign((), self.estimate.nobs))
        design = replace(design, schema=replace(design.schema, terms=()), held_rows=rows)
        return self.with_design(design, replace(self.options, verbose=False, prior=None)).estimate.criterion

    def shifted(self, offset: Array) -> Self:
        """The fit with this added to the offset, from this estimate. Only its criterion and factors are of use."""
        rows = self.design.rows
        rows = replace(rows, offset=offset if rows.offset is None else rows.offset + offset)
        return self.with_design(replace(self.design, held_rows=rows), None, self.relative_factors)

    def without_rows(self, absence: str) -> Fit:
        """The estimate without the rows, sums and factorisations. `absence` says where the rows are."""
        return replace(self, design=Design(self.schema, None, absence=absence))


def _cells(fit: Fit) -> Cells:
    return cells_of(fit.design)


def announce_dropped(dropped: Sequence[str], owner: str = "") -> None:
    if dropped:
        text = f"The fixed effects{owner} are rank deficient, so these columns were dropped: {listed(dropped)}."
        warn(text, RankDeficiencyWarning)


def check_estimable(fit: Fit, rows: Rows) -> None:
    """Warn of new rows whose prediction depends on which of the collinear columns were dropped."""
    for name, (X, _) in rows.predictors.items():
        if (part := fit.component(name)).dropped and (count := int((~part.estimable(X)).sum())):
            warn(
                f"The data do not determine the prediction for {count:,} of the new rows: it depends on the dropped "
                f"columns{f' of {name}=' * (not part.is_listed)} ({listed(part.dropped)}), whose coefficients were "
                "taken as zero.",
                RankDeficiencyWarning,
            )
