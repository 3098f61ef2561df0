"""The distributions of a response, each with its link. A new one is a subclass of `Family`, listed here."""

from __future__ import annotations

from rmixed.errors import OptionError, check_option
from rmixed.mixed.generalized.families.base import Expansion, Family
from rmixed.mixed.generalized.families.binomial import Cloglog, Logit, Probit
from rmixed.mixed.generalized.families.counts import NegativeBinomial, Poisson
from rmixed.mixed.generalized.families.gamma import InverseGamma, LogGamma

__all__ = ["Expansion", "Family", "family_of"]

# A family's first link is its default, as in R.
_FAMILIES: tuple[type[Family], ...] = (Logit, Probit, Cloglog, Poisson, NegativeBinomial, InverseGamma, LogGamma)
_OTHER_SPELLINGS = {"Gamma": "gamma", "nbinom2": "negative_binomial", "negative.binomial": "negative_binomial"}
_QUASI = {
    "quasipoisson": "use family='negative_binomial'",
    "quasibinomial": "use family='binomial' with a random intercept for each row",
}


def family_of(name: object, link: object = None) -> type[Family]:
    if isinstance(name, str):
        if name.lower() in ("gaussian", "normal"):
            raise OptionError(_gaussian_advice(name, link))
        if name in _QUASI:
            raise OptionError(f"family={name!r} has no likelihood to maximise. For overdispersion, {_QUASI[name]}.")
        name = _OTHER_SPELLINGS.get(name, name)
    check_option("family", name, dict.fromkeys(family.name for family in _FAMILIES))
    by_link: dict[object, type[Family]] = {family.link: family for family in _FAMILIES if family.name == name}
    if link is None:
        return next(iter(by_link.values()))
    check_option(f"link, for family={name!r},", link, by_link)
    return by_link[link]


def _gaussian_advice(name: str, link: object) -> str:
    if link in (None, "identity"):
        return f"for family={name!r} use lmer, which needs no approximation."
    return (
        f"family={name!r} with link={link!r} is not available: lmer has no links, and a transformed response is "
        "another model. For a positive response, family='gamma' has the links 'log' and 'inverse'."
    )
