"""The covariance of the errors of a row's predictors, where several of them have random effects.

It has three parts: how the predictors move with the parameters, while the modes follow those; ZᵢΣZᵢᵀ, for the
conditional covariance Σ of the effects; and the whole covariance of the effects of any level that is new. The rows
join those of the fit with weight zero, so that the selected inverse has every entry of Σ that they need.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.formula.design import Rows
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.z.joint_design import JointDesign
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.covariances import terms_by_group
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.core.joint_errors import JointErrors
from rmixed.mixed.generalized.estimate import whole_root
from rmixed.mixed.generalized.family_fit import FamilyFit
from rmixed.mixed.generalized.laplace.criterion import COEFFICIENTS, GeneralizedValue


class PredictorErrors(JointErrors):
    """For rows that have every term. A term that is left out has Z = 0.

    If they are to be `observed`, what the data may leave unbounded is taken as known: the family's parameters, and any
    separated coefficients.
    """

    def __init__(self, fit: FamilyFit, rows: Rows, observed: bool) -> None:
        self._fit, self._rows, point = fit, rows, fit.point(max(fit.options.nAGQ, 1))
        single = {DISPERSION} - fit.schema.predictors.keys()
        known = fit.estimate.blocks.keys() & rows.others | single
        self._sides = [name for name in fit.described.auxiliaries if name in known]
        self._names = [*fit.described.locations, *self._sides]
        self.count = len(self._names)
        self._centre = self._predictors(fit)
        covariances = self._of_parameters(point, observed) + self._of_effects(point) + self._of_new_levels()
        finite = np.isfinite(covariances).all(axis=(0, 1))
        values, axes = np.linalg.eigh(np.where(finite, covariances, 0.0).transpose(2, 0, 1))
        self._root = np.where(finite, (axes * np.sqrt(values.clip(0.0))[:, None]).transpose(1, 2, 0), np.nan)
        self.errors = np.sqrt(covariances[0, 0])

    def _predictors(self, fit: FamilyFit) -> Array:
        family = fit.family_at(self._rows)
        locations = np.atleast_2d(fit.linear_predictor(self._rows))
        return np.array(np.broadcast_arrays(*locations, *map(family.side, self._sides)))

    def _split(self, predictors: Array) -> tuple[Array, dict[str, Array]]:
        """The locations as the family takes them, and the sides."""
        count = self.count - len(self._sides)
        locations = predictors[0] if count == 1 else np.moveaxis(predictors[:count], 0, -2)
        return locations, dict(zip(self._sides, predictors[count:], strict=True))

    def _of_parameters(self, point: GeneralizedValue, observed: bool) -> Array:
        fit, centre = self._fit, self._predictors(self._fit.moved_to(point, point))
        total = np.zeros((self.count, *centre.shape))
        free = point.slices[COEFFICIENTS].stop if observed else point.space.size
        directions = whole_root(point.kept_hessian_matrix[:free, :free]).T @ np.eye(free, point.space.size)
        for moved, share in fit.changes(point, directions):
            slopes = (self._predictors(moved) - centre) / share
            total += slopes[:, None] * slopes
        if (separation := fit.model.separation) is not None and not observed:
            lost = separation.beta_root(fit.model.matrices.fixed)
            lost = lost if fit.schema.thresholds is None else fit.schema.thresholds.from_fitted(lost, 0.0)
            for k, part in enumerate(fit.component().parts):
                columns = self._rows.predictors[part.predictor.name].X[:, part.estimate.kept]
                total[k, k] += ((columns @ part.from_listed(lost)) ** 2).sum(1)
        return total

    def _of_effects(self, point: GeneralizedValue) -> Array:
        fit, new, curvature = self._fit, self._rows.random, point.curvature
        total, varying = np.zeros((self.count, self.count, new.n_rows)), point.state.family.varying
        joined = [old.followed_by(own) for old, own in zip(fit.design.rows.random, new, strict=True)]
        if not any(term.values[fit.estimate.nobs :].any() for term in joined):
            return total
        # Terms of one factor share their levels, which a term that is left out does not give.
        seen = {
            group: min(terms, key=lambda t: new[t].unseen_share.sum())
            for group, terms in terms_by_group(fit.schema).items()
        }
        levels = RandomDesign([joined[seen[term.group]] for term in fit.schema.terms], len(joined[0].values))
        factors = point.covariances.columns(levels, [term.values.T for term in joined])
        pairs = zip(factors, point.state.model.matrices.random, strict=True)
        design = JointDesign([replace(own, feeds=old.feeds) for own, old in pairs], levels.n_rows, len(varying))
        second = point.state.rows.second.reshape(len(varying), len(varying), -1)
        gram = design.gram(np.pad(second, ((0, 0), (0, 0), (0, new.n_rows))))
        factored = analyse_gram(design.gram(), fit.options.solver).reweighted(gram).factor(curvature.roots)
        forms = design.quadratic_forms(factored.refined().covariance())[..., fit.estimate.nobs :]
        chosen = np.array([[name == own for own in varying] for name in self._names], float)
        return np.einsum("pa,abn,qb->pqn", chosen, forms, chosen)

    def _of_new_levels(self) -> Array:
        fit, total = self._fit, np.zeros((self.count, self.count, len(self._rows.index)))
        for term, columns, factor in zip(fit.schema.terms, self._rows.random, fit.relative_factors, strict=True):
            for own in columns.pieces:
                reach = np.array([own.values * np.isin(term.feeds, name) @ factor for name in self._names])
                total += np.einsum("pnr,qnr->pqn", reach, reach) * own.unseen_share
        return total

    def predicted(self, scale: str, steps: Array) -> Array:
        locations, sides = self._split(self._centre + np.einsum("pqn,q->pn", self._root, steps))
        return self._fit.family_at(self._rows).holding(sides).predicted(scale, locations)

    def draws(self, at: Indices, size: int, rng: np.random.Generator) -> Array:
        normal = rng.standard_normal((self.count, size))
        locations, sides = self._split(
            self._centre[:, None, at] + np.einsum("pqn,qs->psn", self._root[..., at], normal)
        )
        family = self._fit.family_at(replace(self._rows.take(at), y=np.ones(len(at))))
        return family.holding(sides).draw(locations, rng)
