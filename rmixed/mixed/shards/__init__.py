"""Fits that need the rows of a Dask DataFrame at every step. The rows stay on the workers, in independent shards."""
