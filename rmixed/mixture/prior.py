"""The conjugate penalty of Hosseini and Sra, which bounds the likelihood.

Each component adds ζ log α − (κ/2) log det S − tr(ΨS⁻¹)/2, with Ψ = [[Λ + κλλᵀ, κλ], [κλᵀ, κ]]. The same κ in both
places keeps the last entry of S at 1, so that the optimum is one of the original parameters. The other types
of covariance have the same penalty, restricted to them; for factor analysers Λ is diagonal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real

from rmixed.errors import OptionError


@dataclass(frozen=True)
class Prior:
    """A penalty that keeps components from collapsing. The defaults are those of Sembach (2023, section 5.4).

    The prior acts as imaginary data in each component, and is measured against the data's own mean and covariance.

    Parameters
    ----------
    scatter : float
        This multiple of the data's covariance is added to each component's sum of squares.
    strength : float
        The number of imaginary points at the data's mean.
    concentration : float
        The number of imaginary points that count towards each weight.

    Examples
    --------
    >>> Prior(scatter=0.1)
    Prior(scatter=0.1, strength=0.01, concentration=1.0)
    """

    scatter: float = 0.01
    strength: float = 0.01
    concentration: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise OptionError(f"a prior's {field.name} must be a finite number, 0 or more, not {value!r}.")


FLAT = Prior(0.0, 0.0, 0.0)
