"""A whole fit. All kinds share a design, options and an estimate, and a new kind is a line in `_KINDS`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

from rmixed.errors import DataError, FileError
from rmixed.formula import Design, Schema
from rmixed.formula.variables.functions.registry import Function
from rmixed.io.lme4.fit import Lme4LinearFit
from rmixed.io.lme4.generalized_fit import Lme4GeneralizedFit
from rmixed.io.saved.archive import added, damaged, read_archive, write_archive
from rmixed.io.saved.classes import read_mixture, write_mixture
from rmixed.io.saved.design import read_design, write_design
from rmixed.io.saved.estimate import read_estimate, read_uncertainty, write_estimate, write_uncertainty
from rmixed.io.saved.lasso import read_lasso, write_lasso
from rmixed.io.saved.migration import migrated
from rmixed.io.saved.options import read_options, write_options
from rmixed.io.saved.record import Record
from rmixed.mixed.classes.estimate import ClassFit
from rmixed.mixed.core.estimate import DISPERSION, BlockEstimate, Estimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.parts import Lme4Run
from rmixed.mixed.core.structures import theta_counts
from rmixed.mixed.generalized.estimate import SHAPE, family_parameters
from rmixed.mixed.generalized.fit import GeneralizedFit
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import family_for
from rmixed.mixed.lasso.record import LassoFit
from rmixed.mixed.linear.fit import LinearFit
from rmixed.mixed.nonlinear.fit import NonlinearFit
from rmixed.mixed.nonlinear.options import NonlinearOptions

Saved = Fit | ClassFit | LassoFit


@dataclass(frozen=True, eq=False)
class _RowlessFit(GeneralizedFit):
    """Its summary still tells of overdispersion and separation, which only the rows could show."""

    kept_remarks: tuple[str, ...] = ()

    @property
    def remarks(self) -> list[str]:
        return list(self.kept_remarks)


def write_model(file: IO[bytes], fit: Saved, data: bool | str = True, compress: bool = True) -> None:
    """`data` is as in `MixedModel.save`."""
    rows = bool(data) and fit.design.held_rows is not None
    if not isinstance(fit, Fit):
        name = next(name for name, kind in _STANDALONE.items() if isinstance(fit, kind[0]))
        design = write_design(fit.design, rows, all_columns=data != "used")
        return write_archive(file, {"kind": name, **design, **_STANDALONE[name][1](fit)}, compress)
    name = next(name for name, kind in _KINDS.items() if isinstance(fit, kind.fit))
    tree = {
        "kind": name,
        **write_design(fit.design, rows, all_columns=data != "used"),
        **added(no_random_term=not fit.schema.terms),
        "options": write_options(fit.options),
        "estimate": write_estimate(fit.estimate),
        **_KINDS[name].write(fit, rows),
        "lme4": _write_run(stored.run, fit.estimate) if (stored := fit.lme4) else None,
    }
    write_archive(file, tree, compress)


def read_model(file: IO[bytes], functions: Mapping[str, Function], max_bytes: float) -> Saved:
    saved = migrated(read_archive(file, max_bytes))
    try:
        return _read_fit(saved, functions)
    except FileError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, OSError) as error:
        # The classes that are built here make checks of their own.
        raise damaged(str(error)) from error


def _read_fit(saved: Record, functions: Mapping[str, Function]) -> Saved:
    design = read_design(saved, functions, saved.part("estimate").count("observations"))
    if saved.text("kind") in _STANDALONE:
        return _STANDALONE[saved.text("kind")][2](saved, design)
    options = read_options(saved.part("options"))
    theta_counts(design.schema)  # refuses an unknown covariance structure
    estimate = read_estimate(saved.part("estimate"), design.schema)
    saved.require(saved.text("kind") in _KINDS, "kind", "is unknown")
    return _KINDS[saved.text("kind")].read(saved, design, options, estimate)


def _read_generalized(saved: Record, design: Design, options: dict[str, Any], estimate: Estimate) -> Fit:
    found = _read_family(saved.part("family"), design, options, estimate)
    if not saved.has("lme4") or type(found) is not GeneralizedFit:
        return found
    run = _read_run(saved.part("lme4"), design.schema, found.estimate)
    return Lme4GeneralizedFit(design, found.options, found.estimate, found.separated, run=run)


def _write_nonlinear(fit: NonlinearFit, rows: bool) -> dict[str, Any]:
    own = {"error": fit.options.error, "nodes": int(fit.options.nAGQ), "cautions": fit.cautions}
    return {"curve": own | {"shape": _shape(fit)}}


def _read_nonlinear(saved: Record, design: Design, common: dict[str, Any], estimate: Estimate) -> Fit:
    own = saved.part("curve")
    saved.require(design.schema.curve, "coding", "has no curve")
    options = NonlinearOptions(**common, error=own.text("error"), nAGQ=own.count("nodes"))
    fit = NonlinearFit(design, options, _with_shape(own, design, options, estimate, "error"))
    fit.cache["cautions"] = list(own.items("cautions", str))
    return fit


def _read_linear(saved: Record, design: Design, options: dict[str, Any], estimate: Estimate) -> Fit:
    if saved.has("lme4"):
        run = _read_run(saved.part("lme4"), design.schema, estimate)
        fit: LinearFit = Lme4LinearFit(design, FitOptions(**options), estimate, run=run)
    else:
        fit = LinearFit(design, FitOptions(**options), estimate)
    if saved.has("uncertainty"):
        fit.cache["uncertainty"] = read_uncertainty(saved.part("uncertainty"), estimate)
    return fit


def _write_uncertainty(fit: Fit, rows: bool) -> dict[str, Any] | None:
    """It can be costly, so it is computed only if it could not be later: without the rows, or at an estimate that
    has no certificate and may owe its value to rounding."""
    if fit.gaussian is None or (rows and fit.estimate.convergence.converged and "uncertainty" not in fit.cache):
        return None
    try:
        return write_uncertainty(fit.gaussian.uncertainty())
    except DataError:
        return None  # bare estimates, on their way to predict one partition of a large table


def _shape(fit: Fit) -> float:
    return float(fit.estimate.blocks[SHAPE].values[0]) if SHAPE in fit.estimate.blocks else 1.0


def _write_family(fit: GeneralizedFit, rows: bool) -> dict[str, Any]:
    return {
        "name": fit.options.family,
        "link": fit.link_name,
        "default_link": fit.options.link is None,
        "nodes": int(fit.options.nAGQ),
        "shape": _shape(fit),
        "separated": fit.separated,
        "remarks": None if rows else fit.remarks,
        **added(held=fit.options.family_parameters),
    }


def _read_family(saved: Record, design: Design, common: dict[str, Any], estimate: Estimate) -> GeneralizedFit:
    link = None if saved.flag("default_link") else saved.text("link")
    common = common | {"family_parameters": saved.get("held", dict) if saved.is_added("held") else None}
    options = GeneralizedOptions(**common, family=saved.text("name"), link=link, nAGQ=saved.count("nodes"))
    saved.require(options.link_function.name == saved.text("link"), "link")
    fields = design, options, _with_shape(saved, design, options, estimate, "name"), saved.items("separated", str)
    return _RowlessFit(*fields, saved.items("remarks", str)) if saved.has("remarks") else GeneralizedFit(*fields)


def _with_shape(saved: Record, design: Design, options: GeneralizedOptions, estimate: Estimate, kind: str) -> Estimate:
    """With the block of a dispersion that has no formula. `kind` is the field that names the family."""
    saved.require(saved.number("shape") > 0, "shape", "is not positive")
    if DISPERSION in options.distribution.sides.keys() - options.held and DISPERSION not in estimate.blocks:
        name = options.distribution.sides[DISPERSION].name
        estimate = replace(estimate, blocks={SHAPE: BlockEstimate.of({name: saved.number("shape")}), **estimate.blocks})
    found = family_parameters(estimate, design.schema)
    family = family_for(options, design.schema)
    saved.require(family.auxiliaries.keys() - family.held <= found.keys(), kind, "lacks its parameters")
    return estimate


def _write_run(run: Lme4Run, own: Estimate) -> dict[str, Any]:
    both = {"estimate": run.estimate, "optimum": run.optimum}
    generalized = {"disagreement": run.disagreement} if run.disagreement else {}
    if SHAPE in own.blocks:
        generalized |= {f"{name}_shape": float(estimate.blocks[SHAPE].values[0]) for name, estimate in both.items()}
    return {
        "optimizer": run.optimizer,
        "warnings": run.warnings,
        **{name: None if estimate is own else write_estimate(estimate) for name, estimate in both.items()},
        **generalized,
    }


def _read_run(saved: Record, schema: Schema, own: Estimate) -> Lme4Run:
    def read(name: str) -> Estimate:
        if not saved.has(name):
            return own
        estimate = read_estimate(saved.part(name), schema)
        if SHAPE not in own.blocks:
            return estimate
        shape = BlockEstimate.of({own.blocks[SHAPE].names[0]: saved.number(f"{name}_shape")})
        return replace(estimate, blocks={SHAPE: shape})

    disagreement = saved.number("disagreement") if saved.is_added("disagreement") else 0.0
    return Lme4Run(
        saved.text("optimizer"), saved.items("warnings", str), read("estimate"), read("optimum"), disagreement
    )


class _Kind(NamedTuple):
    """`write(fit, with_rows)` gives the fields that only this kind has, and `read` makes the fit of the whole tree."""

    fit: type[Fit]
    write: Callable[[Any, bool], dict[str, Any]]
    read: Callable[[Record, Design, dict[str, Any], Estimate], Fit]


# The results that are no `Fit`, and share only the design with one.
_STANDALONE: dict[str, tuple[type, Callable[[Any], dict[str, Any]], Callable[[Record, Design], Saved]]] = {
    "mixture": (ClassFit, write_mixture, read_mixture),
    "lasso": (LassoFit, write_lasso, read_lasso),
}

# A subclass stands before its base.
_KINDS = {
    "nonlinear": _Kind(NonlinearFit, _write_nonlinear, _read_nonlinear),
    "generalized": _Kind(GeneralizedFit, lambda fit, rows: {"family": _write_family(fit, rows)}, _read_generalized),
    "linear": _Kind(LinearFit, lambda fit, rows: {"uncertainty": _write_uncertainty(fit, rows)}, _read_linear),
}
