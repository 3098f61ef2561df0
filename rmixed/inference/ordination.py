"""The factors of an `rr` or `fa` term, whose effects are b = Lf + diag(u)e for independent standard normal f and e."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.design import RandomTerm
from rmixed.manifolds.fixed_rank import principal_rotation
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.structures import FactorAnalytic, ReducedRank, structure_of

# A factor this much smaller than the effects has vanished.
_VANISHED = 1e-7


class Ordination(NamedTuple):
    """L in its principal rotation, u², and each level's conditional mode of f."""

    term: RandomTerm
    loadings: Array
    specific_variances: Array
    scores: Array

    @property
    def names(self) -> list[str]:
        return [f"factor{k + 1}" for k in range(self.loadings.shape[1])]

    @property
    def shares(self) -> Array:
        """Each factor's part of the summed variances of the effects."""
        squares = (self.loadings**2).sum(0)
        return squares / (squares.sum() + self.specific_variances.sum() or 1.0)


def ordination(fit: Fit, name: str | None) -> Ordination:
    """The modes of f and e are the shortest that give the modes of b."""
    place = _chosen(fit, name)
    term, estimate = fit.schema.terms[place], fit.estimate.terms[place]
    structure = structure_of(term)
    assert isinstance(structure, ReducedRank | FactorAnalytic)
    loadings, specific = (fit.effect_scale * part for part in structure.parts(estimate.factor))
    loadings, specific = principal_rotation(loadings), specific if len(specific) else np.zeros(len(loadings))
    whole = np.hstack([loadings, np.diag(specific)])
    sizes = np.maximum(np.linalg.norm(whole, axis=1, keepdims=True), 1e-300)
    scores = np.linalg.lstsq(whole / sizes, estimate.modes.T / sizes, rcond=_VANISHED)[0]
    return Ordination(term, loadings, specific**2, scores[: loadings.shape[1]].T)


def _chosen(fit: Fit, name: str | None) -> int:
    places = {term.name: t for t, term in enumerate(fit.schema.terms) if term.rank}
    if not places:
        raise OptionError(
            "loadings and scores belong to a term such as rr(0 + species | site, d = 2) or fa(0 + place | variety), "
            "and this model has none. For the principal components of any other term, use pca()."
        )
    if name is None and len(places) > 1:
        raise OptionError(f"this model has several terms with factors. Give one of {list(places)} as term=.")
    check_option("term", name := next(iter(places)) if name is None else name, places)
    return places[name]
