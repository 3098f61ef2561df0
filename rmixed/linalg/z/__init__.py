"""Z, the columns of the random effects, and its cross-products."""
