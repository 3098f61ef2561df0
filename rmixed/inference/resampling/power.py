"""Power by simulation, after Green and MacLeod's simr: how often a test rejects in studies drawn from a model.

Each study has new random effects and residuals, and is fitted and tested as the real one would be. A study whose fit
fails has found nothing, so it stays in the denominator. The interval is Clopper and Pearson's, for the error that
comes from the finite number of studies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, DataError, OptionError, RmixedError, check_option, listed, warn
from rmixed.formula.design import Design
from rmixed.formula.design.curves import curves_of
from rmixed.inference.designs import with_columns, with_rows
from rmixed.inference.distributions import t_tails
from rmixed.inference.parameters import separated
from rmixed.inference.resampling.copies import for_refits
from rmixed.inference.resampling.dropout import Dropout
from rmixed.inference.resampling.lacking import has_same_parameters, hypothesis_in, lacks_a_category, with_simulated
from rmixed.inference.resampling.simulation import attempt, map_chunks, on_design, refit_responses, simulate
from rmixed.inference.testing.degrees import method_of, reference_of
from rmixed.inference.testing.deletions import fixed_scope
from rmixed.inference.testing.hypotheses import term_columns, term_hypotheses
from rmixed.inference.testing.ratio import UNBOUNDED, ml_is_unbounded, restricted_fit
from rmixed.inference.testing.reference import Reference
from rmixed.inference.testing.wald import joint_test
from rmixed.mixed.core.fit import Fit

# A study's p-value for each term and whether its fit is singular, or why it has none.
Outcome = tuple[list[float], bool] | str


@dataclass(frozen=True)
class WaldTests:
    """The tests of `anova` for terms, and those of `tidy` for coefficients.

    `was_undetermined` says that the model's own response left the means of some of its rows without an estimate.
    """

    hypotheses: Sequence[Array]
    ddf: str | None
    was_undetermined: bool

    def outcomes(self, model: Fit, responses: Array) -> Iterator[Outcome]:
        refits = list(refit_responses(model, responses))
        alike = [refit for refit in refits if not isinstance(refit, str) and has_same_parameters(model, refit)]
        found = dict(zip(alike, self._p_values(alike).tolist() if alike else (), strict=True))
        for refit in refits:
            yield (
                refit if isinstance(refit, str) else (found.get(refit) or self._alone(model, refit), refit.is_singular)
            )

    def _alone(self, model: Fit, refit: Fit) -> list[float]:
        """Of a study that lacks something. That must be the doing of its response, and not of its plan."""
        X = model.design.rows.X
        if _is_deficient(X[:, model.main.kept]) or not (self.was_undetermined or model.main.estimable(X).all()):
            raise DataError(
                "the planned study and the model do not estimate the same coefficients: they differ in "
                f"{listed(sorted(set(model.names) ^ set(refit.names)))}. "
                "The study needs every level of each factor, and enough groups or rows to vary each predictor."
            )
        hypotheses = [hypothesis_in(model, refit, rows) for rows in self.hypotheses]
        return replace(self, hypotheses=hypotheses)._p_values([refit])[0].tolist()

    def _p_values(self, fits: Sequence[Fit]) -> Array:
        """By study and hypothesis. A Wald test of a coefficient without a finite estimate means nothing."""
        references, betas = [reference_of(fit, self.ddf) for fit in fits], np.array([fit.estimate.beta for fit in fits])
        p_values = np.column_stack([_wald_p_values(references, betas, rows) for rows in self.hypotheses])
        for own, fit in zip(p_values, fits, strict=True):
            if lost := [fit.names.index(name) for name in separated(fit)]:
                own[[rows[:, lost].any() for rows in self.hypotheses]] = math.nan
        return p_values


def _is_deficient(columns: Any) -> bool:
    dense = columns.toarray() if sparse.issparse(columns) else columns
    return np.linalg.matrix_rank(dense / np.maximum(np.linalg.norm(dense, axis=0), 1e-300), 1e-7) < dense.shape[1]


def _wald_p_values(references: Sequence[Reference], betas: Array, rows: Array) -> Any:
    """The t tests of one row are made for all studies at once, since one by one they would cost more than the fits."""
    first = references[0]
    if not len(rows):
        return [math.nan] * len(references)
    if len(rows) != 1 or first.relative is not None or len({each.root.shape for each in references}) > 1:
        return [joint_test(reference, beta, rows).p_value for reference, beta in zip(references, betas, strict=True)]
    arrays = [field.name for field in fields(first) if isinstance(getattr(first, field.name), np.ndarray)]
    stacked = replace(first, **{name: np.array([getattr(each, name) for each in references]) for name in arrays})
    return t_tails(betas @ rows.T / stacked.errors(rows), stacked.degrees(rows))[:, 0]


@dataclass(frozen=True)
class RatioTests:
    """Likelihood-ratio tests, each of some `columns` of X, by predictor."""

    columns: Sequence[Mapping[str, Sequence[int]]]

    def outcomes(self, model: Fit, responses: Array) -> Iterator[Outcome]:
        model = replace(model, options=replace(model.options, reml=False, prior=None, verbose=False))
        model = restricted_fit(model) if ml_is_unbounded(model) else model
        refits = [refit_responses(model, responses), *(self._smaller(model, own, responses) for own in self.columns)]
        for fits in zip(*refits, strict=True):
            reasons = [fit for fit in fits if isinstance(fit, str)]
            yield reasons[0] if reasons else self._tested(*fits)

    @staticmethod
    def _smaller(model: Fit, dropped: Mapping[str, Sequence[int]], responses: Array) -> Iterator[Fit | str]:
        """The first study that the smaller model can be fitted to is the start for the rest."""
        kept = {name: np.setdiff1d(model.predictors[name].kept, own) for name, own in dropped.items()}
        design = with_columns(model.design, kept)
        for i, response in enumerate(responses):
            yield (first := attempt(model.with_design, with_simulated(design, response), None, model.relative_factors))
            if not (isinstance(first, str) or lacks_a_category(design, response)):
                yield from refit_responses(first, responses[i + 1 :])
                return

    @staticmethod
    def _tested(full: Fit, *smaller: Fit) -> Outcome:
        gains = [max(fit.estimate.criterion - full.estimate.criterion, 0.0) for fit in smaller]
        degrees = [len(full.names) - len(fit.names) or math.nan for fit in smaller]
        return special.chdtrc(degrees, gains).tolist(), full.is_singular


def tests_of(fit: Fit, names: Sequence[str], test: str, ddf: str | None) -> tuple[WaldTests | RatioTests, str]:
    """The tests of these fixed terms or coefficients, and their description."""
    check_option("test", test, ("wald", "chisq"))
    terms = term_columns(fit)
    for name in names:
        if any(name in (curve.label, curve.smooth.written.text) for curve in curves_of(fit.schema)):
            raise OptionError(f"power() does not test a smooth such as {name}. Name another term of the model.")
        check_option("term", name, dict.fromkeys([*terms, *fit.names]))
    if test == "chisq":
        if ddf is not None:
            raise OptionError("ddf= is for Wald tests. Leave it out with test='chisq'.")
        fixed_scope(fit, [name for name in names if name in terms])
        columns = [terms[name] if name in terms else _own_column(fit, name) for name in names]
        return RatioTests(columns), "Likelihood-ratio tests" + f". {UNBOUNDED}" * ml_is_unbounded(fit)
    by_term, identity = term_hypotheses(fit, 3) if terms.keys() & names else {}, np.eye(len(fit.names))
    hypotheses = [by_term[name] if name in terms else identity[[fit.names.index(name)]] for name in names]
    return wald_tests(fit, hypotheses, ddf, "type 3 tests")


def wald_tests(fit: Fit, hypotheses: Sequence[Array], ddf: str | None, noun: str) -> tuple[WaldTests, str]:
    method = method_of(fit, ddf)
    description = {
        "satterthwaite": f"{noun.capitalize()} with Satterthwaite's degrees of freedom",
        "between-within": f"{noun.capitalize()} with between-within degrees of freedom",
        "kenward-roger": f"{noun.capitalize()} by Kenward and Roger's method",
        "knapp-hartung": f"{noun.capitalize()} by Knapp and Hartung's method",
        "cr2": f"Cluster-robust {noun}",
        "asymptotic": f"Asymptotic {noun.replace('tests', 'Wald tests')}",
    }.get(method, f"Cluster-robust {noun} ({method.upper()})")
    was_undetermined = fit.has_rows and not fit.main.estimable(fit.design.rows.X).all()
    return WaldTests(hypotheses, ddf, was_undetermined), description


def _own_column(fit: Fit, name: str) -> dict[str, Sequence[int]]:
    if (found := fit.column_of(fit.names.index(name))) is None:
        raise OptionError(f"the model cannot be fitted without {name}, so test it with test='wald'.")
    return {found[0]: [found[1]]}


def with_coefficients(fit: Fit, fixef: Any, names: Sequence[str]) -> Fit:
    """The model to simulate from. A lone number is the effect of the one term that is tested."""
    beta = pd.Series(fit.estimate.beta, fit.names, copy=True)
    given = {} if fixef is None else _by_name(fit, fixef, names)
    for name, value in given.items():
        check_option("a name in fixef", name, fit.names)
        if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
            raise OptionError(f"fixef must hold finite numbers, but has {value!r} for {name}.")
        beta[name] = float(value)
    if lost := [name for name in separated(fit) if name not in given]:
        raise OptionError(f"{listed(lost)} has no finite estimate to simulate from. Give its value in fixef=.")
    return replace(fit, estimate=replace(fit.estimate, beta=beta.to_numpy()))


def _by_name(fit: Fit, fixef: Any, names: Sequence[str]) -> dict[Any, Any]:
    if isinstance(fixef, Mapping | pd.Series):
        return dict(fixef.items())
    if isinstance(fixef, Real) and len(names) == 1:
        parts = [(fit.component(name), at) for name, at in term_columns(fit).get(names[0], {}).items()]
        own = [part.label(part.columns[j]) for part, at in parts for j in at] or names
        if len(own) == 1 or fixef == 0:
            return _giving_effect(fit, names[0], own, fixef) if parts else {own[0]: fixef}
    elif isinstance(fixef, list | tuple | np.ndarray) and np.shape(fixef) == (len(fit.names),):
        return dict(zip(fit.names, fixef, strict=True))
    raise OptionError(
        f"fixef must give coefficients by name, as in fixef={{{fit.names[-1]!r}: 0.5}}, or hold one for each of "
        f"{listed(fit.names)}. One number other than 0 will do only for a term that has one coefficient."
    )


def _giving_effect(fit: Fit, term: str, own: Sequence[str], effect: Any) -> dict[Any, Any]:
    """The term's `own` coefficients at which its effect, as the type 3 test averages it, has this value."""
    rows, is_own = term_hypotheses(fit, 3)[term], np.isin(fit.names, own)
    if not (len(rows) and rows[:, ~is_own].any()) or isinstance(effect, bool):
        return {name: effect for name in own if len(own) == 1 or name in fit.names}
    rest = np.linalg.lstsq(rows[:, is_own], rows[:, ~is_own] @ fit.estimate.beta[~is_own])[0]
    return dict(zip(np.array(fit.names)[is_own].tolist(), (effect - rest).tolist(), strict=True))


@dataclass(frozen=True)
class Plan:
    """What is tested in each of `count` studies, and how the results are summed up."""

    names: Sequence[Any]
    tests: WaldTests | RatioTests
    description: str
    alpha: float
    level: float
    count: int
    entropy: int
    dropout: Callable[[Design], Dropout] | None = None

    def run(self, model: Fit, n_jobs: int, progress: bool | None) -> pd.DataFrame:
        """A row for each term, from studies drawn from the model on its rows."""
        model = for_refits(model, "power()")
        for term, columns in zip(model.schema.terms, model.design.rows.random, strict=True):
            if not term.population and columns.without_empty_levels()[0].n_levels < 2:
                raise DataError(
                    f"the planned study has one level of {term.group}. A variance between groups needs two or more "
                    "levels."
                )
        # Preparing a design needs a response like those to come, which new rows lack.
        first = np.nan_to_num(simulate(model, range(1), self.entropy)[0], nan=1.0)
        model = replace(model, design=with_rows(model.design.with_response(first), np.arange(len(first))))
        work = self._studies if self.dropout is None else partial(self._thinned, self.dropout(model.design))
        label, together = f"Power, {len(first):,} rows", self.dropout is None
        outcomes = map_chunks(work, [model], self.count, label, n_jobs, progress, together)
        return self._table(outcomes, len(first))

    def _studies(self, model: Fit, chunk: range) -> list[Outcome]:
        return list(self.tests.outcomes(model, simulate(model, chunk, self.entropy)))

    def _thinned(self, dropout: Dropout, model: Fit, chunk: range) -> list[Outcome]:
        """Each study has rows of its own. One that loses too many to be fitted has failed."""
        found: list[Outcome] = []
        for i, response in zip(chunk, simulate(model, chunk, self.entropy), strict=True):
            kept = dropout.kept(self.entropy, i)
            try:
                found += self.tests.outcomes(on_design(model, with_rows(model.design, kept)), response[None, kept])
            except RmixedError as error:
                found.append(str(error))
        return found

    def _table(self, outcomes: Sequence[Outcome], nobs: int) -> pd.DataFrame:
        """A test without a p-value has failed, like a fit that did not converge."""
        fitted, count = [outcome for outcome in outcomes if not isinstance(outcome, str)], self.count
        p_values = np.reshape([outcome[0] for outcome in fitted], (len(fitted), len(self.names)))
        hits, failed, tail = (p_values < self.alpha).sum(0), count - (~np.isnan(p_values)).sum(0), (1 - self.level) / 2
        if failed.any():
            reasons = [outcome for outcome in outcomes if isinstance(outcome, str)]
            reason = reasons[0] if reasons else "The test had no p-value, through separation or too few groups."
            warn(
                f"{failed.max():,} of {count:,} simulated studies of {nobs:,} observations failed, and count as not "
                f"significant. The first failure: {reason}",
                ConvergenceWarning,
            )
        columns = {
            "nobs": nobs,
            "power": hits / count,
            "lower": np.where(hits > 0, special.betaincinv(hits, count - hits + 1, tail), 0.0),
            "upper": np.where(hits < count, special.betaincinv(hits + 1, count - hits, 1 - tail), 1.0),
            "n": count,
            "n_singular": sum(singular for _, singular in fitted),
            "n_failed": failed,
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="term"))
