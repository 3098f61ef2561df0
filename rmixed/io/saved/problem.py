"""A design and the options to fit it with, without an estimate. The pickle of many responses' fits holds one."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping

from rmixed.formula import Design
from rmixed.formula.variables.functions.registry import Function
from rmixed.io.saved.archive import read_archive, write_archive
from rmixed.io.saved.design import read_design, write_design
from rmixed.io.saved.migration import migrated
from rmixed.io.saved.options import read_options, write_options
from rmixed.mixed.core.options import FitOptions


def write_problem(design: Design, options: FitOptions) -> bytes:
    tree = {**write_design(design, rows=True, all_columns=False), "options": write_options(options)}
    write_archive(file := io.BytesIO(), {**tree, "observations": len(design.rows.index)}, compress=False)
    return file.getvalue()


def read_problem(content: bytes, functions: Mapping[str, Function]) -> tuple[Design, FitOptions]:
    saved = migrated(read_archive(io.BytesIO(content), math.inf))
    design = read_design(saved, functions, saved.count("observations"))
    return design, FitOptions(**read_options(saved.part("options")))
