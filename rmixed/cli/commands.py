"""What each command does. It gets its arguments, and the list that the warnings so far are collected in."""

from __future__ import annotations

from argparse import Namespace
from inspect import signature
from typing import TYPE_CHECKING, Any

import rmixed
from rmixed.cli.catalogue import datasets
from rmixed.cli.inputs import check_targets, design_options, fitting_options, given, read_data, read_model, refuse
from rmixed.cli.output import show, to_json
from rmixed.cli.prediction import predict
from rmixed.errors import OptionError
from rmixed.formula.design.curves import curves_of
from rmixed.formula.language.curve import is_three_part
from rmixed.formula.variables.table import is_partitioned
from rmixed.mixed.core.components import ROLES
from rmixed.report.document import Paragraph, Report

if TYPE_CHECKING:
    from rmixed import MixedModel

_SAVED_DATA: dict[str | None, bool | str] = {None: True, "all": True, "used": "used", "none": False}
_METHODS = ("ntr", "cg", "lbfgs", "bures", "affine")


def fit(arguments: Namespace, said: list[str]) -> None:
    _check_outputs(arguments, arguments.file)
    options = design_options(arguments) | fitting_options(arguments)
    is_nonlinear = is_three_part(arguments.formula)
    refuse([] if is_nonlinear else given(arguments, "start", "fixed", "error"), "needs a formula of three parts")
    if is_nonlinear:
        model = _nonlinear(arguments, options)
    elif arguments.family is None or _is_linear(arguments, options):
        refuse(given(arguments, "nagq", "zero_inflation", "thresholds"), "needs a --family other than gaussian")
        refuse([] if arguments.family else given(arguments, "link"), "needs a --family")
        model = rmixed.lmer(arguments.formula, read_data(arguments), **options)
    else:
        refuse(given(arguments, "sigma", "residual"), "is for linear models: a family sets each row's variance itself")
        refuse(["reml"] * bool(options.pop("reml", False)), "is for linear models: a family is fitted by likelihood")
        options |= given(arguments, "link", "zero_inflation", "thresholds") | (
            {} if arguments.nagq is None else {"nAGQ": arguments.nagq}
        )
        model = rmixed.glmer(arguments.formula, read_data(arguments), arguments.family, **options)
    _present(model, model if arguments.diagnose else None, arguments, said)


def _nonlinear(arguments: Namespace, options: dict[str, Any]) -> MixedModel:
    foreign = [
        *given(arguments, "family", "link", "zero_inflation", "thresholds"),
        *["reml"] * bool(options.pop("reml", False)),
    ]
    refuse([*foreign, *options.keys() - signature(rmixed.nlmer).parameters.keys()], "is not for a nonlinear model")
    options |= given(arguments, "fixed", "error") | ({} if arguments.nagq is None else {"nAGQ": arguments.nagq})
    data = _in_memory(arguments, "a nonlinear model")
    return rmixed.nlmer(arguments.formula, data, start=dict(arguments.start or ()), **options)


def _is_linear(arguments: Namespace, options: dict[str, Any]) -> bool:
    from rmixed.api.glmer import needs_glmer

    is_normal = arguments.family == "gaussian" and arguments.link in (None, "identity")
    return is_normal and not needs_glmer(arguments.formula, options)


def refit(arguments: Namespace, said: list[str]) -> None:
    _check_outputs(arguments, arguments.model)
    old = read_model(arguments.model, arguments)
    model = old.refit(**fitting_options(arguments, old._fit.options.control))
    from_lme4 = (stored := old._fit.lme4) and stored.is_current
    _present(model, old if from_lme4 else model if arguments.diagnose else None, arguments, said)


def compare(arguments: Namespace, said: list[str]) -> None:
    _check_outputs(arguments, arguments.file)
    also = [name if name in _METHODS else read_model(name, arguments) for name in arguments.also or ()]
    options = design_options(arguments) | fitting_options(arguments) | given(arguments, "timeout", "memory")
    report = rmixed.compare(arguments.formula, _in_memory(arguments, "compare"), also=also, **options)
    if arguments.output:
        report.save(arguments.output)
    facts = {"outcome": report.outcome, "verdict": report.verdict, "table": report.table}
    show(to_json(facts | {"warnings_by_fit": report.warnings, "warnings": said}) if arguments.json else report)


def _in_memory(arguments: Namespace, purpose: str) -> Any:
    if is_partitioned(data := read_data(arguments)):
        raise OptionError(f"{purpose} needs all the rows in memory, so it takes one file and not a folder.")
    return data


def _check_outputs(arguments: Namespace, source: str) -> None:
    if getattr(arguments, "save", None) is None:
        refuse(given(arguments, "save_data"), "needs --save")
    if arguments.output is not None and not arguments.output.lower().endswith((".html", ".htm", ".md", ".tex", ".txt")):
        raise OptionError(f"--output must end with .html, .md, .tex or .txt, not {arguments.output!r}.")
    related = [path for pairs in given(arguments, "pedigree", "relationship", "markers").values() for _, path in pairs]
    check_targets(given(arguments, "output", "save").values(), [source, *related])


def _present(model: MixedModel, diagnosed: MixedModel | None, arguments: Namespace, said: list[str]) -> None:
    """The model is saved first: a long fit should outlive a wrong option of its summary."""
    if arguments.save:
        model.save(arguments.save, _SAVED_DATA[arguments.save_data])
    summary = model.summary(arguments.ddf, cluster=arguments.cluster)
    diagnosis = diagnosed.diagnose() if diagnosed else None
    parts: list[Report] = [summary] if diagnosis is None else [summary, diagnosis]
    if diagnosis is not None and diagnosed is not model:
        parts = [diagnosis, Report([Paragraph("What follows is the refit, from lme4's solution.", "lead")]), summary]
    report = Report(block for part in parts for block in part._blocks)
    if arguments.output:
        report.save(arguments.output)
    if not arguments.json:
        return show(report)
    facts = _model_facts(model) | {"coefficients": summary.coefficients}
    if diagnosis is not None:
        facts["diagnosis"] = {"verdict": diagnosis.verdict, "remaining_decrease": diagnosis.remaining_decrease}
    if diagnosed is not model and hasattr(diagnosed, "side_by_side"):
        both = diagnosed.side_by_side()  # type: ignore[union-attr]
        facts["lme4"] = {"criterion": both.table["lme4"].iloc[0], "gap": both.gap, "restart": both.restart}
    return show(to_json(facts | {"warnings": said}))


def _model_facts(model: MixedModel) -> dict[str, Any]:
    record, fit = model.convergence, model._fit
    return {
        **{name: getattr(model, name) for name in ("formula", "family", "link", "family_parameters")},
        **model.glance().to_dict("records")[0],
        "rows_left_out": fit.design.n_missing + fit.design.n_zero_weight,
        "ngroups": model.ngroups,
        "theta": model.theta,
        "fixef": model.fixef(),
        "dropped": fit.dropped,
        "varcorr": model.varcorr(),
        **({"smooths": model.smooths()} if fit.has_rows and curves_of(fit.schema) else {}),
        **dict.fromkeys(ROLES),
        **{str(part.name): model.tidy(component=part.name).drop(columns="df") for part in fit.further},
        "residual_covariance": residuals.parameters if (residuals := fit.residual_model) else None,
        "convergence": {
            "remaining_decrease": record.certificate.remaining_decrease,
            **{name: getattr(record, name) for name in ("reason", "iterations", "evaluations", "starts")},
        },
    }


COMMANDS = {"fit": fit, "refit": refit, "compare": compare, "predict": predict, "datasets": datasets}
