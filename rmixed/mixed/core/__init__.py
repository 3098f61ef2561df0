"""What every mixed model shares: the criterion's interface, the covariances, the options and the estimate."""
