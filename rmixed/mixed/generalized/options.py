"""The choices that a generalised fit is made with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

from rmixed.errors import OptionError
from rmixed.formula.design import Design, Rows, Schema
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.generalized.families import Family, Link, family_of, link_of
from rmixed.mixed.generalized.held import held_sides
from rmixed.mixed.generalized.laplace.grid import check_grid

_MOST_NODES = 100
_WITH_DISPERSION = {
    "binomial": "beta_binomial",
    "poisson": "negative_binomial",
    "truncated_poisson": "truncated_negative_binomial",
}


@dataclass(frozen=True, kw_only=True)
class GeneralizedOptions(FitOptions):
    """A `link` of None is the family's default."""

    family: str
    link: str | None = None
    nAGQ: int = 1
    reml: bool = False
    family_parameters: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        link_of(self.distribution, self.link)
        held = {name: float(value) for name, value in (self.family_parameters or {}).items()} if self.held else None
        object.__setattr__(self, "family_parameters", held)
        if self.reml:
            raise OptionError("REML does not apply to glmer, which always maximises the likelihood.")
        if self.sigma is not None:
            raise OptionError("sigma= is for lmer. In glmer the family sets each row's variance.")
        if isinstance(self.nAGQ, bool) or not (isinstance(self.nAGQ, Integral) and 0 <= self.nAGQ <= _MOST_NODES):
            raise OptionError(f"nAGQ must be a whole number from 0 to {_MOST_NODES}, not {self.nAGQ!r}.")

    @property
    def distribution(self) -> type[Family]:
        return family_of(self.family)

    @property
    def link_function(self) -> Link:
        return link_of(self.distribution, self.link)

    @property
    def held(self) -> dict[str, float]:
        """The sides that `family_parameters` fixes, on the scales of their links."""
        return held_sides(self.distribution, self.family_parameters)

    @property
    def is_linear(self) -> bool:
        return (self.distribution.name, self.link_function.name) == ("gaussian", "identity")

    def completed(self, family: Family, schema: Schema, rows: Rows | None) -> Family:
        """The family of some rows, with whatever this kind of model puts around it."""
        return family

    def refuse_linear(self, design: Design) -> None:
        """A model that `lmer` fits is not fitted here as well."""
        schema = design.schema
        offsets = [own.offset for own in design.rows.others.values() if own.offset is not None]
        is_plain = self.is_linear and not offsets and not (schema.is_censored or self.held)
        if is_plain and all(set(term.feeds) == {schema.main} for term in schema.terms):
            raise OptionError(f"for family={self.family!r} use lmer, which needs no approximation, or name a link=.")

    def check_design(self, design: Design) -> None:
        """Refuse the parts of a model that the family or the approximation cannot have."""
        family, schema = self.distribution.for_schema(design.schema), design.schema
        if schema.residual or (design.source and design.source.options.residual is not None):
            raise OptionError("residual= is for linear models, since a family sets each row's variance. Use lmer.")
        if DISPERSION in schema.predictors and DISPERSION not in family.sides:
            instead = _WITH_DISPERSION.get(family.name)
            advice = f"Use family={instead!r}, which has one." if instead else "Leave dispersion= out."
            raise OptionError(f"family={family.name!r} has no dispersion for dispersion= to describe. {advice}")
        if DISPERSION in schema.predictors and DISPERSION in self.held:
            name = family.sides[DISPERSION].name
            raise OptionError(f"{name} is both held by family_parameters= and modelled by dispersion=. Leave one out.")
        if design.source and DISPERSION in design.source.options.predictors and DISPERSION not in schema.predictors:
            raise OptionError("the dispersion formula has no columns. Write dispersion='~ 1', or leave it out.")
        check_grid(design, self.nAGQ)
