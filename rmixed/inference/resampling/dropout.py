"""Subjects who leave a simulated study for good, whatever their responses and their arm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula.design import Design
from rmixed.formula.new_rows.schedule import Course, course_of
from rmixed.formula.variables.table import Table
from rmixed.inference.testing.contrasts import numbers


@dataclass(frozen=True, eq=False)
class Dropout:
    """`gone` is the share of the subjects that has left by each visit."""

    course: Course
    gone: Array

    def kept(self, entropy: int, replicate: int) -> Indices:
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(replicate, 1)))
        subjects, visits = self.course
        return np.flatnonzero(rng.random(subjects.max() + 1)[subjects] >= self.gone[visits])


def dropout_of(design: Design, table: Table, dropout: Any, visit: str | None) -> Dropout:
    """One number is the share gone by the last visit. None is gone at the first, and the rate is then even."""
    course, gone = course_of(design, table, visit, "dropout="), numbers("dropout", dropout)
    count = int(course.visits.max()) + 1
    if gone.shape not in ((), (count,)) or gone.min() < 0 or gone.max() >= 1 or (np.diff(gone.ravel()) < 0).any():
        raise OptionError(
            f"dropout must be the share of subjects who have left by the last visit, such as 0.2, or a list of the "
            f"shares who have left by each of the {count} visits, which cannot fall. It is {dropout!r}."
        )
    return Dropout(course, gone if gone.ndim else 1 - (1 - gone) ** np.linspace(0, 1, count))
