"""The records that a formula and a table become, and their building."""

from rmixed.formula.design.records import Design, FixedTerm, RandomTerm, Rows, Schema

__all__ = ["Design", "FixedTerm", "RandomTerm", "Rows", "Schema"]
