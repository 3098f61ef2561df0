"""The choices that a fit is made with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from rmixed.errors import OptionError, check_flag, check_option
from rmixed.linalg.solvers import check_solver
from rmixed.mixed.priors.densities import checked_prior


@dataclass(frozen=True, kw_only=True)
class Control:
    """Settings of the optimiser. The defaults need no tuning.

    Parameters
    ----------
    tolerance : float
        Stop when the criterion is predicted to fall by less than this. Estimates are then within about
        ``sqrt(tolerance)`` standard errors of the optimum.
    max_iterations : int
        The most iterations that the optimiser may take from each start.
    profile_sigma : bool
        Solve for σ² in closed form at every step, rather than optimise its logarithm with the rest.
    warm_steps : int
        The number of cheap fixed-point steps that improve the start before the optimiser takes over. The steps begin at
        Λ = I, where each random effect has the residual's variance. A large linear model starts from a moment estimate
        instead, unless `warm_steps` is 0.
    subproblem : {"exact", "tcg"}
        How the trust-region method finds its step: exactly, or by truncated conjugate gradients ("tcg"), which cannot
        leave a point of zero gradient.
    hessian : {"auto", "exact", "average"}
        "auto" uses the exact Hessian where it is cheap, and otherwise the average information for as long as that
        converges quickly.
    radius_rules : {"standard", "thesis"}
        The trust region's thresholds: the usual ones, or those of Sembach (2023).
    starts : int, optional
        The number of starts, of which the best optimum is kept. By default rmixed tries further starts only when they
        are cheap and the first optimum suggests that another may exist. Further starts always use Newton's method.
    seed : int
        The seed from which the random starts are drawn.
    finish : bool
        Where the chosen optimiser and metric stop short or crawl, finish with Newton's method in the Bures-Wasserstein
        metric. Set ``finish=False`` to study a method by itself.

    Examples
    --------
    >>> Control(starts=20).starts
    20
    """

    tolerance: float = 1e-8
    max_iterations: int = 1000
    profile_sigma: bool = True
    warm_steps: int = 2
    subproblem: str = "exact"
    hessian: str = "auto"
    radius_rules: str = "standard"
    starts: int | None = None
    seed: int = 0
    finish: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < float(self.tolerance) < math.inf):
            raise OptionError(f"tolerance must be a positive number, not {self.tolerance!r}.")
        for name, least in (("max_iterations", 0), ("warm_steps", 0), ("starts", 1), ("seed", 0)):
            value = getattr(self, name)
            if not (isinstance(value, Integral) and int(value) >= least) and (name, value) != ("starts", None):
                raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        check_flag("profile_sigma", self.profile_sigma)
        check_flag("finish", self.finish)
        check_option("subproblem", self.subproblem, ("exact", "tcg"))
        check_option("hessian", self.hessian, ("auto", "exact", "average"))
        check_option("radius_rules", self.radius_rules, ("standard", "thesis"))

    @classmethod
    def thesis(cls, **changes: Any) -> Control:
        """The method as Sembach (2023) published it, to be used with ``metric="affine"``.

        σ² is not profiled, the only start is Λ = I, the Hessian is exact, and steps come from truncated conjugate
        gradients under that work's radius rules. No other method finishes a run that stops short.
        """
        published = {"profile_sigma": False, "warm_steps": 0, "subproblem": "tcg", "hessian": "exact", "starts": 1}
        settings: dict[str, Any] = {**published, "radius_rules": "thesis", "finish": False, **changes}
        return cls(**settings)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The arguments of a fit that do not describe its data. `sigma` is a known residual standard deviation."""

    reml: bool = True
    prior: Any = None
    optimizer: str = "ntr"
    metric: str = "bures"
    solver: str = "auto"
    control: Control = Control()
    verbose: bool = False
    sigma: float | None = None

    def __post_init__(self) -> None:
        check_flag("REML", self.reml)
        check_option("optimizer", self.optimizer, ("ntr", "cg", "lbfgs"))
        check_option("metric", self.metric, ("bures", "affine"))
        check_solver(self.solver)
        known = self.sigma
        if known is not None and (isinstance(known, bool) or not (isinstance(known, Real) and 0 < known < math.inf)):
            raise OptionError(f"sigma must be a positive number, or None to estimate it, not {known!r}.")
        object.__setattr__(self, "prior", checked_prior(self.prior))
        if not isinstance(self.control, Control):
            raise OptionError(f"control must be like rmixed.Control(starts=10), not {self.control!r}.")
