"""The Gaussian model: REML and maximum likelihood."""
