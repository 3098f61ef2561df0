"""What a fit with correlated residuals tells of them to inference and to reports."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_option
from rmixed.formula.coding.visits import POSITION, SUBJECT, VisitCoding
from rmixed.formula.design import Rows
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.levels import label, labels
from rmixed.formula.variables.values import as_numbers
from rmixed.mixed.core.estimate import RESIDUAL
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, own_parameter
from rmixed.mixed.core.parts import Given, ResidualModel, Spread
from rmixed.mixed.linear.residuals.within_subject.conditional import GivenVisits
from rmixed.mixed.linear.residuals.within_subject.estimated import Estimated
from rmixed.mixed.linear.residuals.within_subject.forms import form_of
from rmixed.mixed.linear.residuals.within_subject.layout import LONGEST_BLOCK, lay_out
from rmixed.typeset import numbers
from rmixed.typeset.frames import ResultFrame

_MOST_SHOWN = 500
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")
# The special cases of each structure, from the richest down.
_SPECIAL_CASES = {
    "us": ("toeph", "adh", "ar1h", "csh", "toep", "ar1", "cs"),
    "toeph": ("ar1h", "csh", "toep", "ar1", "cs"),
    "adh": ("ar1h", "ad", "ar1"),
    "toep": ("ar1", "cs"),
    "ar1h": ("ar1",),
    "ad": ("ar1",),
    "csh": ("cs",),
    "armah": ("ar1h", "ar1"),
    "arma": ("ar1",),
    "sp_mat": ("sp_exp",),
}


class SubjectResiduals(ResidualModel):
    def __init__(self, fit: Fit) -> None:
        self._fit, self._coding, self._term = fit, fit.schema.residual, fit.schema.residual.term

    @property
    def _visits(self) -> Array:
        return np.asarray(self._fit.design.rows.visits)

    @property
    def text(self) -> str:
        return self._term.text

    @property
    def structure(self) -> str:
        return self._term.structure

    @property
    def unit(self) -> str:
        return self._term.subject_name

    @property
    def group(self) -> str | None:
        return self._term.group.text if self._term.group else None

    @property
    def note(self) -> str:
        by_group = f", for each {self.group}" if self.group else ""
        if not self._term.subject:
            return f"The residuals are one {self.unit}, whose covariance is {self._term.words}."
        subjects = f"each of {len(self._coding.subjects):,} levels of {self.unit}"
        return f"The residual covariance within {subjects} is {self._term.words}{by_group}."

    @property
    def parameters(self) -> dict[str, float]:
        block = self._fit.estimate.blocks[RESIDUAL]
        return dict(zip(block.names, block.values.tolist(), strict=True))

    def declared(self) -> list[Parameter]:
        rows = zip(self.parameters.items(), form_of(self._coding).limits * len(self._coding.groups), strict=True)
        return [own_parameter(f"{name}|Residual", RESIDUAL, v, ends, f"Residual {name}") for (name, v), ends in rows]

    def blocks(self) -> tuple[Indices, pd.Index]:
        return self._visits[:, SUBJECT].astype(np.intp), self._coding.subjects.index().rename(self.unit)

    def check_dense(self, what: str) -> None:
        if np.bincount(self.blocks()[0]).max() > LONGEST_BLOCK and form_of(self._coding).is_markov:
            raise OptionError(
                f"{what} is not available for a series of over {LONGEST_BLOCK} rows. Use ddf='satterthwaite'."
            )

    def whitener(self) -> Any:
        fit = self._fit
        return fit.cached("whitener", lambda: Estimated(self._coding, fit.estimate).whitener(fit.design.rows))

    def given(self, rows: Rows, responses: Array) -> Given:
        return GivenVisits(self._fit, rows, responses)

    def covariances(self, at: Any = None) -> dict[str, pd.DataFrame]:
        positions, index = _places(self._fit, self._coding, at)
        estimated, groups = Estimated(self._coding, self._fit.estimate), enumerate(self._coding.groups)
        return {name: ResultFrame(estimated.covariance(g, positions), index, index) for g, name in groups}

    def positions(self) -> tuple[Array, str]:
        return self._visits[:, POSITION], ", ".join(self._term.time_names)

    def correlations_at(self, distances: Array) -> Array | None:
        if self._term.by_visit or self._term.group:
            return None
        places = np.append(0.0, distances)[:, None] * np.eye(len(self._term.times))[0]
        first = Estimated(self._coding, self._fit.estimate).covariance(0, places)[0]
        return first[1:] / first[0]

    def spreads(self) -> list[Spread]:
        term, groups, found = self._term, self._coding.groups, []
        tables = self.covariances() if term.by_visit else {}
        form = form_of(self._coding)
        names = form.names[form.n_scales :] if term.kernel is not None and not term.kernel.by_visit else ()
        for group, own in zip(groups, self._fit.estimate.blocks[RESIDUAL].values.reshape(len(groups), -1), strict=True):
            shared = dict(zip(names, own[form.n_scales :], strict=False))
            found.append(Spread(f"Residual ({group})" if term.group else "Residual", tables.get(group), own[0], shared))
        return found

    def line(self, most: int) -> Array | None:
        """From zero to the largest distance, or to five times the range; along each axis of a product."""
        if self._coding.visits is not None and len(self._coding.visits) <= most:
            return None
        positions = self._visits[:, POSITION]
        if self._term.parts:
            steps = [np.unique(own - own.min())[1:most, None] for own in positions.T]
            return np.vstack([0 * positions[:1], *map(np.multiply, steps, np.eye(len(steps)))])
        longest = float(np.linalg.norm(np.ptp(positions, axis=0)))
        if not self._term.is_spatial:
            return np.arange(min(longest, most) + 1)
        reach = 5 * max(spread.shared["range"] for spread in self.spreads())
        return np.linspace(0, min(longest, reach), 100)[:, None] * np.eye(positions.shape[1])[0]

    def support(self) -> list[str]:
        """The pair of visits that the fewest subjects of one group have."""
        if not (self._fit.has_rows and self._term.by_visit):
            return []
        names, found = labels(self._coding.visits), []
        earlier, later = np.triu_indices(len(names), 1)
        for blocks in lay_out(self._coding, self._visits, False):
            counts = np.tensordot(blocks.counts, blocks.pairs, 1)[earlier, later]
            at = counts.argmin()
            found.append((int(counts[at]), names[earlier[at]], names[later[at]], self._coding.groups[blocks.group]))
        count, first, second, group = min(found)
        subjects = numbers.counted(count, "subject") + (f" with {self.group} {group}" if self.group else "")
        return [f"The rarest pair of visits, {first} and {second}, is seen in {subjects}."]

    def special_cases(self) -> list[str]:
        term = self._term
        times, options = (
            ", ".join(node.text for node in term.times),
            [f", {k} = {v:g}" for k, v in term.options.items()],
        )
        # Subjects of different groups may share a label.
        subject = ":".join(node.text for node in term.units)
        inside = f"{times} | {subject}" if subject else times
        own = [f"{term.structure}({inside}{''.join(options)})"] * bool(
            (term.group or term.has_nugget) and not term.parts
        )
        return own + [f"{name}({inside})" for name in _SPECIAL_CASES.get(term.structure, ())]


def _places(fit: Fit, coding: VisitCoding, at: Any) -> tuple[Array, pd.Index]:
    """The positions that were asked for, or else all that the fit has, and their labels."""
    names = coding.term.time_names
    if at is None:
        known = (
            np.unique(np.asarray(fit.design.rows.visits)[:, POSITION], axis=0)
            if coding.visits is None
            else coding.visits
        )
        if len(known) > _MOST_SHOWN:
            raise OptionError(
                f"the fit has {len(known):,} different {' and '.join(names)}. That is too many to show, so choose "
                "some with at=[...]."
            )
        at = known.tolist()
    at = list(at) if pd.api.types.is_list_like(at) else [at]
    if coding.visits is not None and (coding.term.by_visit or not coding.numeric):
        visits = labels(coding.visits)
        for visit in at:
            check_option("A visit in at", label(visit), visits)
        places = [visits.index(label(visit)) for visit in at]
        return coding.steps[places, None], pd.Index(coding.visits[places], name=names[0])
    if coding.term.is_spatial and len(names) == 1 and pd.api.types.infer_dtype(at) in _TIMES:
        return as_numbers(read_column(pd.Series(at)))[:, None], pd.Index(at, name=names[0])
    try:
        positions = np.array(at, float).reshape(len(at), len(names))
    except (TypeError, ValueError):
        raise OptionError(f"at must have a number for {' and '.join(names)} at each place, not {at!r}.") from None
    if not np.isfinite(positions).all() or (not coding.term.is_spatial and (positions % 1).any()):
        raise OptionError(f"at must have finite numbers, which for {coding.term.structure} are whole, not {at!r}.")
    values = positions if coding.term.is_spatial else positions.astype(int)
    return positions, pd.Index(values[:, 0], name=names[0]) if len(names) == 1 else pd.MultiIndex.from_arrays(
        values.T, names=names
    )
