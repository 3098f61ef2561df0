"""From a design to the mixture's likelihood, in columns that are free of the data's units and origins."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, FormulaError, listed, listing
from rmixed.formula import Design, Rows, Schema
from rmixed.linalg.stacks import sum_by
from rmixed.mixed.classes.estimate import MEMBERSHIP, ClassOptions
from rmixed.mixed.classes.geometry import Cost, Layout, free_entries
from rmixed.mixed.classes.likelihood import Likelihood
from rmixed.mixed.classes.subjects import summarise
from rmixed.mixed.core.chosen_terms import Basis, dense, orthonormal_basis
from rmixed.mixed.linear.problem import check_residual


class Arrays(NamedTuple):
    """Of some rows: X, Z, the offset, √w, each row's subject, and each row's predictors of membership."""

    fixed: Array
    effects: Array
    offset: Array
    root_weights: Array
    codes: Indices
    predictors: Array

    @classmethod
    def of(cls, rows: Rows, options: ClassOptions) -> Arrays:
        count, terms = len(rows.index), list(rows.random)
        effects = np.hstack([np.empty((count, 0)), *(term.values for term in terms if options.has_effects)])
        offset = np.zeros(count) if rows.offset is None else rows.offset
        root = np.ones(count) if rows.weights is None else np.sqrt(rows.weights)
        predictors = dense(rows.others[MEMBERSHIP].X) if MEMBERSHIP in rows.others else np.ones((count, 1))
        return cls(dense(rows.X), effects, offset, root, terms[0].membership if terms else np.arange(count), predictors)

    def by_subject(self, schema: Schema, count: int) -> Array:
        """The predictors of membership, as (subjects, r)."""
        means = (sum_by(self.codes, self.predictors.T, count) / np.bincount(self.codes, minlength=count)).T
        varies = (np.abs(self.predictors - means[self.codes]) > 1e-9 * np.abs(self.predictors).max(0)).any(0)
        if varies.any():
            names = [name for name, own in zip(schema.columns_of(MEMBERSHIP), varies, strict=True) if own]
            raise DataError(
                f"a subject has one class, so its predictors in membership= must be the same in all its rows, but "
                f"{listed(names)} varies within {schema.terms[0].group}. Use the subject's first value, or its mean."
            )
        return means


def check_terms(design: Design) -> None:
    """Refuse what does not split into independent subjects, and covariances that the classes cannot have."""
    schema = design.schema
    for term, columns in zip(schema.terms, design.rows.random, strict=True):
        if MEMBERSHIP in term.feeds:
            raise FormulaError(f"membership= takes only fixed terms, so take {term.text} out of it.")
        if term.population or not columns.is_plain:
            raise FormulaError(
                f"lmer_mixture needs independent subjects, which {term.text} links. For a curve, use ns() or poly()."
            )
        if term.structure not in ("us", "diag") or term.homogeneous:
            raise FormulaError(f"lmer_mixture takes random terms with | or ||, and not the structure of {term.text}.")
    if len(groups := list(dict.fromkeys(term.group for term in schema.terms))) > 1:
        raise FormulaError(
            f"lmer_mixture takes one grouping factor, whose levels are the subjects, but this model has "
            f"{listing(groups)}. Crossed or nested factors link the subjects: keep one, and make the others fixed."
        )
    if MEMBERSHIP in design.rows.others and design.rows.others[MEMBERSHIP].offset is not None:
        raise FormulaError("membership= takes no offset, which would add the same to every class. Take it out.")


@dataclass(frozen=True)
class Problem:
    """The response is its least-squares residual over `scale`, after the coefficients `origin`.

    `constant` makes the cost a −2 log-likelihood. Z times `whitener` is orthonormal within each block of G.
    """

    cost: Cost
    fixed: Basis
    membership: Basis
    whitener: Array
    origin: Array
    scale: float
    constant: float


def prepare(design: Design, options: ClassOptions) -> Problem:
    schema, arrays, count = design.schema, Arrays.of(design.rows, options), len(design.schema.terms[0].levels)
    if options.n_classes > count:
        raise DataError(f"{options.n_classes} classes need at least as many subjects, but there are {count}.")
    root, rows = arrays.root_weights, len(arrays.codes)
    shared = np.isin(np.arange(arrays.fixed.shape[1]), options.common)
    fixed = orthonormal_basis(arrays.fixed * root[:, None], np.argsort(shared, kind="stable"))
    if not (own := int((~shared[fixed.kept]).sum())):
        raise FormulaError("no coefficient differs between the classes. The model needs a fixed term outside common=.")
    response = (np.asarray(design.rows.y) - arrays.offset) * root
    origin, residual = fixed.fitted(response)
    check_residual(float(residual @ residual), float(response @ response))
    scale, blocks = math.sqrt(residual @ residual / rows), options.blocks(schema)
    effects = arrays.effects * root[:, None]
    whitener = _whitener(effects, blocks)
    subjects = summarise(np.vstack([fixed.columns.T, residual / scale]), (effects @ whitener).T, arrays.codes, count)
    membership = orthonormal_basis(arrays.by_subject(schema, count))
    likelihood = Likelihood(subjects, np.ascontiguousarray(membership.columns.T), free_entries(blocks))
    sizes = own, len(fixed.kept) - own, len(membership.kept)
    layout = Layout(options.n_classes, *sizes, blocks, options.own_effects, options.own_residual)
    if layout.manifold.dimension >= rows:
        raise DataError(f"the mixture has {layout.manifold.dimension} parameters for {rows} rows. Use fewer classes.")
    constant = rows * math.log(2 * math.pi * scale**2) - 2 * float(np.log(root).sum())
    return Problem(Cost(likelihood, layout), fixed, membership, whitener, origin, scale, constant)


def _whitener(effects: Array, blocks: tuple[int, ...]) -> Array:
    bases = [orthonormal_basis(own) for own in np.split(effects, np.cumsum(blocks, dtype=int), axis=1)[:-1]]
    if sum(len(basis.kept) for basis in bases) < effects.shape[1]:
        raise DataError("a random effect's column is zero, or depends on the others of its term. Take it out.")
    return block_diag(*(basis.transform for basis in bases)) if bases else np.zeros((0, 0))
