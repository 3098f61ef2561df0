"""Effects at places: their covariance, exact or by Vecchia's approximation, and their values at other places."""
