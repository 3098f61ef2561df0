"""The functions that a formula may call. Importing each module enters its functions in the table."""

from rmixed.formula.functions import arithmetic, comparisons, factors, learned

__all__ = ["arithmetic", "comparisons", "factors", "learned"]
