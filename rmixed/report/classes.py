"""The summary of a mixture of mixed models."""

from __future__ import annotations

import pandas as pd

from rmixed.inference.classes import class_labels, facts, wald_table
from rmixed.mixed.classes.estimate import MEMBERSHIP, ClassFit
from rmixed.mixed.classes.fit import remarks
from rmixed.report.coefficients import stars_note, tests_blocks
from rmixed.report.document import Block, Facts, Heading, Paragraph, Table
from rmixed.report.summary import Summary
from rmixed.typeset import numbers


def summarise(fit: ClassFit) -> Summary:
    table, estimate = wald_table(fit, "mean"), fit.estimate
    blocks = [*_opening(fit), Heading("Fixed effects"), *_tests(_common_once(fit, table))]
    if fit.options.n_classes > 1:
        blocks += [Heading("Membership (log-odds against class 1)"), *_tests(_flat(wald_table(fit, MEMBERSHIP)))]
    blocks += [Paragraph(stars_note(), "note"), Heading("Variances"), _variances(fit)]
    blocks += [Paragraph(sentence) for sentence, _ in remarks(fit)]
    if estimate.converged:
        reached = f"{estimate.starts_at_best} of {numbers.counted(estimate.starts, 'start')} reached this optimum"
        screened = fit.options.starts is None and fit.options.n_classes > 1
        blocks.append(Paragraph(f"Converged: {reached}.{' Slow, poor starts were set aside.' * screened}"))
    return Summary(blocks, table)


def _opening(fit: ClassFit) -> list[Block]:
    known, posterior, group = facts(fit), fit.estimate.posterior, fit.schema.terms[0].group
    formulas = [("Formula", fit.formula), *(("Membership", own.formula) for own in fit.schema.others)]
    criteria = [numbers.fixed(known[name], 2) for name in ("aic", "bic", "loglik")]
    criteria += [str(known["npar"]), numbers.fixed(known["entropy"], 3)]
    assigned = pd.Series(posterior.max(1)).groupby(posterior.argmax(1) + 1).agg(["size", "mean"])
    assigned = assigned.reindex(class_labels(fit)).fillna({"size": 0})
    rows = [
        [str(k), numbers.fixed(share, 3), str(int(size)), numbers.fixed(mean, 3)]
        for (k, size, mean), share in zip(assigned.itertuples(), posterior.mean(0), strict=True)
    ]
    left_out = f"; rows left out: {count}" if (count := fit.design.n_missing + fit.design.n_zero_weight) else ""
    return [
        Heading("Mixture of linear mixed models fit by maximum likelihood", 1),
        Facts(formulas, code=True),
        Table(["AIC", "BIC", "logLik", "npar", "Entropy"], [criteria], "rrrrr"),
        Heading("Classes"),
        Table(["Class", "Share", "Assigned", "Their mean posterior"], rows, "lrrr"),
        Paragraph(f"Number of obs: {fit.estimate.nobs}, subjects: {group}, {len(posterior)}{left_out}", "note"),
    ]


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis([f"Class {k}: {term}" for k, term in table.index])


def _common_once(fit: ClassFit, table: pd.DataFrame) -> pd.DataFrame:
    common = table.index.get_level_values("term").isin([fit.schema.fixed_names[j] for j in fit.options.common])
    shared = table[common & (table.index.get_level_values("class") == 1)]
    return pd.concat([_flat(table[~common]), shared.set_axis([f"All classes: {term}" for _, term in shared.index])])


def _tests(table: pd.DataFrame) -> list[Block]:
    return tests_blocks(table.astype(float))


def _variances(fit: ClassFit) -> Table:
    values = wald_table(fit, "variance")["estimate"]
    shown = [1] if fit.options.covariance == "shared" else class_labels(fit).tolist()
    header = ["All classes"] if fit.options.covariance == "shared" else [f"Class {k}" for k in shown]
    rows = [[term, *(numbers.significant(values[k, term]) for k in shown)] for term in values[1].index]
    return Table(["", *header], rows, "l" + "r" * len(shown))
