"""Saving and pickling."""

from __future__ import annotations

from rmixed.model.base import ModelBase


class Storage(ModelBase):
    pass
