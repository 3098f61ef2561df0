"""The form of R in which each subject has a block, beside any dispersion formula."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.coding.visits import GROUP, POSITION, SUBJECT
from rmixed.formula.design import Design, Rows, Schema
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.paired_design import PairedDesign
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.manifolds import Euclidean, Manifold
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.estimate import DISPERSION, RESIDUAL, BlockEstimate, Estimate, ParameterForInterval
from rmixed.mixed.linear.residuals.base import Prepared, Residual, Whitened
from rmixed.mixed.linear.residuals.dispersion import Dispersion
from rmixed.mixed.linear.residuals.within_subject.estimated import Estimated, forms_at
from rmixed.mixed.linear.residuals.within_subject.exchangeable import Clusters, WhitenedClusters
from rmixed.mixed.linear.residuals.within_subject.forms import form_of
from rmixed.mixed.linear.residuals.within_subject.identification import (
    check_rivals,
    check_spread,
    check_visits,
    spans_subjects,
)
from rmixed.mixed.linear.residuals.within_subject.layout import lay_out
from rmixed.mixed.linear.residuals.within_subject.nugget import Moved, is_nugget
from rmixed.mixed.linear.residuals.within_subject.whitened import Factored, WhitenedSubjects
from rmixed.mixed.linear.sums import Columns

# Where every pair of visits has this many subjects, and three for each visit, the likelihood has one optimum.
_MANY_SUBJECTS = 40
# Under compound symmetry, clusters of more rows are handled through their means.
_LARGE_CLUSTER = 20
_LARGEST_COORDINATE = 60.0
# The search does not go where a visit has less than this share of its variance left, given the earlier ones.
_ONLY_ROUNDING = 1e-12


class WithinSubject(Residual):
    """σ is the standard deviation at the first visit of the first group, so that form's first coordinate is held."""

    def __init__(self, design: Design, estimate: Estimate | None = None, dispersion: Dispersion | None = None) -> None:
        self.coding, self._visits, self._estimate = design.schema.residual, np.asarray(design.rows.visits), estimate
        has_formula = design.schema.columns_of(DISPERSION)
        self._dispersion = dispersion or (Dispersion(design, estimate) if has_formula else None)
        self.weights = design.rows.weights if self._dispersion is None else self._dispersion.weights
        self._contrasts = np.zeros((0, len(self._visits))) if self._dispersion is None else self._dispersion.contrasts
        is_large = np.bincount(self._visits[:, SUBJECT].astype(np.intp)).max() > _LARGE_CLUSTER
        self._by_means = self.coding.term.structure == "cs" and is_large and not len(self._contrasts)
        self._by_means &= all(term.has_one_level_a_row for term in design.rows.random)
        self._stacks = lay_out(self.coding, self._visits, form_of(self.coding).is_markov, not self._by_means)
        # The standard deviations by visit that the weights hold already.
        self._units = np.ones(form_of(self.coding).n_scales)
        self._has_terms = bool(design.schema.terms)
        self._paired: PairedDesign | None = None
        self._nugget: int | None = None

    def for_rows(self, design: Design, estimate: Estimate) -> WithinSubject:
        return WithinSubject(design, estimate, self._dispersion and self._dispersion.for_rows(design, estimate))

    def attach(self, columns: Columns, response: Array, covariances: Covariances) -> Gram:
        known = self._estimate
        values = self._guess(response) if known is None else known.blocks[RESIDUAL].values / self._value_units
        self._forms = forms_at(self.coding, values, values[0])
        self._origin = np.concatenate([form.start for form in self._forms])
        if known is None:
            check_visits(self.coding, self._stacks, self._forms[0])
            if self._forms[0].n_scales > 1:
                check_spread(self.coding, self._stacks, columns.orthonormal, response)
            self._check_rivals(columns, covariances)
        if self._by_means:
            self._clusters = clusters = Clusters(self._visits, columns.random)
            if clusters.cells is not None:
                return clusters.cells.gram(np.ones((2, len(clusters.sizes))))
        if not len(columns.random):
            return columns.random.gram()
        if self.coding.term.is_smooth:
            self._find_nugget(columns.random)
        each: list[tuple[Any, ...]] = [(b, *np.nonzero(b.entries)) for b in self._stacks]
        left, right = (np.concatenate([b.rows[block, at[side]] for b, block, *at in each]) for side in (0, 1))
        self._paired = PairedDesign(columns.random, left, right)
        return self._paired.gram(np.concatenate([b.sign * (a == c) for b, _, a, c in each]))

    def _check_rivals(self, columns: Columns, covariances: Covariances) -> None:
        """What some of a large cluster's rows tell apart, all of them do."""
        rest = self._forms[0], self._visits, columns, covariances, self._contrasts
        if self._by_means:
            with suppress(DataError):
                return check_rivals(self.coding, [blocks.thinned(_LARGE_CLUSTER) for blocks in self._stacks], *rest)
            self._stacks = lay_out(self.coding, self._visits, False)
        return check_rivals(self.coding, self._stacks, *rest)

    def _find_nugget(self, random: RandomDesign) -> None:
        """Subjects with the same positions still differ if the nugget's share of their rows' variances does."""
        self._nugget = next((j for j, own in enumerate(random) if own.values.shape[1] == 1 and is_nugget(own)), None)
        if self._nugget is not None and (len(self._contrasts) or np.ptp(random[self._nugget].values)):
            self._stacks = [blocks.unshared() for blocks in self._stacks]

    def _moved(self, prepared: Prepared) -> Moved | None:
        if self._nugget is None:
            return None
        variance = min(float(prepared.roots[self._nugget].scales[0]) ** 2, prepared.most_moved)
        return Moved(self._nugget, variance, variance * prepared.columns.random[self._nugget].values[:, 0] ** 2)

    def _guess(self, response: Array) -> Array:
        """Each group's values, from the least-squares residuals."""
        visits, floor, values = self._visits, 1e-4 * float(np.mean(response**2)), []
        order = np.lexsort([*visits[:, POSITION].T[::-1], visits[:, SUBJECT]])
        linked = np.diff(visits[order, SUBJECT]) == 0
        for group in range(len(self.coding.groups)):
            own = linked & (visits[order[1:], GROUP] == group)
            a, b = order[:-1][own], order[1:][own]
            products = float(response[a] @ response[b]) / (
                np.linalg.norm(response[a]) * np.linalg.norm(response[b]) + floor
            )
            steps = np.linalg.norm(visits[b, POSITION] - visits[a, POSITION], axis=1)
            covariance = np.array([[np.mean(response[visits[:, GROUP] == group] ** 2)]])
            if self.coding.term.by_visit:
                rows = self._stacks[group].rows
                present = (rows >= 0).astype(float)
                table = response[rows] * present
                covariance = table.T @ table / np.maximum(present.T @ present, 1)
            covariance += floor * np.eye(len(covariance))
            distance = float(np.median(steps[steps > 0])) if steps.any() else 1.0
            values.append(form_of(self.coding).guess(covariance, min(max(products, -0.8), 0.9), distance))
        return np.concatenate(values)

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return {RESIDUAL: Euclidean(len(self._origin) - 1), **(self._dispersion.blocks if self._dispersion else {})}

    @property
    def n_differenced(self) -> int:
        is_differenced = self._by_means or (self._has_terms and self.cheap_curvature)
        return len(self._contrasts) + (len(self._origin) - 1) * is_differenced

    @property
    def cheap_curvature(self) -> bool:
        return not self._has_terms or len(self._origin) <= 6

    @property
    def start(self) -> Sequence[EuclideanSpace]:
        return [EuclideanSpace(self._origin[1:]), *(self._dispersion.start if self._dispersion else ())]

    def random_block_start(self, rng: np.random.Generator) -> Sequence[EuclideanSpace]:
        """Few subjects can leave a second optimum, and so can a range, or random terms that compete with Σ."""
        term, stacks = self.coding.term, self._stacks
        fewest = sum(len(blocks.rows) for blocks in stacks) / len(self._forms)
        if term.by_visit:
            fewest = min(np.tensordot(b.counts, b.pairs, 1).min() - 3 * b.rows.shape[1] for b in stacks)
        is_simple = not (term.is_spatial or term.has_nugget or term.structure.startswith("arma"))
        if fewest >= _MANY_SUBJECTS and is_simple and (not self._has_terms or term.by_visit):
            return ()
        sizes = np.where(np.arange(len(self._origin)) % len(self._forms[0].start) < self._forms[0].n_scales, 0.3, 1.0)
        moved = self._origin + sizes * rng.standard_normal(len(sizes)) * (
            1.5 if term.is_spatial else rng.uniform(0.2, 1.0)
        )
        return [EuclideanSpace(moved[1:]), *self.start[1:]]

    def _thetas(self, coordinates: Array) -> Array:
        return np.append(self._origin[0], coordinates).reshape(len(self._forms), -1)

    def whitened(self, prepared: Prepared, parts: Sequence[Any]) -> Whitened:
        thetas, log_scales = (
            self._thetas(parts[0].point),
            -0.5 * parts[1].point @ self._contrasts if parts[1:] else None,
        )
        if np.abs(thetas.ravel() - self._origin).max() > _LARGEST_COORDINATE**2 or not np.isfinite(thetas).all():
            raise np.linalg.LinAlgError
        if self._by_means:
            whitened = WhitenedClusters(self._clusters, prepared, self._forms, thetas)
            self._check_shares([whitened.least_share])
            return whitened
        scales = None if log_scales is None else np.exp(np.clip(log_scales, -_LARGEST_COORDINATE, _LARGEST_COORDINATE))
        moved = self._moved(prepared)
        noise = None if moved is None else moved.by_row * (1.0 if scales is None else scales**2)
        stacks = [Factored(blocks, self._forms[blocks.group], thetas[blocks.group], noise) for blocks in self._stacks]
        self._check_shares(stack.least_share for stack in stacks)
        return WhitenedSubjects(stacks, prepared, self._paired, self._contrasts, scales, moved)

    def _check_shares(self, shares: Iterable[float]) -> None:
        # An estimate that stopped at this limit may come back from its stored values just beyond it.
        limit = _ONLY_ROUNDING * (1.0 if self._estimate is None else 0.5)
        if not all(share > limit for share in shares):
            raise np.linalg.LinAlgError

    def _values(self, log_variance: float, coordinates: Array) -> tuple[Array, Array]:
        """All the values on the response's scale, and their Jacobian by log σ² and the coordinates."""
        count = len(self._forms[0].start)
        is_scale = np.arange(len(self._origin)) % count < self._forms[0].n_scales
        values, jacobian = np.zeros(len(is_scale)), np.zeros((len(is_scale),) * 2)
        for group, (form, theta) in enumerate(zip(self._forms, self._thetas(coordinates), strict=True)):
            at = slice(group * count, (group + 1) * count)
            values[at], jacobian[at, at] = form.values(theta)
        units = np.where(is_scale, math.exp(log_variance / 2), 1.0) * self._value_units
        jacobian[:, 0] = is_scale * values / 2
        return units * values, units[:, None] * jacobian

    @lazy
    def _value_units(self) -> Array:
        others = np.ones(len(form_of(self.coding).names) - len(self._units))
        return np.tile(np.append(self._units, others), len(self.coding.groups))

    @property
    def _names(self) -> tuple[str, ...]:
        suffixes = [f"|{label}" if self.coding.term.group else "" for label in self.coding.groups]
        return tuple(name + suffix for suffix in suffixes for name in self._forms[0].names)

    def estimates(self, log_variance: float, parts: Sequence[Any]) -> dict[str, BlockEstimate]:
        """A dispersion formula's intercept stands for σ, so the first standard deviation then does not count."""
        values, others = self._values(log_variance, parts[0].point)[0], {}
        if self._dispersion is not None:
            others = self._dispersion.estimates(log_variance, parts[1:])
        return {RESIDUAL: BlockEstimate(values, self._names, tuple(range(len(others), len(values)))), **others}

    def parameters(self, estimate: Estimate) -> dict[str, ParameterForInterval]:
        found, limits = {}, self._forms[0].limits * len(self._forms)
        origin = np.concatenate([[2 * math.log(estimate.sigma)], self._origin[1:], np.zeros(len(self._contrasts))])
        for j, (name, value) in enumerate(zip(self._names, estimate.blocks[RESIDUAL].values.tolist(), strict=True)):
            function = partial(self._parameter, j, limits[j][1] == math.inf)
            found[f"{name}|Residual"] = ParameterForInterval(
                value, origin * 0, limits[j][1] == math.inf, limits[j], function
            )
        for name, other in self._dispersion.parameters(estimate).items() if self._dispersion else ():
            if name != "sigma":
                found[name] = other._replace(weights=np.insert(other.weights, 1, np.zeros(len(self._origin) - 1)))
        return found

    def _parameter(self, place: int, logarithmic: bool, extra: Array) -> tuple[float, Array]:
        values, jacobian = self._values(extra[0], extra[1 : len(self._origin)])
        value, slopes = float(values[place]), np.pad(jacobian[place], (0, len(self._contrasts)))
        return (math.log(value), slopes / value) if logarithmic else (value, slopes)

    def cautions(self, columns: Columns) -> list[str]:
        term = self.coding.term
        if term.structure not in ("us", "cs", "toep") or not spans_subjects(columns.orthonormal, self._visits):
            return []
        return [
            f"The fixed effects already give each level of {term.subject_name} an effect of its own, so {term.text} "
            "cannot be estimated in full: its variances and correlations have no meaning, nor have standard errors "
            f"that compare subjects. Take {term.subject_name} out of the fixed effects."
        ]

    def dispersion_covariance(self, changes: Array) -> Array:
        own = np.delete(changes, np.arange(1, len(self._origin)), axis=0)
        return np.zeros((0, 0)) if self._dispersion is None else self._dispersion.dispersion_covariance(own)

    @staticmethod
    def variances(schema: Schema, estimate: Estimate, rows: Rows) -> Array:
        return Estimated(schema.residual, estimate).variances(rows)

    @staticmethod
    def normalized(schema: Schema, estimate: Estimate, rows: Rows, residuals: Array) -> Array:
        return Estimated(schema.residual, estimate).normalized(rows, residuals)

    @staticmethod
    def whitener(schema: Schema, estimate: Estimate, rows: Rows) -> Any:
        return Estimated(schema.residual, estimate).whitener(rows)
