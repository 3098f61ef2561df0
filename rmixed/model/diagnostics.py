"""What a singular or unconverged fit means."""

from __future__ import annotations

from rmixed.model.base import ModelBase


class Diagnostics(ModelBase):
    pass
