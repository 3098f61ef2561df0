"""What the criteria that are sums over shards share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rmixed.manifolds import Manifold, TangentSpace
from rmixed.mixed.core.criterion import Criterion
from rmixed.mixed.search.secant import SecantRecord
from rmixed.mixed.shards.holding import Held


@dataclass(frozen=True, kw_only=True)
class Piloted(Criterion):
    """A sum over the shards `held`. The `pilot`, the criterion of a few of the rows, gives its blocks and starts."""

    held: Held
    pilot: Criterion
    visits: list[SecantRecord] = field(default_factory=list, repr=False)

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return self.pilot.blocks

    @property
    def provisional(self) -> bool:
        return not self.exact

    def with_higher_accuracy(self, point: Any) -> Self | None:
        return None if self.exact else replace(self, exact=True)

    def random_block_start(self, rng: np.random.Generator) -> Mapping[str, TangentSpace | None]:
        return self.pilot.random_block_start(rng)
