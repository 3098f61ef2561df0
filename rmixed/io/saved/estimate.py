"""A model's estimates, the record of the run that found them, and their uncertainty."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed.formula import RandomTerm, Schema
from rmixed.io.saved.archive import added
from rmixed.io.saved.record import Record
from rmixed.mixed.core.components import listed_width
from rmixed.mixed.core.convergence import Certificate, Convergence
from rmixed.mixed.core.estimate import DISPERSION, BlockEstimate, Estimate, TermEstimate
from rmixed.mixed.core.uncertainty import Uncertainty
from rmixed.mixed.generalized.estimate import SHAPE
from rmixed.optimize import Iteration

# The columns of a trace, in the file's order.
_TRACE = {
    "iteration": int,
    "value": float,
    "gradient_norm": float,
    "step": float,
    "radius": float,
    "accepted": bool,
    "evaluations": int,
    "inner_iterations": int,
    "seconds": float,
}
_ERRORS = ("criterion_error", "coefficient_error", "parameter_error")


def write_estimate(estimate: Estimate) -> dict[str, Any]:
    """The family's shape is written with the family."""
    blocks = {name: _write_block(block) for name, block in estimate.blocks.items() if name != SHAPE}
    return {
        "criterion": float(estimate.criterion),
        "observations": estimate.nobs,
        "sigma": float(estimate.sigma),
        "estimated": estimate.kept,
        "coefficients": estimate.beta,
        "covariance_root": estimate.beta_root,
        "aliases": estimate.aliases,
        "random_terms": [{"basis": t.whitener, "factor": t.whitened, "modes": t.modes} for t in estimate.terms],
        **added(blocks=[{"name": name, **block} for name, block in blocks.items()], boundaries=estimate.boundaries),
        "convergence": _write_convergence(estimate.convergence),
    }


def _write_block(block: BlockEstimate) -> dict[str, Any]:
    estimated = np.array(block.estimated, np.int64)
    optional = added(errors=block.errors, covariance_root=block.root, aliases=block.aliases)
    return {"values": block.values, "names": block.names, "estimated": estimated, **optional}


def _read_block(saved: Record, names: tuple[str, ...]) -> BlockEstimate:
    estimated = tuple(saved.indices("estimated", None, len(names)).tolist())
    errors = saved.floats("errors", len(names)) if saved.is_added("errors") else None
    root = saved.floats("covariance_root", len(names), None) if saved.is_added("covariance_root") else None
    aliases = saved.finite("aliases", len(names), len(names) - len(estimated)) if saved.is_added("aliases") else None
    return BlockEstimate(saved.floats("values", len(names)), names, estimated, errors, root, aliases)


def read_estimate(saved: Record, schema: Schema) -> Estimate:
    saved.require(saved.number("sigma") > 0, "sigma", "is not positive")
    saved.require(saved.count("observations"), "observations", "is zero")
    blocks = {}
    for block in saved.parts("blocks") if saved.is_added("blocks") else ():
        blocks[block.text("name")] = _read_block(block, block.items("names", str))
    for own in schema.others:
        saved.require(own.name not in blocks or blocks[own.name].names == own.columns, "blocks")
    kept = saved.indices("estimated", None, width := listed_width(schema, blocks))
    saved.require((np.diff(kept) > 0).all(), "estimated", "does not rise")
    return Estimate(
        criterion=saved.number("criterion"),
        nobs=saved.count("observations"),
        sigma=saved.number("sigma"),
        kept=kept,
        aliases=saved.floats("aliases", width, None),
        beta=saved.floats("coefficients", len(kept)),
        beta_root=saved.floats("covariance_root", len(kept), None),
        terms=tuple(map(_read_term, saved.parts("random_terms", len(schema.terms)), schema.terms)),
        convergence=_read_convergence(saved.part("convergence")),
        blocks=blocks,
        boundaries=saved.items("boundaries", str) if saved.is_added("boundaries") else (),
    )


def _read_term(saved: Record, term: RandomTerm) -> TermEstimate:
    order = len(term.columns)
    basis, factor = saved.finite("basis", order, order), saved.finite("factor", order, order)
    return TermEstimate(whitener=basis, whitened=factor, modes=saved.floats("modes", len(term.levels), order))


def _write_convergence(record: Convergence) -> dict[str, Any]:
    trace = np.array([[getattr(step, name) for name in _TRACE] for step in record.trace], np.float64)
    return {
        "converged": bool(record.converged),
        "reason": str(record.reason),
        "remaining_decrease": record.certificate.remaining_decrease,
        "gradient_norm": record.certificate.gradient_norm,
        "least_slope": record.certificate.least_slope,
        "least_curvature": record.certificate.least_curvature,
        "iterations": record.iterations,
        "finishing_iterations": record.finishing_iterations,
        "evaluations": record.evaluations,
        "starts": record.starts,
        "optima": record.optima,
        "penalty": record.penalty,
        "optimizer": record.optimizer,
        "metric": record.metric,
        "solver": record.solver,
        "trace": trace.reshape(-1, len(_TRACE)),
        **added(probes=record.probes, **{name: getattr(record, name) for name in _ERRORS}),
    }


def _read_convergence(saved: Record) -> Convergence:
    certificate = Certificate(
        remaining_decrease=saved.number("remaining_decrease"),
        gradient_norm=saved.number("gradient_norm"),
        least_slope=saved.number("least_slope"),
        least_curvature=saved.number("least_curvature"),
    )
    return Convergence(
        converged=saved.flag("converged"),
        certificate=certificate,
        reason=saved.text("reason"),
        iterations=saved.count("iterations"),
        evaluations=saved.count("evaluations"),
        starts=saved.count("starts"),
        optima=saved.items("optima", float | int),
        optimizer=saved.text("optimizer"),
        metric=saved.text("metric"),
        solver=saved.text("solver"),
        trace=tuple(map(_read_iteration, saved.floats("trace", None, len(_TRACE)).tolist())),
        finishing_iterations=saved.count("finishing_iterations"),
        penalty=saved.number("penalty"),
        probes=saved.count("probes") if saved.is_added("probes") else 0,
        **{name: saved.number(name) for name in _ERRORS if saved.is_added(name)},
    )


def _read_iteration(row: list[float]) -> Iteration:
    return Iteration(**{name: kind(value) for (name, kind), value in zip(_TRACE.items(), row, strict=True)})


def write_uncertainty(uncertainty: Uncertainty) -> dict[str, Any]:
    return {
        "covariance_root": uncertainty.root,
        "slopes": uncertainty.slopes,
        "dispersion_covariance": uncertainty.dispersion_covariance,
    }


def read_uncertainty(saved: Record, estimate: Estimate) -> Uncertainty:
    width, spread = len(estimate.beta), len(estimate.blocks[DISPERSION].values) if DISPERSION in estimate.blocks else 0
    return Uncertainty(
        root=saved.floats("covariance_root", width, width),
        slopes=saved.floats("slopes", None, width, width),
        dispersion_covariance=saved.floats("dispersion_covariance", spread, spread),
    )
