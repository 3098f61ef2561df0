"""Known relationships between the levels of a grouping factor: pedigrees, matrices and precisions."""
