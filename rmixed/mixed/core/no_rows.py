"""What stands in for the rows of a model that does not hold them."""

from __future__ import annotations

from typing import Any, cast

from rmixed.errors import DataError
from rmixed.formula.design import Rows


class _AbsentRows:
    # So that `dataclasses.replace` reads a field, and is refused like any other use.
    __dataclass_fields__ = Rows.__dataclass_fields__

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def __getattr__(self, name: str) -> Any:
        if name in Rows.__dataclass_fields__:
            raise DataError(f"this needs the model's rows, and {self.reason}")
        raise AttributeError(name)


def absent_rows(reason: str) -> Rows:
    """Rows that refuse every use, and give the reason, which ends the sentence "This needs the model's rows, and"."""
    return cast(Rows, _AbsentRows(reason))
