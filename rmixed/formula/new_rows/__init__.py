"""Rows that a model was not fitted to: their coding, and results padded or resized to them."""
