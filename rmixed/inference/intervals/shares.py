"""Shares of the variance, such as heritability, with their standard errors and intervals.

Relative to the effects' scale, term t adds tr(FₜΨₜ) to the variance of a typical row, where Fₜ is the mean of zzᵀ,
and the residual adds c. A share is the sum over some terms, divided by the sum over all of them and c. Where c is a
constant, that is a smooth function of the covariances alone, so a REML fit can profile its own criterion.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any, cast

import numpy as np
from scipy.special import expit, logit

from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, DataError, OptionError, check_option, warn
from rmixed.inference.explained import row_moments
from rmixed.inference.intervals.measures import Expansion, Measure
from rmixed.inference.intervals.profilers import BetterOptimum, Profiler
from rmixed.inference.intervals.tracing import NEAR, Node, crossing, trace
from rmixed.inference.parameters import cutoff
from rmixed.inference.resampling.bootstrap import bootstrap
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.uncertainty import parameter_root
from rmixed.mixed.identification import RESIDUAL as RESIDUAL_VARIANCE
from rmixed.mixed.identification import suspected_confoundings
from rmixed.mixed.priors.criterion import penalised

RESIDUAL = "Residual"
COLUMNS = ("estimate", "std_error", "lower", "upper")
# A share reaches 1 only as the residual vanishes. Its profile ends when this part of the way there is left.
_LAST_STRETCH = 1e-3


@dataclass(frozen=True)
class Share:
    """The sum over the `terms`, by position in the schema, or else 1 less that sum."""

    terms: frozenset[int]
    is_rest: bool = False


def read_shares(fit: Fit, wanted: Any) -> dict[str, Share]:
    """From None for all parts, a name, a list of names, or a mapping from labels to the names that they add up."""
    known, every = [*fit.groups, RESIDUAL], frozenset(t for terms in fit.groups.values() for t in terms)
    if not isinstance(wanted, Mapping):
        wanted = {name: name for name in _as_list(known if wanted is None else wanted)}
    shares = {}
    for label, parts in wanted.items():
        for name in (names := _as_list(parts)):
            check_option("A part of the variance", name, known)
        terms = frozenset(t for name in names for t in fit.groups.get(name, ()))
        is_rest = RESIDUAL in names and RESIDUAL not in fit.groups
        if not names or (is_rest and terms == every):
            raise OptionError(
                f"the share {label!r} must have some parts of the variance, and not all of them. Name at least one "
                "part, and leave at least one out."
            )
        shares[label] = Share(every - terms if is_rest else terms, is_rest)
    return shares


def _as_list(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple) else [names]


def has_constant_residual(fit: Fit) -> bool:
    """Whether c is the same whatever the parameters."""
    others = set(fit.other_parameters())
    return others <= {"sigma"} if fit.gaussian is not None else fit.family_name == "binomial" and not others


def is_identified(fit: Fit, share: Share) -> bool:
    """Not if the share has only some of the variances that the design cannot tell apart."""
    for confounding in suspected_confoundings(fit):
        if len(confounding.parameters) == confounding.lost and any(
            len(fit.schema.terms[t].columns) == 1 for t in confounding.terms
        ):
            return False
        inside = {t in share.terms for t in confounding.terms} | (
            {False} if RESIDUAL_VARIANCE in confounding.parameters else set()
        )
        if len(inside) > 1:
            return False
    return True


def estimates(shares: Sequence[Share], moments: Sequence[Array], fit: Fit) -> list[float]:
    """`moments` are the Fₜ."""
    parts = [float((moment * own).sum()) for moment, own in zip(moments, fit.covariances, strict=True)]
    total = sum(parts) + fit.residual_variance()
    found = [sum(parts[t] for t in share.terms) / total for share in shares]
    return [1 - value if share.is_rest else value for share, value in zip(shares, found, strict=True)]


def share_table(
    fit: Fit, shares: Sequence[Share], in_rows: bool, weight: float, level: float, method: str, **resampling: Any
) -> Array:
    """A row of `COLUMNS` for each share, which is missing if the design cannot identify the share."""
    table, known = np.full((len(shares), len(COLUMNS)), math.nan), [is_identified(fit, share) for share in shares]
    if chosen := list(compress(shares, known)):
        table[known] = _table(fit, chosen, in_rows, weight, level, method, resampling)
    return table


def _table(
    fit: Fit, shares: Sequence[Share], in_rows: bool, weight: float, level: float, method: str, resampling: Any
) -> Array:
    # To divide the residual by a weight is to multiply the terms by it.
    moments, goal = [weight * moment for moment in row_moments(fit, in_rows)], cutoff(level)
    if method == "bootstrap":
        table = bootstrap(fit, statistic=partial(estimates, shares, moments), **resampling).summary(level)
        return table[list(COLUMNS)].to_numpy()
    if not has_constant_residual(fit):
        raise OptionError(
            f"the residual's part of this model's variance depends on other parameters, so method={method!r} cannot "
            "give an interval for a share. Use method='bootstrap'."
        )
    if method == "profile" and (fit.options.prior is not None or not fit.estimate.convergence.converged):
        raise OptionError(
            "a fit that has a prior, or has not converged, is not at the maximum of the likelihood, so its shares have "
            "no likelihood profile. Use method='wald' or method='bootstrap'."
        )
    profiler = _ShareProfiler(fit, moments)
    rows = {terms: profiler.row(terms, goal, method) for terms in {share.terms for share in shares}}
    table = np.array([rows[share.terms] for share in shares]).reshape(-1, len(COLUMNS))
    rest = np.column_stack([1 - table[:, 0], table[:, 1], 1 - table[:, 3], 1 - table[:, 2]])
    return np.where([[share.is_rest] for share in shares], rest, table)


@dataclass(frozen=True)
class _Ratio:
    """u₀ / (u₁ + c), as a `Measure`. `forms` has each part's (2, q, q) contribution to u."""

    forms: Sequence[Array]
    residual: float

    def at(self, point: CriterionValue) -> Expansion:
        pairs = zip(self.forms, point.roots, strict=True)
        own, total = np.sum([((f @ root.factor) * root.factor).sum((1, 2)) for f, root in pairs], axis=0)
        inverse = 1 / (total + self.residual)
        share = own * inverse
        return share, inverse * np.array([1.0, -share]), inverse**2 * np.array([[0.0, -1.0], [-1.0, 2 * share]])

    def jacobian(self, point: CriterionValue) -> Array:
        jacobian = np.zeros((2, point.space.size))
        for at, forms, basis in zip(point.space.slices, self.forms, point.bases, strict=False):
            jacobian[:, at] = np.einsum("rab,kab->rk", forms, basis)
        return jacobian

    def slopes(self, by_u: Array) -> dict[int, Array]:
        return {term: np.einsum("r,rab->ab", by_u, forms) for term, forms in enumerate(self.forms)}


class _ShareProfiler(Profiler):
    def __init__(self, fit: Fit, moments: Sequence[Array]) -> None:
        super().__init__(fit)
        self._moments = moments

    @cached_property
    def _point(self) -> CriterionValue:
        if (prior := self.fit.options.prior) is None:
            return self.fit.point()
        point = self.fit.free_point()
        return penalised(point.criterion, prior).evaluate(point.space)

    def row(self, terms: frozenset[int], goal: float, method: str) -> list[float]:
        fit, point = self.fit, self._point
        each = zip(point.covariances.order, point.covariances.whiteners, strict=True)
        forms = [np.multiply.outer([float(t in terms), 1.0], w.T @ self._moments[t] @ w) for t, w in each]
        ratio = _Ratio(forms, fit.residual_variance() / fit.effect_scale**2)
        share, by_u, _ = ratio.at(point)
        gradient = by_u @ ratio.jacobian(point)
        is_zero = not any(fit.estimate.terms[t].rank for t in terms)
        if is_zero or fit.estimate.boundaries:
            share, error = 0.0 if is_zero else share, math.nan
        else:
            error = float(np.linalg.norm(gradient @ parameter_root(point)))
        if method == "wald":
            with np.errstate(all="ignore"):
                return [share, error, *expit(logit(share) + np.array([-goal, goal]) * error / (share * (1 - share)))]
        width = 0.05 * min(1.0, 1e3 / fit.estimate.nobs) ** 0.5 if math.isnan(error) else min(max(error, 1e-7), 0.2)
        try:
            return [share, error, *(self._limit(ratio, share, sign * width, goal) for sign in (-1, 1))]
        except BetterOptimum:
            raise DataError(
                "the profile of a share found a better optimum than the fit's. Fit again with "
                "control=rmixed.Control(starts=20)."
            ) from None

    def _limit(self, ratio: _Ratio, share: float, width: float, goal: float) -> float:
        end = 0.0 if width < 0 else 1 - _LAST_STRETCH * (1 - share)
        if width > 0 and share > 1 - 1e-6:
            return 1.0

        def solve(target: float, zeta: float, width: float, start: Node) -> Node | None:
            width = min(width, 20 * (1 - target))
            aim = -0.05 * width if target == 0 else target
            node = self._near(cast(Measure, ratio), aim, zeta * (target != end), width, start)
            reached = node and target == end and abs(node.value - end) < (1e-7 if end == 0 else 1 - end)
            return node._replace(value=end) if node and reached else node

        nodes, is_open = trace(solve, Node(share, 0.0), width, end, goal, 1.0)
        if max(node.zeta for node in nodes) >= goal - NEAR and len(nodes) > 1:
            return min(max(crossing(nodes, goal), 0.0), 1.0)
        if not is_open:
            warn(
                "The profile of a share could not be followed to the end of its interval, so that limit is missing. "
                "Try method='bootstrap'.",
                ConvergenceWarning,
            )
        return float(width > 0) if is_open else math.nan
