"""The functions that a formula may call. Importing each module enters its functions in the table."""

from rmixed.formula.variables.functions import arithmetic, comparisons, factors, members, stateful, survival

__all__ = ["arithmetic", "comparisons", "factors", "members", "stateful", "survival"]
