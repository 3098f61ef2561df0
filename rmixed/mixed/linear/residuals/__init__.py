"""The forms that the residuals' covariance can take, one to a file."""
