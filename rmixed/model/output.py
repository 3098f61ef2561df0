"""Summaries and plots."""

from __future__ import annotations

from rmixed.model.base import ModelBase


class Output(ModelBase):
    pass
