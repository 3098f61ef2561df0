"""Factor analysers, on (fixed rank)ᴷ × (noise) × ℝᴷᵈ × ℝᴷ⁻¹.

The noise is Ψ = E + s², so that its floor is a finite step away. Each column is measured in its standard deviation
given the other columns, at the origin. In the symbols of ``factor_expectation``, with Σ′ = L′Lᵀ + LL′ᵀ + Ψ′:

                means             loadings                                   noise
    gradient    −f                NA − SL                                    diag(NP − S)/2
    Hessian     P(Nμ′ + Σ′f)      (NP − S)L′ + PΣ′(SL − NA) + SΣ′A           diag PΣ′(S − NP/2) + f∘Pμ′
                                  + Pμ′fᵀL + fμ′ᵀA

The Hessian also loses Σᵢ cₖᵢ times the slopes of log hₖᵢ, which are z, zmᵀ − A and (z² − diag P)/2.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import Euclidean, FixedRank, Product, ProductSpace
from rmixed.mixture.covariance.algebra import transposed
from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.likelihood.factor_expectation import FactorExpectation, FactorLikelihood, weighted_sums
from rmixed.mixture.likelihood.objective import MixtureEvaluation, MixtureObjective, weights_at
from rmixed.optimize import Evaluation

# The preconditioner treats a factor that explains less than this share of its own variance as if it did.
_WEAK = 0.01


class FactorObjective(MixtureObjective):
    origin: FactorMixture

    def __init__(self, likelihood: Any, origin: FactorMixture, rough: bool = False) -> None:
        super().__init__(likelihood, origin, rough)
        (count, order, rank), form = origin.loadings.shape, likelihood.form
        self.units = origin.precision_diagonals**-0.5
        self.noise_units = form.compact(form.pooled(self.units, count))
        excess = np.sqrt(np.maximum(form.compact(origin.noise - likelihood.floor_root**2), 0.0)) / self.noise_units
        flat = Euclidean(*excess.shape), Euclidean(count, order), Euclidean(count - 1)
        self.manifold = Product(Product(*[FixedRank(order, rank)] * count), *flat)
        loadings = tuple(origin.loadings / self.units[..., None])
        self.start = self.manifold.at((loadings, excess, np.zeros((count, order)), self._log_odds))

    def at_origin(self, expectation: FactorExpectation) -> MixtureEvaluation:
        return _Evaluation(self.start, expectation, self)

    def mixture(self, space: ProductSpace) -> FactorMixture:
        (loadings, excess, shifts, _), likelihood = space.point, self.likelihood
        noise = likelihood.form.expand((self.noise_units * excess) ** 2, *shifts.shape) + likelihood.floor_root**2
        means, loadings = self.origin.means + self.units * shifts, self.units[..., None] * np.array(loadings)
        return FactorMixture(weights_at(space), means, np.sqrt(noise), loadings=loadings)

    def _evaluate(self, likelihood: FactorLikelihood, space: ProductSpace) -> Evaluation:
        mixture = self.mixture(space)
        if not (np.isfinite(mixture.loadings).all() and np.isfinite(mixture.roots).all()):
            return Evaluation(space, math.inf)
        return _Evaluation(space, FactorExpectation(likelihood, mixture), self)


class _Evaluation(MixtureEvaluation):
    def __init__(self, space: ProductSpace, expectation: FactorExpectation, objective: FactorObjective) -> None:
        super().__init__(space, expectation, rough=False)
        self._mixture, self._form, self._units = expectation.mixture, self._likelihood.form, objective.units
        # The first and second derivatives of the noise by its coordinates.
        self._noise_bend = 2 * objective.noise_units**2
        self._noise_slope = self._noise_bend * space.parts[1].point

    @lazy
    def _by_noise(self) -> Array:
        here = self.expectation
        return self._form.summed(0.5 * (here.masses[:, None] * self._mixture.precision_diagonals - here.squares))

    def compute_gradient(self) -> Array:
        here = self.expectation
        by_loadings = here.masses[:, None, None] * self._mixture.scorers - here.crosses
        return self._join(by_loadings, self._noise_slope * self._by_noise, -here.firsts, self._logit_gradient())

    def linear(self, of_shifts: Array, of_logits: Array) -> Array:
        zeros = np.zeros_like(self._mixture.loadings), np.zeros_like(self._noise_slope)
        return self._join(*zeros, of_shifts / self._mixture.roots, of_logits)

    def escape(self) -> Array | None:
        """Noise that rests on its floor has no gradient, even if more of it would gain."""
        rising = (self._by_noise < 0) & (np.abs(self.space.parts[1].point) < 1e-3)
        direction = np.zeros(self.space.size)
        direction[self.space.slices[1]] = rising.ravel()
        return direction if rising.any() else None

    def precondition(self, v: Array) -> Array:
        (loadings, noise, means, logits), mixture, units = self.space.split(v), self._mixture, self._units[..., None]
        slopes = np.array(self.space.parts[0].ambient(loadings)) @ self._inverse_strengths
        both = np.concatenate([slopes, means.reshape(units.shape)], axis=2) / units
        steps = mixture.covariance_times(both) / (units * self._expected_masses[:, None, None])
        parts = self.space.parts[0].gradient(steps[..., :-1]), noise / self._noise_curvatures, steps[..., -1].ravel()
        return np.concatenate([*parts, self._logits_preconditioned(logits)])

    @lazy
    def _inverse_strengths(self) -> Array:
        covariances = self._mixture.score_covariances
        return np.asarray(np.linalg.inv((1 + _WEAK) * np.eye(covariances.shape[-1]) - covariances), float)

    @lazy
    def _noise_curvatures(self) -> Array:
        information = self._form.summed(0.5 * self._expected_masses[:, None] * self._mixture.precision_diagonals**2)
        slopes = self._noise_slope**2 + 1e-6 * self._noise_bend**2
        return (information * slopes + self._noise_bend * np.abs(self._by_noise)).ravel()

    def _join(self, loadings: Array, noise: Array, means: Array, logits: Array) -> Array:
        of_loadings = self.space.parts[0].gradient(self._units[..., None] * loadings)
        return np.concatenate([of_loadings, noise.ravel(), (self._units * means).ravel(), logits[:-1]])

    def _hessian_times(self, v: Array) -> Array:
        loadings, excess, means, logits = self.space.ambient(v)
        noise, logits = self._form.expand(self._noise_slope * excess, *means.shape), np.append(logits, 0.0)
        change = _Change(self.expectation, self._units[..., None] * np.array(loadings), noise, self._units * means)
        counts, (firsts, crosses, squares), probed = self._sweep(change, logits)
        by_loadings, by_noise, by_means = change.information(probed)
        by_noise -= 0.5 * (squares - counts[:, None] * self._mixture.precision_diagonals)
        return self._join(
            by_loadings - crosses + counts[:, None, None] * self._mixture.scorers,
            self._noise_slope * self._form.summed(by_noise) + self._noise_bend * self._by_noise * excess,
            by_means - firsts,
            self._logit_information(logits) - counts,
        )

    def _sweep(self, change: _Change, logits: Array) -> tuple[Array, list[Array], Array]:
        """Σc, the ``weighted_sums`` for c, and S times the change's probes."""
        here, counts = self.expectation, np.zeros_like(logits)
        centre, probed = self._centring(counts), here.imagined_times(change.probes)
        sums = [np.zeros_like(each) for each in (here.firsts, here.crosses, here.squares)]
        blocks = zip(self._likelihood.blocks, here.points(), self._responsibilities, strict=True)
        for block, (pulls, scores), (_, weighted) in blocks:
            along = transposed(change.probes) @ pulls
            coefficients = centre(change.slopes(pulls, scores, along) + logits[:, None], block)
            for total, part in zip(sums, weighted_sums(pulls, scores, coefficients), strict=True):
                total += part
            probed += pulls @ transposed(along * weighted[:, None])
        return counts, sums, probed


class _Change:
    """L′, Ψ′ and μ′. The ``probes`` are the columns L′, Σ′A and Ψ′F, whose products with S the Hessian needs."""

    def __init__(self, here: FactorExpectation, loadings: Array, noise: Array, means: Array) -> None:
        self._here, self._loadings, self._noise, self._means = here, loadings, noise, means
        mixture = here.mixture
        scaled = (noise / mixture.noise)[..., None] * mixture.loadings
        self.probes = np.concatenate([loadings, self._times(mixture.scorers), scaled], axis=2)
        self._offsets = (loadings * mixture.scorers).sum((1, 2)) + 0.5 * (noise * mixture.precision_diagonals).sum(1)

    def _times(self, columns: Array) -> Array:
        """Σ′ times columns."""
        old, new = self._here.mixture.loadings, self._loadings
        return new @ (transposed(old) @ columns) + old @ (transposed(new) @ columns) + self._noise[..., None] * columns

    def slopes(self, pulls: Array, scores: Array, along: Array) -> Array:
        """Of each point's log-density in each component."""
        plain = self._means[:, None] @ pulls + 0.5 * self._noise[:, None] @ (pulls * pulls)
        return plain[:, 0] + (along[:, : scores.shape[1]] * scores).sum(axis=1) - self._offsets[:, None]

    def information(self, probed: Array) -> tuple[Array, Array, Array]:
        """The Hessian's product if the labels were known, by loadings, noise and means."""
        here, mixture = self._here, self._here.mixture
        solve, scorers, masses = mixture.precision_times, mixture.scorers, here.masses[:, None, None]
        firsts, shifts = here.firsts[..., None], self._means[..., None]
        solved, pulled = np.split(solve(self.probes), 3, axis=2), solve(shifts)
        seen = np.split(probed, 3, axis=2)
        by_loadings = masses * solved[0] - seen[0] + solve(self._times(here.crosses - masses * scorers)) + seen[1]
        by_loadings += pulled @ (transposed(firsts) @ mixture.loadings) + firsts @ (transposed(shifts) @ scorers)
        turned = seen[0] - seen[2] - 0.5 * masses * (solved[0] - solved[2])
        by_noise = (solved[0] * (here.crosses - 0.5 * masses * scorers) + scorers * turned).sum(axis=2)
        by_noise += (firsts * pulled)[..., 0]
        by_noise += self._noise / mixture.noise * (here.squares - 0.5 * masses[..., 0] * mixture.precision_diagonals)
        return by_loadings, by_noise, (masses * pulled + solve(self._times(firsts)))[..., 0]
