"""A mixture of mixed models: its options and its estimate. Its design is saved as any other."""

from __future__ import annotations

from typing import Any

from rmixed.formula import Design
from rmixed.io.saved.record import Record
from rmixed.mixed.classes.estimate import MEMBERSHIP, ClassEstimate, ClassFit, ClassOptions


def write_mixture(fit: ClassFit) -> dict[str, Any]:
    options, own = fit.options, fit.estimate
    return {
        "options": {
            "classes": int(options.n_classes),
            "covariance": options.covariance,
            "common": options.common,
            "formula_without_random_term": options.plain_formula,
            "starts": options.starts,
            "seed": options.seed,
            "singular_margin": float(options.singular_margin),
        },
        "estimate": {
            "criterion": own.criterion,
            "observations": own.nobs,
            "coefficients": own.beta,
            "log_odds": own.alpha,
            "factors": own.factors,
            "sigma": own.sigma,
            "estimated": own.kept,
            "estimated_log_odds": own.kept_predictors,
            "covariance_root": own.root,
            "posterior": own.posterior,
            "converged": own.converged,
            "starts": own.starts,
            "starts_at_best": own.starts_at_best,
            "ends": own.ends,
            "singular": own.singular,
            "cautions": own.cautions,
        },
    }


def read_mixture(saved: Record, design: Design) -> ClassFit:
    chosen, own, schema = saved.part("options"), saved.part("estimate"), design.schema
    options = ClassOptions(
        n_classes=chosen.count("classes"),
        covariance=chosen.text("covariance"),
        common=chosen.items("common", int),
        plain_formula=chosen.get("formula_without_random_term", str | None),
        starts=chosen.get("starts", int | None),
        seed=chosen.get("seed", int),
        singular_margin=chosen.number("singular_margin"),
    )
    classes, p, r = options.n_classes, len(schema.fixed_names), len(schema.columns_of(MEMBERSHIP)) or 1
    q, entries = len(options.effects(schema)), sum(order * (order + 1) // 2 for order in options.blocks(schema))
    chosen.require(all(0 <= column < p for column in options.common), "common", "is out of range")
    estimate = ClassEstimate(
        criterion=own.number("criterion"),
        nobs=own.count("observations"),
        beta=own.finite("coefficients", classes, p),
        alpha=own.finite("log_odds", classes, r),
        factors=own.finite("factors", classes, q, q),
        sigma=own.finite("sigma", classes),
        kept=own.indices("estimated", None, p),
        kept_predictors=own.indices("estimated_log_odds", None, r),
        root=own.floats("covariance_root", classes, p + entries + 1 + r, None),
        posterior=own.finite("posterior", len(schema.terms[0].levels), classes),
        converged=own.flag("converged"),
        starts=own.count("starts"),
        starts_at_best=own.count("starts_at_best"),
        ends=own.floats("ends", None),
        singular=own.items("singular", int),
        cautions=own.items("cautions", str),
    )
    return ClassFit(design, options, estimate)
