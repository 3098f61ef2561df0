"""Relationships between levels, and rows that belong to several levels."""

from __future__ import annotations

from collections import ChainMap
from typing import Any

import numpy as np
from scipy import sparse

from rmixed.formula import Schema
from rmixed.formula.related.relatedness import KINDS, Relatedness
from rmixed.io.saved.archive import added, damaged
from rmixed.io.saved.record import Record
from rmixed.kernels import KERNELS, Kernel
from rmixed.kernels.regions import Regions
from rmixed.linalg.kernel_relations import KernelRelation, kernel_relation
from rmixed.linalg.relations import DenseRelation, LevelRelation, SparsePrecision
from rmixed.linalg.z.linked import LinkedColumns
from rmixed.linalg.z.random_design import TermColumns

_KERNELS = ChainMap[str, type[Kernel]](KERNELS, {Regions.name: Regions})


def write_related(schema: Schema) -> dict[str, Any]:
    return added(related=[{"group": group, **_write_one(own)} for group, own in schema.related.items()])


def _write_one(related: Relatedness) -> dict[str, Any]:
    levels, relation = related.levels, related.relation
    common = {"kind": related.kind, "levels": levels.tolist() if levels.dtype == object else levels}
    if isinstance(relation, KernelRelation):
        kernel = {"name": relation.kernel.name, "settings": dict(relation.kernel.settings)}
        return {**common, "kernel": {**kernel, "positions": relation.positions, "coordinates": relation.coordinates}}
    if isinstance(relation, SparsePrecision):
        return {**common, "root": None, "triangle": write_sparse(relation.triangle), "order": relation.order}
    assert isinstance(relation, DenseRelation)
    return {**common, "root": relation.root, "triangle": None, "order": None}


def read_related(saved: Record) -> dict[str, Relatedness]:
    return {part.text("group"): _read_one(part) for part in saved.parts("related")} if saved.is_added("related") else {}


def _read_one(saved: Record) -> Relatedness:
    saved.require(saved.text("kind") in KINDS, "kind", "is unknown")
    texts = isinstance(saved.get("levels"), list)
    levels = np.array(saved.items("levels", str), object) if texts else saved.array("levels", "iuf", None)
    return Relatedness(saved.text("kind"), levels, _read_relation(saved, len(levels)))


def _read_kernel_relation(saved: Record, size: int) -> KernelRelation:
    """At the values that the fit began with. The estimate has those that it ended with."""
    saved.require(saved.text("name") in _KERNELS, "name", "is unknown")
    settings = saved.part("settings")
    try:
        kernel = _KERNELS[saved.text("name")].from_settings(
            {name: settings.get(name, np.ndarray) for name in settings.fields}
        )
        return kernel_relation(
            kernel, saved.finite("positions", size, None), saved.finite("coordinates", len(kernel.names))
        )
    except (KeyError, ValueError, IndexError, np.linalg.LinAlgError):
        raise damaged(f"{saved.place}name gives no covariance with these settings") from None


def _read_relation(saved: Record, size: int) -> LevelRelation:
    if saved.is_added("kernel"):
        return _read_kernel_relation(saved.part("kernel"), size)
    if saved.has("root"):
        saved.require((root := saved.finite("root", size, size)).any(), "root", "is zero")
        return DenseRelation(root)
    triangle, order = read_sparse(saved.part("triangle"), size, size), saved.indices("order", size, size)
    saved.require(len(np.unique(order)) == size, "order", "repeats a level")
    one_sided = not (sparse.triu(triangle, 1).nnz and sparse.tril(triangle, -1).nnz)
    saved.require(one_sided and triangle.diagonal().all(), "triangle", "is not a regular triangle")
    return SparsePrecision(triangle, order)


def write_term_rows(term: TermColumns) -> dict[str, Any]:
    if isinstance(term, LinkedColumns):
        factors = list(map(write_term_rows, term.factors))
        return {"values": term.values, "groups": None, "linked": {"factors": factors, "owners": term.owners}}
    if term.has_one_level_a_row:
        return {"values": term.values, "groups": term.membership}
    return {"values": term.values, "groups": None, **added(members=write_sparse(term.membership))}


def read_term_rows(saved: Record, schema: Schema, place: int, count: int) -> TermColumns:
    term, recipe = schema.terms[place], schema.recipe
    size, relation = len(term.levels), recipe.relation(recipe.pieces[place][0]) if recipe else None
    values = saved.finite("values", count, len(term.columns))
    if not saved.is_added("linked"):
        return TermColumns(values, _read_membership(saved, count, size), size, relation, feeds=schema.feeds_of(term))
    linked = saved.part("linked")
    factors = [
        TermColumns(values, _read_membership(own, count, size), size, relation) for own in linked.parts("factors")
    ]
    return LinkedColumns.of(values, factors, linked.indices("owners", len(term.columns), len(factors)))


def _read_membership(saved: Record, count: int, size: int) -> Any:
    if saved.is_added("members"):
        return read_sparse(saved.part("members"), count, size)
    return saved.indices("groups", count, size)


def write_sparse(matrix: Any) -> dict[str, Any]:
    rows = sparse.csr_array(matrix)
    return {"values": rows.data, "columns": rows.indices, "row_starts": rows.indptr}


def read_sparse(saved: Record, height: int, width: int) -> Any:
    values = saved.finite("values", None)
    columns = saved.indices("columns", len(values), width)
    starts = saved.indices("row_starts", height + 1, len(values) + 1)
    saved.require((np.diff(starts) >= 0).all(), "row_starts", "do not rise")
    matrix = sparse.csr_array((values, columns, starts), (height, width))
    matrix.sum_duplicates()
    return matrix
