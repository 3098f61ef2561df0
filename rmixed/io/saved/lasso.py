"""A lasso's options and its path. Its design is saved as any other."""

from __future__ import annotations

from typing import Any

from rmixed.formula import Design
from rmixed.io.saved.record import Record
from rmixed.mixed.lasso.record import LassoFit, LassoOptions, Path


def write_lasso(fit: LassoFit) -> dict[str, Any]:
    path = fit.path
    return {
        "options": {"unpenalised": fit.options.unpenalised, "l1_ratio": float(fit.options.l1_ratio)},
        "estimate": {
            "observations": path.nobs,
            "penalties": path.penalties,
            "coefficients": path.beta,
            "criteria": path.criteria,
            "df": path.df,
            "sigma": path.sigma,
            "converged": path.converged,
            "random_terms": [{"factors": own} for own in path.factors],
            "ending": path.ending,
        },
    }


def read_lasso(saved: Record, design: Design) -> LassoFit:
    chosen, own, width = saved.part("options"), saved.part("estimate"), len(design.schema.fixed_names)
    options = LassoOptions(chosen.items("unpenalised", int), chosen.number("l1_ratio"))
    chosen.require(all(0 <= column < width for column in options.unpenalised), "unpenalised", "is out of range")
    own.require(count := len(penalties := own.finite("penalties", None)), "penalties", "is empty")
    terms = zip(own.parts("random_terms", len(design.schema.terms)), design.schema.terms, strict=True)
    path = Path(
        penalties=penalties,
        beta=own.finite("coefficients", count, width),
        criteria=own.finite("criteria", count),
        df=own.array("df", "iu", count),
        sigma=own.finite("sigma", count),
        converged=own.array("converged", "b", count),
        factors=tuple(part.finite("factors", count, len(term.columns), None) for part, term in terms),
        nobs=own.count("observations"),
        ending=own.text("ending"),
    )
    return LassoFit(design, options, path)
