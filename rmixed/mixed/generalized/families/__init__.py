"""The distributions of a response. A new one is a subclass of `Family`, listed here."""

from __future__ import annotations

from rmixed.errors import OptionError, check_option
from rmixed.mixed.core.estimate import ZERO_INFLATION
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.beta import Beta
from rmixed.mixed.generalized.families.binomial import BetaBinomial, Binomial
from rmixed.mixed.generalized.families.categorical import Categorical
from rmixed.mixed.generalized.families.continuous import Gamma, Gaussian, InverseGaussian
from rmixed.mixed.generalized.families.conway_maxwell import ConwayMaxwellPoisson
from rmixed.mixed.generalized.families.counts import LinearNegativeBinomial, NegativeBinomial, Poisson
from rmixed.mixed.generalized.families.cumulative import Cumulative
from rmixed.mixed.generalized.families.generalized_poisson import GeneralizedPoisson
from rmixed.mixed.generalized.families.jets import Expansion
from rmixed.mixed.generalized.families.known_variance import KNOWN_VARIANCE, KnownVariance
from rmixed.mixed.generalized.families.lifetimes import Lognormal, Weibull
from rmixed.mixed.generalized.families.links import LINKS, Link
from rmixed.mixed.generalized.families.ordered_beta import OrderedBeta
from rmixed.mixed.generalized.families.student import StudentT
from rmixed.mixed.generalized.families.truncated import TruncatedNegativeBinomial, TruncatedPoisson
from rmixed.mixed.generalized.families.truncated_nbinom1 import TruncatedLinearNegativeBinomial
from rmixed.mixed.generalized.families.tweedie import Tweedie
from rmixed.mixed.generalized.families.zeros import ZeroInflated

__all__ = ["FAMILIES", "WRAPPERS", "Expansion", "Family", "Link", "family_of", "link_of"]

_CLASSES: tuple[type[Family], ...] = (
    *(Binomial, BetaBinomial, Beta, Categorical, Cumulative),
    *(Poisson, NegativeBinomial, LinearNegativeBinomial, TruncatedPoisson, TruncatedNegativeBinomial),
    *(TruncatedLinearNegativeBinomial, ConwayMaxwellPoisson, GeneralizedPoisson),
    *(Gamma, InverseGaussian, Tweedie, Gaussian, StudentT, Lognormal, Weibull, OrderedBeta),
)
FAMILIES = {family.name: family for family in _CLASSES}
# A formula for one of these predictors wraps whichever family the model has.
WRAPPERS = {ZERO_INFLATION: ZeroInflated.of, KNOWN_VARIANCE: KnownVariance.of}
# As R, glmmTMB and ordinal spell them.
_OTHER_SPELLINGS = {
    "Gamma": "gamma",
    "Gaussian": "gaussian",
    "normal": "gaussian",
    "nbinom2": "negative_binomial",
    "negative.binomial": "negative_binomial",
    "truncated_nbinom2": "truncated_negative_binomial",
    "inverse.gaussian": "inverse_gaussian",
    "t": "student_t",
    "t_family": "student_t",
    "ordbeta": "ordered_beta",
    "beta_family": "beta",
    "betabinomial": "beta_binomial",
    "ordinal": "cumulative",
    "multinomial": "categorical",
}
_QUASI = {"quasipoisson": "nbinom1", "quasibinomial": "beta_binomial"}


def family_of(name: object) -> type[Family]:
    if isinstance(name, str):
        if name in _QUASI:
            raise OptionError(
                f"family={name!r} has no likelihood to maximise. For overdispersion, use family={_QUASI[name]!r}."
            )
        name = _OTHER_SPELLINGS.get(name, name)
    check_option("family", name, FAMILIES)
    return FAMILIES[str(name)]


def link_of(family: type[Family], name: object = None) -> Link:
    """None is the family's default."""
    if name is None:
        return LINKS[family.links[0]]
    name = "1/mu^2" if isinstance(name, str) and name in ("inverse_square", "inverse_squared") else name
    check_option(f"link, for family={family.name!r},", name, family.links)
    return LINKS[str(name)]
