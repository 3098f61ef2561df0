"""The records that a formula and a table become, and their building."""

from rmixed.formula.records import MEAN, Design, FixedTerm, Predictor, PredictorRows, RandomTerm, Rows, Schema

__all__ = ["MEAN", "Design", "FixedTerm", "Predictor", "PredictorRows", "RandomTerm", "Rows", "Schema"]
