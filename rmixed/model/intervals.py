"""Intervals, resampling and influence."""

from __future__ import annotations

from rmixed.model.base import ModelBase


class Intervals(ModelBase):
    pass
