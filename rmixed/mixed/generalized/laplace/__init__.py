"""The likelihood, with the random effects integrated out: their modes, Laplace's criterion and quadrature."""
