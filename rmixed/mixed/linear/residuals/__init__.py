"""The forms that the residuals' covariance can take, one to a file. A new one is chosen here."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rmixed.formula.design import Schema
from rmixed.formula.design.refusals import refuse_all_but_fixed_terms
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.linear.residuals.base import Prepared, Residual, Whitened
from rmixed.mixed.linear.residuals.dispersion import Dispersion
from rmixed.mixed.linear.residuals.independent import Independent

if TYPE_CHECKING:
    from rmixed.mixed.linear.residuals.within_subject import WithinSubject

__all__ = ["Prepared", "Residual", "Whitened", "residual_of"]


def residual_of(schema: Schema) -> type[Independent | Dispersion | WithinSubject]:
    """The class of a design's residual. It is made from the design, and from an estimate to start at, if any."""
    refuse_all_but_fixed_terms(schema, "lmer", "Use rmixed.glmer with family='gaussian'.")
    if schema.has_known_covariance:
        from rmixed.mixed.linear.residuals.known import Known

        return Known
    if schema.residual:
        from rmixed.mixed.linear.residuals.within_subject import WithinSubject
        from rmixed.mixed.linear.residuals.within_subject.responses import WithinRow

        return WithinRow if schema.responses else WithinSubject
    return Dispersion if schema.columns_of(DISPERSION) else Independent
