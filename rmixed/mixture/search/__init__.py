"""From the data to the best of several local optima: starts, their screening, and the solvers. Internal."""
