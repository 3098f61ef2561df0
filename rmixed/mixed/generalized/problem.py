"""A generalised mixed model, prepared once and ready to be evaluated anywhere."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.formula.design import Design, Rows
from rmixed.formula.design.thresholds import with_leading_columns
from rmixed.linalg.factored import System
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.triangles import independent_columns, square_root
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.conditioning import Conditioning, Moments, column_centre, condition, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.estimate import DISPERSION, ZERO_INFLATION
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.families.base import THRESHOLDS
from rmixed.mixed.generalized.families.zeros import ZeroInflated
from rmixed.mixed.generalized.findings.separation import Separation, find_separation
from rmixed.mixed.generalized.fixed import FixedColumns, fit_fixed
from rmixed.mixed.generalized.options import GeneralizedOptions

# How many times a linear model's factorisations a fit takes, with its modes and its differenced Hessian.
_EFFORT = 6.0


@dataclass(frozen=True)
class Matrices:
    """What the models of all responses share. A unit of γ, or of a whitened effect, is the family's unit of η."""

    conditioning: Conditioning
    covariances: Covariances
    fixed: FixedColumns
    random: RandomDesign
    system: System
    offset: Array


class Whitening(NamedTuple):
    """A block's coefficients are `transform` times its parameters, and are zero but for the columns `kept`."""

    transform: Array
    kept: Indices
    aliases: Array | None = None


@dataclass(frozen=True)
class GeneralizedProblem:
    """η = `offset` + `fixed`·γ + Zb, and β = `origin` + `fixed.to_beta`·γ.

    `start` is γ without random effects. The family's columns are whitened, and its parameters are a start too. Under
    `separation`, `fixed` lacks the directions that are held, and they are in `offset` and `origin`. An ordinal model
    has an intercept here, and thresholds that sum to zero.
    """

    matrices: Matrices
    family: Family
    whitenings: Mapping[str, Whitening]
    fixed: FixedColumns
    offset: Array
    origin: Array
    start: Array
    separation: Separation | None = None

    def with_probes(self, count: int) -> GeneralizedProblem:
        """As `System.with_probes`."""
        system = self.matrices.system.with_probes(count)
        return self if system is self.matrices.system else replace(self, matrices=replace(self.matrices, system=system))

    def expand(self, coefficients: Array, effects: Array) -> Array:
        """Xγ + Zb."""
        random = self.matrices.random.expand(effects)
        return random + self.fixed.expand(coefficients) if coefficients.any() else random


def family_for(options: GeneralizedOptions, rows: Rows, n_thresholds: int) -> Family:
    """In the user's columns, and without parameters. Rows that have no response get one that is never used."""
    ones, columns = np.ones(len(rows.index)), {name: own.X for name, own in rows.others.items()}
    columns |= {THRESHOLDS: np.eye(n_thresholds)} if n_thresholds else {}
    y, weights = (ones if values is None else values for values in (rows.y, rows.weights))
    family = options.distribution(options.link_function, y, weights, rows.trials, {}, columns)
    return ZeroInflated.of(family) if ZERO_INFLATION in rows.predictors else family


def prepare(design: Design, family: Family, solver: str) -> Matrices:
    """Condition the design and analyse its pattern. The weights change at every step, so none are applied."""
    design, unit = _with_intercept(design), family.unit
    schema, rows, informative = design.schema, design.rows, family.conditional.weights > 0
    centre, aliases = column_centre(schema, rows), None
    if not informative.all():  # the zeros of a hurdle say nothing of the coefficients
        # About their own centre, so that a column that is zero in all of them stays exactly so.
        own = weigh(counted := rows.take(informative), column_centre(schema, counted), None)
        seen = condition(schema, Moments.of(own), own.centre)
        mask, aliases = np.isin(np.arange(len(seen.aliases)), seen.kept), seen.aliases
        rows, centre = replace(rows, X=rows.X * mask), None if centre is None else centre * mask
    columns = weigh(rows, centre, None)
    conditioning = condition(schema, Moments.of(columns), columns.centre)
    whiteners = tuple([unit * w for w in conditioning.whiteners])
    conditioning = replace(
        conditioning, whiteners=whiteners, aliases=conditioning.aliases if aliases is None else aliases
    )
    covariances, length = Covariances(schema, whiteners), unit * math.sqrt(conditioning.count)
    fixed = FixedColumns.of(columns.fixed, length * conditioning.transform, length * conditioning.to_beta, length**2)
    random = covariances.columns(rows.random, columns.terms)
    offset = np.zeros(conditioning.count) if rows.offset is None else rows.offset
    return Matrices(conditioning, covariances, fixed, random, analyse_gram(random.gram(), solver, _EFFORT), offset)


def _with_intercept(design: Design) -> Design:
    """An ordinal design with one intercept in place of its thresholds."""
    if not (count := design.schema.n_thresholds):
        return design
    X = with_leading_columns(design.rows.X, count, 1, 1.0)
    schema = replace(design.schema, fixed_names=("(Intercept)", *design.schema.fixed_names[count:]))
    return replace(design, schema=schema, held_rows=replace(design.rows, X=X))


def check_response(family: Family, name: str) -> None:
    if not np.isfinite(family.y).all():
        raise DataError(f"the {family.link.name} link gave some rows no mean, so their response {name} is missing.")
    family.check(name)
    plain = family.conditional
    if plain.y.min() == plain.y.max() and (plain.edges[0] or plain.y[0] == 0 or not plain.is_discrete):
        apart = "" if np.array_equal(plain.y, family.y) else " apart from its zeros"
        raise DataError(f"the response {name} is constant{apart}, so its likelihood has no maximum.")


def problem_for_response(matrices: Matrices, family: Family) -> GeneralizedProblem:
    """The model of one response."""
    fixed, offset, (family, whitenings) = matrices.fixed, matrices.offset, _whitened(family)
    if not math.isfinite(flat := family.conditional.flat_predictor()):
        average = family.conditional.average()
        raise DataError(
            f"the {family.link.name} link gives no mean of {average:.4g}, which is the response's average. Choose "
            "another link."
        )
    start = fixed.coordinates(flat - offset)
    family = _guessed(family, offset + fixed.expand(start))
    start = fit_fixed(fixed, offset, family.conditional, start)
    separation = find_separation(fixed, offset, family.conditional, start)
    family = _guessed(family, offset + fixed.expand(start))
    if separation is None:
        return GeneralizedProblem(matrices, family, whitenings, fixed, offset, np.zeros(fixed.count), start)
    held, free = separation.held, separation.free
    origin, offset = separation.shares(fixed) @ (held @ separation.lost), offset + fixed.expand(held)
    fixed, start = fixed.restricted(free), start @ free
    return GeneralizedProblem(matrices, family, whitenings, fixed, offset, origin, start, separation)


def _guessed(family: Family, predictor: Array) -> Family:
    with np.errstate(all="ignore"):
        return family.with_sides(family.guess(predictor))


def _whitened(family: Family) -> tuple[Family, dict[str, Whitening]]:
    """With orthogonal columns whose mean square is 1."""
    whitenings = {}
    for block, matrix in family.columns.items():
        if block == THRESHOLDS:
            whitenings[block] = Whitening(helmert(len(matrix)).T * len(matrix) ** 0.5, np.arange(len(matrix)))
            continue
        used = matrix[family.conditional.weights > 0] if block == DISPERSION else matrix
        root = square_root(used.T)
        kept, transform, aliases = independent_columns(root, 1e-9 * np.linalg.norm(root, axis=0))
        whitenings[block] = Whitening(transform * len(used) ** 0.5, kept, aliases)
    columns = {block: family.columns[block] @ each.transform for block, each in whitenings.items()}
    return family.with_columns(columns), whitenings
