"""The choices that a model was fitted with, which its refits keep."""

from __future__ import annotations

from typing import Any

from rmixed.errors import MissingDependencyError
from rmixed.io.saved.archive import added
from rmixed.io.saved.record import Record
from rmixed.linalg.solvers import check_solver
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.priors.densities import plain_prior


def write_options(options: FitOptions) -> dict[str, Any]:
    control = options.control
    return {
        "reml": bool(options.reml),
        "prior": plain_prior(options.prior),
        "optimizer": options.optimizer,
        "metric": options.metric,
        "solver": options.solver,
        "verbose": bool(options.verbose),
        "tolerance": float(control.tolerance),
        "max_iterations": int(control.max_iterations),
        "profile_sigma": bool(control.profile_sigma),
        "warm_steps": int(control.warm_steps),
        "subproblem": control.subproblem,
        "hessian": control.hessian,
        "radius_rules": control.radius_rules,
        "starts": control.starts,
        "seed": int(control.seed),
        "finish": bool(control.finish),
        **added(sigma=options.sigma),
    }


def read_options(saved: Record) -> dict[str, Any]:
    """The arguments that the options of every kind of model take."""
    control = Control(
        tolerance=saved.number("tolerance"),
        max_iterations=saved.get("max_iterations", int),
        profile_sigma=saved.flag("profile_sigma"),
        warm_steps=saved.get("warm_steps", int),
        subproblem=saved.text("subproblem"),
        hessian=saved.text("hessian"),
        radius_rules=saved.text("radius_rules"),
        starts=saved.get("starts", int | None),
        seed=saved.get("seed", int),
        finish=saved.flag("finish"),
    )
    return {
        "reml": saved.flag("reml"),
        "prior": saved.get("prior"),
        "optimizer": saved.text("optimizer"),
        "metric": saved.text("metric"),
        "solver": _available(saved.text("solver")),
        "verbose": saved.flag("verbose"),
        "control": control,
        "sigma": saved.number("sigma") if saved.is_added("sigma") else None,
    }


def _available(solver: str) -> str:
    """All solvers give the same fit, so a model must open where its own is not installed."""
    try:
        check_solver(solver)
    except MissingDependencyError:
        return "auto"
    return solver
