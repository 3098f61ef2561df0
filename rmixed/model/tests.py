"""Hypothesis tests and marginal means."""

from __future__ import annotations

from rmixed.model.base import ModelBase


class Tests(ModelBase):
    pass
