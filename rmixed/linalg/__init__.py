"""Linear algebra of H = I + ZGZᵀ from the cross-products ZᵀZ alone. Internal."""
